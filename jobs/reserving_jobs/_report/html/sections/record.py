"""How one line's past one-year results fell in the intervals that were stated."""

from collections.abc import Sequence

from reserving_jobs._report.formats import Markup, Numeral, amount
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._report.pack.record import INTERVALS, Year, stated_years
from reserving_lib._internal import month_end, month_number

_TITLE = "Past one-year results against the stated intervals"
# With fewer, not even a 50 % interval that holds every result, or none, is beyond chance at 5 %.
_FEWEST_YEARS = 6


def record(pack: Pack, place: dict[str, str]) -> Markup | None:
    if not (years := stated_years(pack, place)):
        return _back_test(pack, place)
    remark = (
        f"{_verdict(years)} A positive result is a release. Each interval is from the close a year "
        "before, and a result includes any change of assumptions."
    )
    if normal := [f"{year.end:%b %Y}" for year in years if year.is_normal]:
        remark += (
            f" For {', '.join(normal)} only an error was stated, so the intervals are those of a "
            "normal distribution."
        )
    return figure(_TITLE, _table(years), remark=remark, wide=True)


def _table(years: Sequence[Year]) -> Markup:
    headings = {f"within_{n}": f"{n}\N{NO-BREAK SPACE}% interval" for n in INTERVALS}
    columns = ("year", "cdr", *headings, "fell")
    return table([*map(_row, years)], columns, None, headings | {"year": "Year to"})


def _row(year: Year) -> Row:
    row: Row = {"year": f"{year.end:%b %Y}", "cdr": year.cdr}
    if not year.intervals:
        return row | {"fell": "no interval was stated"}
    for n, bounds in year.intervals.items():
        row[f"within_{n}"] = Numeral(" to ".join(amount(x, signed=True) for x in bounds))
    if inside := [n for n in INTERVALS if year.is_inside(n)]:
        return row | {"fell": f"inside {inside[0]} %"}
    side = "worse" if year.cdr < year.intervals[INTERVALS[-1]][0] else "better"
    return row | {"fell": f"outside: {side}", "flagged": True}


def _verdict(years: Sequence[Year]) -> str:
    judged = [year for year in years if year.intervals]
    if not judged:
        return "No interval was stated, so there is nothing to judge."
    count = len(judged)
    narrow, wide = (sum(year.is_inside(n) for year in judged) for n in INTERVALS)
    counted = (
        f"{narrow} of {count} fell inside the 50 % interval, and {wide} of {count} inside the "
        "90 % one."
    )
    if count < _FEWEST_YEARS:
        return f"{counted} That is too few years to judge the intervals by."
    return f"{counted} Right intervals would hold about {count / 2:.1f} and {0.9 * count:.1f}."


def _back_test(pack: Pack, place: dict[str, str]) -> Markup | None:
    """For a line without earlier closes. Nothing was stated then, so nothing is counted."""
    past = pack.rows("blend_record", **place)
    if not past or pack.day is None:
        return None
    now = month_number(pack.day)
    has_parts = bool(pack.settings(place["portfolio"]).get("parts"))
    rows = [
        row
        | {"year": f"{month_end(now - 12 * (row['years_back'] - 1)):%b %Y}"}
        | {"part": row["part"] if has_parts else None}
        | {"standardised": Numeral(amount(row["standardised"], signed=True, decimals=1))}
        for row in sorted(past, key=lambda row: (row["part"], -row["years_back"]))
    ]
    headings = {"year": "Year to", "reserve": "Opening reserve", "standardised": "CDR in errors"}
    shown = table(
        rows, ("part", "year", "reserve", "cdr", "cdr_se", "standardised"), None, headings
    )
    remark = (
        "No close stated an interval a year ago, so this is a back-test on today's triangle. The "
        "errors are the market's, and these results scale them into today's. A positive result "
        "is a release."
    )
    if len({row["years_back"] for row in past}) < _FEWEST_YEARS:
        remark += " These are too few years to judge by."
    return figure("Back-test of blend's one-year results", shown, remark=remark)
