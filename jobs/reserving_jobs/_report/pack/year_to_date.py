"""The months' movements, added up over the quarter and the year to date."""

from collections.abc import Mapping, Sequence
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


def closed_months(portfolios: Sequence[Closes], basis: Basis) -> set[int]:
    """Those in which every one of the portfolios has a reserve on this basis, in today's unit."""
    by_portfolio = []
    for closes in portfolios:
        currency = closes[max(closes)].translation.currency
        alike = (m for m, close in closes.items() if close.translation.currency == currency)
        months = alike if len(portfolios) > 1 else closes
        by_portfolio.append({month for month in months if basis in closes[month].reserves})
    return set.intersection(*by_portfolio)


def roll(portfolios: Sequence[Closes], basis: Basis, start: int) -> RollForward:
    """One portfolio in its own currency, or several in the company's at each month's rates."""

    def rate(close: MonthTotals) -> float:
        return close.translation.rate if len(portfolios) > 1 else 1.0

    now = max(portfolios[0])
    steps: dict[str, float] = {}
    opening = closing = 0.0
    unanalysed: set[int] = set()

    def add(step: str, value: float) -> None:
        steps[step] = steps.get(step, 0.0) + value

    closed = sorted(month for month in closed_months(portfolios, basis) if month >= start)
    for closes in portfolios:
        opening += closes[start].reserves[basis] * rate(closes[start])
        closing += closes[now].reserves[basis] * rate(closes[now])
        for earlier, later in pairwise(closed):
            old = closes[earlier]
            new = closes[later]
            if later - earlier == 1 and basis in new.steps:
                moved = new.steps[basis]
            else:
                moved = {"not_analysed": new.reserves[basis] - old.reserves[basis]}
                unanalysed.update(range(earlier + 1, later + 1))
            for step, value in moved.items():
                add(step, value * rate(new))
            if rate(new) != rate(old):
                add("translation", old.reserves[basis] * (rate(new) - rate(old)))
    return RollForward(start, opening, steps, closing, unanalysed)
