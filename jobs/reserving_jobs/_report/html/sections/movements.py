"""Why the reserve moved: in the month, the quarter and the year to date.

"Actual less expected" always means payments, and is positive if more was paid. So the two stored
steps that hold the payments are shown as one, and their split is given below the reserve.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from reserving_jobs._report.formats import Markup, Numeral, amount, short_date
from reserving_jobs._report.html import charts
from reserving_jobs._report.html.markup import figure, table
from reserving_jobs._report.pack import company
from reserving_jobs._report.pack.contents import Basis, Pack, Row
from reserving_jobs._report.pack.steps import STEP_ORDER, STEPS
from reserving_jobs._report.pack.year_to_date import (
    Closes,
    RollForward,
    closed_months,
    roll,
    span_starts,
)
from reserving_lib._internal import month_end

_PAYMENTS = ("expected_payments", "actual_less_expected")
_TITLES: dict[Basis, str] = {
    "gross": "Movements of the reserve",
    "discounted": "Movements of the discounted reserve",
    "net": "Movements of the net reserve",
}
_REMARKS: dict[Basis, str] = {
    "gross": "Actual less expected is positive if more was paid than each month's opening reserve "
    "expected, under that month's settings.",
    "discounted": "The unwinding is each month's interest on its opening cash flows. The change "
    "of rates revalues its closing ones. The other steps are undiscounted.",
    "net": "The steps before the recoveries are gross.",
}


def _merged(steps: Mapping[str, float]) -> dict[str, float]:
    """The steps in the order shown, with the payments as one step."""
    merged = dict(steps)
    if _PAYMENTS[0] in merged:
        merged["payments"] = sum(merged.pop(step) for step in _PAYMENTS)
    return {step: merged[step] for step in STEP_ORDER if step in merged}


def _labelled(steps: Mapping[str, float]) -> dict[str, float]:
    return {STEPS[step]: value for step, value in steps.items()}


def _month_steps(pack: Pack, **place: str) -> dict[str, float]:
    steps: dict[str, float] = {}
    for row in pack.rows("movements", **place):
        steps[row["step"]] = steps.get(row["step"], 0.0) + (row["amount"] or 0.0)
    return _merged(steps)


def waterfall(pack: Pack, name: str) -> Markup | None:
    title = "Why the reserve moved"
    total = pack.figures(portfolio=name)
    if total["change"] is None:
        remark = "The previous month is not closed, so the month has no movements."
        return figure(title, remark=remark) if name in pack.closes else None
    steps = _labelled(_month_steps(pack, portfolio=name))
    chart = charts.waterfall(total["reserve"] - total["change"], steps)
    return figure(
        title, chart, remark=" ".join(_notes(pack.rows("movements", portfolio=name))) or None
    )


def _notes(rows: Iterable[Row]) -> list[str]:
    """What the month's steps hold beside what they are named for."""
    notes = (f"{STEPS[row['step']]}: {row['note']}." for row in rows if row["note"])
    return list(dict.fromkeys(notes))


def by_line(pack: Pack, name: str) -> Markup | None:
    lines = pack.lines(name)
    if len(lines) < 2 or not pack.rows("movements", portfolio=name):
        return None
    # A line that has left the portfolio still moves its reserve.
    moved = dict.fromkeys([*lines, *(r["line"] for r in pack.rows("movements", portfolio=name))])

    def row(label: str, **place: str) -> Row:
        steps = _month_steps(pack, portfolio=name, **place)
        shown = {step: Numeral(amount(value, signed=True)) for step, value in steps.items()}
        return {"line": label, "change": sum(steps.values())} | shown

    rows = [row(line, line=line) for line in moved]
    shown = table(rows, ("line", *STEP_ORDER, "change"), row("Total"), STEPS)
    return figure("The month's movements by line", shown, wide=True)


def of_portfolio(pack: Pack, name: str, basis: Basis) -> Markup | None:
    if name not in pack.closes:
        return None
    rows = pack.rows("net_movements", portfolio=name) if basis == "net" else []
    notes = _notes(row for row in rows if row["step"].startswith("ceded_"))
    return _spans(pack.closes[name], basis, _year_end(pack, name), _TITLES[basis], notes)


