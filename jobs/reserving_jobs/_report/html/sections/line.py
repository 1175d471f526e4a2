"""One line's part of the report."""

import math
from collections.abc import Sequence

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html import charts
from reserving_jobs._report.html.markup import figure, table, tag
from reserving_jobs._report.html.sections import claim_counts, loss_ratios, methods, reinsurance
from reserving_jobs._report.html.sections.development import Window, development
from reserving_jobs._report.html.sections.ibnr_split import ibnr_split
from reserving_jobs._report.html.sections.record import record
from reserving_jobs._report.html.sections.ultimates import past_ultimates
from reserving_jobs._report.html.templating import render
from reserving_jobs._report.pack.contents import Pack, Row, summed

# The most origins and ages of a line. A report of many lines folds them, and shows less of each.
_OPEN_SIZE = 40, 120
_FOLDED_SIZE = 20, 20
_MOST_POINTS = 600
_AMOUNTS = ("latest", "ultimate", "reserve", "case_reserve", "ibnr", "change")


def newest(origins: Sequence[str], *, opened: bool) -> Window:
    most_origins, most_ages = _OPEN_SIZE if opened else _FOLDED_SIZE
    return Window(origins[-most_origins:], most_ages)


def line_section(pack: Pack, portfolio: str, line: str, anchor: str, *, opened: bool) -> Markup:
    place = {"portfolio": portfolio, "line": line}
    total = pack.figures(**place)
    origins = pack.origins(**place)
    window = newest(origins, opened=opened)
    shown = window.origins
    cut = None
    if len(shown) < len(origins):
        cut = f"The newest {len(shown)} of {len(origins)} origins are shown. The workbook has all."
    groups = [
        [_by_origin(pack, place, origins, len(shown)), loss_ratios.by_origin(pack, place, shown)],
        [
            methods.by_origin(pack, portfolio, line, shown),
            *methods.components(pack, place, shown),
            ibnr_split(pack, place, shown),
            reinsurance.by_origin(pack, place, shown),
            past_ultimates(pack, place, shown),
            record(pack, place),
        ],
        [*development(pack, place, window), _tests(pack, place)],
        [_residuals(pack.rows("residuals", **place), origins)],
        claim_counts.claim_counts(pack, place, shown),
    ]
    return render(
        "line.html", **place, anchor=anchor, total=total, opened=opened, cut=cut, groups=groups
    )


def _by_origin(pack: Pack, place: dict[str, str], origins: Sequence[str], most: int) -> Markup:
    booked = pack.rows("reserves", **place)
    rows = [pack.figures(**place, origin=origin) for origin in origins]
    if len({row["origin_method"] for row in booked}) > 1:
        for row, stored in zip(rows, booked, strict=True):
            row["origin_method"] = stored["origin_method"]
    if earlier := rows[:-most]:
        rows = [{"origin": "Earlier"} | summed(earlier, _AMOUNTS), *rows[-most:]]
    total = pack.figures(**place) | {"origin": "Total"}
    shown = table(rows, ("origin", *_AMOUNTS, "se", "cdr_se", "origin_method"), total)
    return figure("By origin", shown, wide=True)


def _tests(pack: Pack, place: dict[str, str]) -> Markup:
    rows = [
        row | {"test": row["test"].replace("_", " ")} for row in pack.rows("diagnostics", **place)
    ]
    title = "Tests on the fitted link ratios"
    if all(row["p_value"] is None for row in rows):
        return figure(title, remark="There are too few link ratios.")
    remark = "A p-value below 0.05 speaks against the chain ladder's assumptions."
    return figure(title, table(rows, ("test", "statistic", "p_value")), remark=remark)


def _residuals(ratios: list[Row], origins: list[str]) -> Markup | None:
    rows = [row for row in ratios if row["selected"] and row["residual"] is not None]
    if not rows:
        return None
    rows = rows[:: math.ceil(len(rows) / _MOST_POINTS)]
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
    return figure("Standardised residuals", tag("div", panels, class_="three"), wide=True)
