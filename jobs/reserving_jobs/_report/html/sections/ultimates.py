"""Each origin's ultimate over the past closes."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from reserving_jobs._report.formats import Markup, amount, in_units
from reserving_jobs._report.html.markup import figure
from reserving_jobs._report.html.triangles import Cell, TriangleRow, wrapped_triangle
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_lib._internal import month_end, month_number

# A change is shaded one step darker from each of these shares on.
_SHADED_FROM = (0.01, 0.03, 0.1)
_MOST_IN_HALF_A_PAGE = 5


def past_ultimates(pack: Pack, place: dict[str, str], origins: Sequence[str]) -> Markup | None:
    """Of a line, or of a portfolio in the closes in which it had today's lines."""
    today = pack.rows("reserves", **place)
    lines = {row["line"] for row in today}
    starts = {row["origin"]: row["origin_start"] for row in today}
    by_close: dict[date, list[Row]] = defaultdict(list)
    for row in pack.rows("past_ultimates", **place):
        by_close[row["valuation_date"]].append(row)
    closes = {
        day: ultimates
        for day, rows in sorted(by_close.items())
        if {row["line"] for row in rows} == lines and (ultimates := _by_origin(rows, starts))
    }
    if not closes or pack.day is None:
        return None
    closes[pack.day] = _by_origin(today, starts)
    unit, decimals, units = in_units(v for ultimates in closes.values() for v in ultimates.values())
    length = pack.origin_months(place["portfolio"])
    rows = []
    for origin in origins:
        cells: list[Cell | str | None] = []
        before = None
        last_day = month_end(month_number(starts[origin]) + length - 1)
        for day, ultimates in closes.items():
            if (value := ultimates.get(origin)) is None:
                cells.append(None)
                continue
            written = amount(value / unit, decimals=decimals)
            shade = _shade(before, value)
            cells.append(Cell(written, shade) if shade else written)
            before = value if day >= last_day else None
        rows.append(TriangleRow(origin, cells))
    remark = (
        "Orange is a rise of over 1 % on the column before, and blue such a fall. An unfinished "
        "origin grows with its accidents, and is not shaded."
    )
    if pack.rows("paid_by_currency", **place):
        remark += " Each close is at its own exchange rates."
    is_wide = len(closes) > _MOST_IN_HALF_A_PAGE
    shown = wrapped_triangle([f"{day:%b %Y}" for day in closes], rows)
    return figure(f"Ultimates over past closes{units}", shown, remark=remark, wide=is_wide)


def _by_origin(rows: Sequence[Row], starts: dict[str, date]) -> dict[str, float]:
    """Only of today's origins. An earlier calendar may have given their names to other months."""
    sums: dict[str, float] = defaultdict(float)
    for row in rows:
        if starts.get(row["origin"]) == row["origin_start"]:
            sums[row["origin"]] += row["ultimate"]
    return sums


def _shade(before: float | None, value: float) -> str | None:
    if not before:
        return None
    shade = bisect(_SHADED_FROM, abs(value - before) / abs(before))
    return f"{'h' if value > before else 'c'}{shade}" if shade else None