def of_company(pack: Pack, total: Row) -> list[Markup | None]:
    """The company's movements, from each month's published total to the next.

    If its portfolios' years end in different months, the year to date is the calendar year.
    """
    closes = pack.company_closes.get(total["currency"], {})
    # On a first close, each portfolio says that it has no movements.
    if len(closed_months(closes, "gross")) < 2:
        return []
    names = company.members(pack, total)
    if len(names) == 1 and closes == pack.closes[names[0]]:
        return []
    year_ends = {_year_end(pack, name) for name in names}
    year_end = year_ends.pop() if len(year_ends) == 1 else 12
    currency = f", in {total['currency']}" if total["currency"] else ""
    figures = [
        _spans(closes, basis, year_end, title + currency) for basis, title in _TITLES.items()
    ]
    if (before := max(closes) - 1) in closed_months(closes, "gross"):
        month = roll(closes, "gross", before)
        chart = charts.waterfall(month.opening, _labelled(_merged(month.steps)))
        figures.insert(0, figure(f"Why the company's reserve moved{currency}", chart))
    return figures


def _year_end(pack: Pack, name: str) -> int:
    return pack.settings(name).get("year_end_month", 12)


def _spans(
    closes: Closes, basis: Basis, year_end: int, title: str, notes: Sequence[str] = ()
) -> Markup | None:
    now = max(closes)
    closed = closed_months(closes, basis)
    starts = span_starts(now, year_end)
    in_year = (c for month, c in closes.items() if month >= starts["year"])
    if now not in closed or (basis == "net" and not any(close.cedes for close in in_year)):
        return None
    year = "Year to date" if year_end == 12 else "Fiscal year to date"
    labels = {"month": "Month", "quarter": "Quarter to date", "year": year}
    rolls = {}
    gaps = []
    for span, start in starts.items():
        if start in closed:
            rolls[labels[span]] = roll(closes, basis, start)
        else:
            lacking = _lacking(closes, basis, {start})
            gaps.append(f"The {labels[span].lower()} is left out, since {lacking}.")
    # Without the year's opening close, as much of the year as there is.
    first = min(month for month in closed if month >= starts["year"])
    if first < now and first not in starts.values():
        rolls["Part of the year"] = roll(closes, basis, first)
    if not rolls:
        return figure(title, remark=" ".join(gaps)) if basis == "gross" else None
    if unanalysed := {month for rolled in rolls.values() for month in rolled.unanalysed}:
        missing = unanalysed - closed
        reason = f", since {_lacking(closes, basis, missing)}" if missing else ""
        gaps.append(f"The steps leave out {_months(unanalysed)}{reason}.")
    return figure(title, _table(rolls, basis), remark=" ".join([*gaps, _REMARKS[basis], *notes]))


def _lacking(closes: Closes, basis: Basis, months: set[int]) -> str:
    """Why these months have no reserve on this basis."""
    verb = "is" if len(months) == 1 else "are"
    if months & closed_months(closes, "gross"):
        return f"there is no {basis} reserve for {_months(months)}"
    return f"{_months(months)} {verb} not closed"


def _end(month: int) -> str:
    return short_date(month_end(month))


def _months(months: Iterable[int]) -> str:
    """The months in words, with consecutive ones as a range."""
    ranges = []
    for _, run in groupby(enumerate(sorted(months)), lambda pair: pair[1] - pair[0]):
        names = [f"{month_end(month):%B %Y}" for _, month in run]
        ranges.append(names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}")
    return ", ".join(ranges)


def _table(rolls: Mapping[str, RollForward], basis: Basis) -> Markup:
    def row(label: str, values: Iterable[float | None], style: str | None = None) -> Row:
        signed = style != "total" and label != "Expected payments"
        written = (Numeral(amount(value, signed=signed)) for value in values)
        return {"step": label, "style": style} | dict(zip(rolls, written, strict=True))

    spans = list(rolls.values())
    steps_by_span = [_merged(span.steps) for span in spans]
    since = {label: Numeral(_end(span.start)) for label, span in rolls.items()}
    rows = [
        {"step": "From the close of", "style": "aside"} | since,
        row("Opening", (span.opening for span in spans), "total"),
    ]
    for step in STEP_ORDER:
        if any(step in steps for steps in steps_by_span):
            rows.append(row(STEPS[step], (steps.get(step) for steps in steps_by_span)))
    rows.append(row("Closing", (span.closing for span in spans), "total"))
    if basis == "gross" and any("payments" in steps for steps in steps_by_span):
        labels = ("Expected payments", "Actual less expected")
        for step, label in zip(_PAYMENTS, labels, strict=True):
            paid = (-span.steps[step] if step in span.steps else None for span in spans)
            rows.append(row(label, paid, "aside"))
    return table(rows, ("step", *rolls), headings={"step": ""} | {name: name for name in rolls})
