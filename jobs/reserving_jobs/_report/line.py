"""One line's part of the report."""

from collections import defaultdict

from reserving_jobs._report import charts, claims
from reserving_jobs._report.markup import Markup, amount, figure, grid, table, tag, text
from reserving_jobs._report.pack import Pack, Row

_MOST_PERIODS = 20
_MOST_POINTS = 600
ORIGIN_COLUMNS = (
    "origin",
    "latest",
    "ultimate",
    "reserve",
    "case_reserve",
    "ibnr",
    "change",
    "se",
    "cdr_se",
)


def line_section(pack: Pack, portfolio: str, line: str, *, opened: bool) -> Markup:
    place = {"portfolio": portfolio, "line": line}
    total, origins = pack.figures(**place), pack.origins(**place)
    newest, ratios = origins[-_MOST_PERIODS:], pack.rows("residuals", **place)
    cut = f"The newest {len(newest)} of {len(origins)} origins. " if newest != origins else ""
    development: dict[str, list[charts.Point]] = {origin: [] for origin in newest}
    for cell in pack.rows("triangles", **place):
        development.get(cell["origin"], []).append((cell["age"], cell["cumulative"]))
    booked = pack.rows("reserves", **place)
    mixed = len({row["origin_method"] for row in booked}) > 1
    rows = [
        pack.figures(**place, origin=row["origin"])
        | {"origin_method": (mixed and row["origin_method"]) or None}
        for row in booked[-_MOST_PERIODS:]
    ]
    tests = [
        row | {"test": row["test"].replace("_", " ")} for row in pack.rows("diagnostics", **place)
    ]
    title = "Cumulative payments by age in months"
    return tag(
        "details",
        tag(
            "summary",
            tag("b", line),
            f" · reserve {amount(total['reserve'])} ± {amount(total['se'])}",
        ),
        grid(
            figure(
                "By origin",
                table(rows, (*ORIGIN_COLUMNS, "origin_method"), total | {"origin": "Total"}),
                remark=cut or None,
                wide=True,
            ),
            claims.loss_ratios(pack, place, newest),
            figure(
                title,
                charts.curves(title, {k: v for k, v in development.items() if v}, ordered=True),
            ),
            figure(
                "Tests on the link ratios",
                table(tests, ("test", "statistic", "p_value")),
                remark="A p-value below 0.05 speaks against the chain ladder's assumptions.",
            ),
            figure(
                "Link ratios, from each age",
                _heat_map(ratios, newest),
                remark=f"{cut}Orange is above the age's average and blue below. "
                "Struck out is not selected.",
                wide=True,
            ),
            figure("Standardised residuals", _residuals(ratios, origins), wide=True),
            *claims.claim_counts(pack, place, newest),
        ),
        open="" if opened else None,
        class_="line",
    )


def _heat_map(ratios: list[Row], origins: list[str]) -> Markup:
    ages = sorted({row["age"] for row in ratios})[:_MOST_PERIODS]
    cells: dict[str, dict[int, str]] = defaultdict(dict)
    for row in ratios:
        residual = row["residual"] or 0.0
        shade = f"{'h' if residual > 0 else 'c'}{min(int(abs(residual) / 0.6), 3)}"
        shown = (
            f"{row['link_ratio']:.3f}"
            if abs(row["link_ratio"]) < 10
            else f"{row['link_ratio']:.3g}"
        )
        cells[row["origin"]][row["age"]] = (
            f'<td class="{shade}">{shown}</td>'
            if row["selected"]
            else f'<td class="out"><s>{shown}</s></td>'
        )
    body = (
        f"<tr><th>{text(origin)}</th>"
        f"{''.join(cells[origin].get(age, '<td></td>') for age in ages)}</tr>"
        for origin in origins
        if origin in cells
    )
    head = tag("tr", tag("th"), (tag("th", age) for age in ages))
    return tag("div", tag("table", head, Markup("".join(body)), class_="heat"), class_="scroll")


def _residuals(ratios: list[Row], origins: list[str]) -> Markup:
    rows = [row for row in ratios if row["selected"] and row["residual"] is not None]
    if not rows:
        return tag("p", "There are too few link ratios.", class_="remark")
    rows = rows[:: -(-len(rows) // _MOST_POINTS)]
    position = {origin: n for n, origin in enumerate(origins)}
    panels = []
    for key, title in (
        ("origin", "by origin"),
        ("age", "by age"),
        ("calendar_period", "by diagonal; 0 is the newest"),
    ):
        places = [position[row[key]] if key == "origin" else row[key] for row in rows]
        points = [(x, row["residual"]) for x, row in zip(places, rows, strict=True)]
        labels = {x: row[key] for x, row in zip(places, rows, strict=True)}
        panels.append(
            tag("div", charts.scatter(title, points, labels), tag("p", title, class_="remark"))
        )
    return tag("div", panels, class_="three")
