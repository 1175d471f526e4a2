"""What an underwriting portfolio has paid, by the months of inception and of the accident."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._ledger.entries import MILLS
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.rows import Known

# A line shows its lags once it has so many months of payments, in so many sums.
FEWEST_MONTHS = 24
FEWEST_SUMS = 50
# Policies of twelve months that start in the middle of a month, on average.
_EVENLY_AT_RISK = np.array([0.5, *[1.0] * 11, 0.5]) / 12
# A lag or a delay counts as observed for at least this share of the line's business. Otherwise one
# stray payment, on a policy far older than all others, would pass for the rule.
_LEAST_FOR_A_LAG = 0.1
_LEAST_FOR_A_DELAY = 0.02
_MOST_PASSES = 1000
_SETTLED = 1e-13


@dataclass(frozen=True)
class LinePayments:
    """One line's amounts, with the months of their inception, accident and payment."""

    inception: np.ndarray
    accident: np.ndarray
    paid: np.ndarray
    amount: np.ndarray


@dataclass(frozen=True)
class Timing:
    """When a line's policies start, have their accidents and pay for them.

    first_month: that of its first policy with a payment.
    season: what is written in each month of the year, from January, in any unit.
    lags: the share of a policy's claims that happen in its first month and in each later one.
    delays: what an accident pays in its own month and in each later one, in any unit.
    is_assumed: whether the history is too short to show the season and the lags.
    """

    first_month: int
    season: np.ndarray
    lags: np.ndarray
    delays: np.ndarray
    is_assumed: bool

    def written(self, start: int, months: int) -> np.ndarray:
        """Each month's share of what is written in the `months` months from `start`."""
        month = np.arange(start, start + months)
        begun = (month >= self.first_month).astype(float)
        weights = self.season[month % 12] * begun
        if not weights.any():
            weights = begun if begun.any() else np.ones(months)
        return weights / weights.sum()

    def accidents(self, start: int, months: int) -> np.ndarray:
        """The share of those policies' claims that happen in `start` and in each later month."""
        return np.convolve(self.written(start, months), self.lags)


@dataclass(frozen=True)
class AccidentLags:
    """Each line's payments, in the portfolio's order and currency, as known on the grid's date."""

    grid: Grid
    lines: Sequence[LinePayments]

    @cached_property
    def timings(self) -> list[Timing]:
        return [_timing(line, self.grid) for line in self.lines]


def accident_lags(rows: Known, grid: Grid) -> AccidentLags:
    columns = (
        rows["inception_month"].astype(int),
        rows["accident_month"].astype(int),
        rows.paid_month,
        rows.mills("paid") / MILLS,
    )
    lines = range(len(grid.portfolio.lines))
    by_line = [LinePayments(*(each[rows.line == line] for each in columns)) for line in lines]
    return AccidentLags(grid, by_line)


def _timing(line: LinePayments, grid: Grid) -> Timing:
    """Amount = level(inception month) × share(lag) × pattern(delay), fitted by marginal totals.

    A plain count of lags would favour the short ones, whose accidents have had longer to pay.
    See docs/origins.md, "When accidents happen".
    """
    now = grid.now
    first = int(line.inception.min(initial=now))
    first_known = max(grid.portfolio.first_known_month or first, first)
    months = now + 1 - first
    unknown_months = first_known - first
    amount = line.amount * (line.paid >= first_known)
    if amount.sum() < 0:
        # In a line of recoveries the negative amounts are the ordinary ones.
        amount = -amount
    by_month = np.bincount(line.inception - first, amount, months).clip(0)
    by_lag = np.bincount(line.accident - line.inception, amount, months).clip(0)
    by_delay = np.bincount(line.paid - line.accident, amount, months)

    history = now + 1 - max(int(line.accident.min(initial=now)), first_known)
    places = np.ravel_multi_index(
        (line.inception - first, line.accident - first, line.paid - first), (months,) * 3
    )
    is_sparse = len(np.unique(places[amount != 0])) < FEWEST_SUMS or amount.sum() == 0
    is_assumed = history < FEWEST_MONTHS or is_sparse

    def seen(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For each value of the third factor, the sum of these two's observed products."""
        running = np.append(0.0, np.convolve(one, other)[:months].cumsum())
        position = np.arange(months)
        return running[months - position] - running[(unknown_months - position).clip(0, months)]

    level = np.ones(months)
    lags = _EVENLY_AT_RISK
    for _ in range(_MOST_PASSES):
        delays = _ratio(by_delay, seen(level, lags), _LEAST_FOR_A_DELAY)
        if is_assumed:
            return Timing(first, np.ones(12), lags, delays, is_assumed=True)
        lags = _in_shares(_ratio(by_lag, seen(level, delays), _LEAST_FOR_A_LAG))
        developed = seen(lags, delays)
        before = level
        level = _in_shares(_ratio(by_month, developed))
        if np.abs(level - before).max() < _SETTLED:
            break
    if not lags.any():
        return Timing(first, np.ones(12), _EVENLY_AT_RISK, delays, is_assumed=True)
    season = _season(by_month, developed.clip(0), first, grid.anchor)
    return Timing(first, season, np.trim_zeros(lags, "b"), delays, is_assumed=False)


def _season(paid: np.ndarray, developed: np.ndarray, first: int, anchor: int) -> np.ndarray:
    """Paid = level(year) × season(month of the year) × developed, by month of inception.

    The newest months have paid too little to show a level of their own. Nor can they take their
    neighbours', since in many lines the policies renew on a few dates.
    """
    month = first + np.arange(len(paid))
    year = (month - anchor) // 12 - (first - anchor) // 12
    of_year = month % 12
    season = np.ones(12)
    for _ in range(_MOST_PASSES):
        level = _ratio(np.bincount(year, paid), np.bincount(year, season[of_year] * developed))
        exposed = np.bincount(of_year, level[year] * developed, 12)
        before = season
        season = _in_shares(_ratio(np.bincount(of_year, paid, 12), exposed))
        if np.abs(season - before).max() < _SETTLED:
            break
    return season


def _ratio(top: np.ndarray, bottom: np.ndarray, least: float = 0.0) -> np.ndarray:
    """top / bottom, where no divisor counts as less than the share `least` of the largest."""
    largest = max(float(bottom.max()), 0.0)
    bottom = np.maximum(bottom, least * largest)
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 1e-12 * largest)


def _in_shares(values: np.ndarray) -> np.ndarray:
    return values / (values.sum() or 1.0)
