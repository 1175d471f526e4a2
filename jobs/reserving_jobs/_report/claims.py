"""One line's loss ratios and numbers of claims, in the report."""

from collections.abc import Sequence

from reserving_jobs._report import charts
from reserving_jobs._report.markup import Markup, figure, table
from reserving_jobs._report.pack import Pack, Row

_COUNTED_FROM = {
    "case_reserves": "A claim is open while it has a case reserve.",
    "payments": "A claim is counted from its first payment, so those without one are missed.",
}


def loss_ratios(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> Markup | None:
    """The total is over the origins shown that have a loss ratio."""
    found = (pack.one("loss_ratios", **place, origin=origin) for origin in origins)
    rows = [row for row in found if row]
    if not any(row["premium"] for row in rows):
        return None
    priced = [row for row in rows if row["ultimate_loss_ratio"] is not None]
    remark = "An unfinished origin has the share of its premium that has elapsed."
    if len(priced) < len(rows):
        remark += " The total leaves out the origins without a loss ratio."
    columns = ("origin", "premium", "ultimate", "ultimate_loss_ratio", "prior_loss_ratio")
    shown = table(rows, columns, _total(priced) if priced else None)
    return figure("Loss ratios", shown, remark=remark, wide=True)


def _total(rows: Sequence[Row]) -> Row:
    premium = sum(row["premium"] for row in rows)
    ultimate = sum(row["ultimate"] for row in rows)
    total = {"origin": "Total", "premium": premium, "ultimate": ultimate}
    return total | {"ultimate_loss_ratio": ultimate / premium}


def claim_counts(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> list[Markup]:
    cells = {origin: pack.rows("count_triangles", **place, origin=origin) for origin in origins}
    cells = {origin: rows for origin, rows in cells.items() if rows}
    if not cells:
        return []
    latest = [max(rows, key=lambda row: row["age"]) for rows in cells.values()]
    columns = ("origin", "reported", "closed", "open", "settlement_rate", "average_case_reserve")
    remark = _COUNTED_FROM[latest[0]["source"]]
    figures = [figure("Numbers of claims", table(latest, columns), remark=remark, wide=True)]
    for column, title in (
        ("settlement_rate", "Per cent of reported claims closed, by age in months"),
        ("average_case_reserve", "Average case reserve by age in months"),
    ):
        unit = 100 if column == "settlement_rate" else 1
        curves: dict[str, list[charts.Point]] = {}
        for origin, rows in cells.items():
            if points := [(r["age"], unit * r[column]) for r in rows if r[column] is not None]:
                curves[origin] = points
        if curves:
            figures.append(figure(title, charts.curves(title, curves, ordered=True)))
    return figures
