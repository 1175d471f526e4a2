"""The months' movements, added up over the quarter and the year to date."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from reserving_jobs._report.pack.contents import Basis, MonthTotals

Closes = Mapping[int, MonthTotals]


@dataclass(frozen=True)
class RollForward:
    """From the close of the month `start` to today's.

    unanalysed: the months that have no movements. Their change is the step `not_analysed`.
    """

    start: int
    opening: float
    steps: dict[str, float]
    closing: float
    unanalysed: set[int]


def span_starts(now: int, year_end_month: int) -> dict[str, int]:
    """The month whose close opens each span. Quarters are those of the fiscal year."""
    into_year = (now - year_end_month) % 12 + 1
    into_quarter = (into_year - 1) % 3 + 1
    return {"month": now - 1, "quarter": now - into_quarter, "year": now - into_year}


def closed_months(closes: Closes, basis: Basis) -> set[int]:
    """Those that have a reserve on this basis."""
    return {month for month, close in closes.items() if basis in close.reserves}


def roll(closes: Closes, basis: Basis, start: int) -> RollForward:
    steps: dict[str, float] = {}
    unanalysed: set[int] = set()
    closed = sorted(month for month in closed_months(closes, basis) if month >= start)
    for earlier, later in pairwise(closed):
        old = closes[earlier]
        new = closes[later]
        if later - earlier == 1 and basis in new.steps:
            moved = new.steps[basis]
        else:
            moved = {"not_analysed": new.reserves[basis] - old.reserves[basis]}
        if "not_analysed" in moved:
            unanalysed.update(range(earlier + 1, later + 1))
        for step, value in moved.items():
            steps[step] = steps.get(step, 0.0) + value
    opening, closing = (closes[month].reserves[basis] for month in (start, max(closes)))
    return RollForward(start, opening, steps, closing, unanalysed)
