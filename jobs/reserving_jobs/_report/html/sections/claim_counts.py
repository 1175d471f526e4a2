"""One line's numbers of claims, in the report."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html import charts
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack

_COUNTED_FROM = {
    "case_reserves": "A claim is open while it has a case reserve.",
    "payments": "A claim is counted from its first payment, so those without one are missed.",
}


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
            if points := [
                (cell["age"], unit * cell[column]) for cell in rows if cell[column] is not None
            ]:
                curves[origin] = points
        if curves:
            figures.append(figure(title, charts.curves(title, curves, ordered=True)))
    return figures
