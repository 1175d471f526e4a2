"""What an underwriting portfolio has paid, by the months of inception and of the accident."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from reserving_lib._ledger.entries import DAYS, MILLS, Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.rows import Known
from reserving_lib._terms.parts import REST
from reserving_lib._terms.portfolio import Portfolio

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
    part: np.ndarray

    def of_part(self, part: int) -> LinePayments:
        return LinePayments(*(getattr(self, each.name)[self.part == part] for each in fields(self)))


@dataclass(frozen=True)
class Timing:
    """When a line's policies have their accidents and pay for them.

    first_month: that of its first policy with a payment.
    lags: the share of a policy's claims that happen in its first month and in each later one.
    delays: what an accident pays in its own month and in each later one, in any unit.
    is_assumed: whether the history is too short to show the lags.
    """

    first_month: int
    lags: np.ndarray
    delays: np.ndarray
    is_assumed: bool

    @property
    def delay_shares(self) -> np.ndarray:
        return self.delays / (self.delays.sum() or 1.0)

    def unpaid(self, months: np.ndarray) -> np.ndarray:
        """The share of an accident that is unpaid so many months after its own."""
        later = self.delay_shares.sum() - self.delay_shares.cumsum()
        return later[months.clip(0, len(later) - 1)]


@dataclass(frozen=True)
class AccidentLags:
    """Each line's payments, in the portfolio's order and currency, as known on the grid's date.

    lines: those that the lags are read from. own: a part's own, which may be too few for that.
    lent: by the position of a line that borrows its pattern, its lender's timing.
    """

    grid: Grid
    lines: Sequence[LinePayments]
    own: Sequence[LinePayments]
    lent: Mapping[int, Timing] = field(default_factory=dict)

    @cached_property
    def timings(self) -> list[Timing]:
        return [
            self.lent.get(position) or _timing(line, self.grid.now, self.grid.portfolio)
            for position, line in enumerate(self.lines)
        ]

    @property
    def entries(self) -> Entries:
        """The payments of `lines`, by inception."""
        line = np.repeat(np.arange(len(self.lines)), [len(each.paid) for each in self.lines])
        inception, paid, amount = (
            np.concatenate([getattr(each, name) for each in self.lines])
            for name in ("inception", "paid", "amount")
        )
        return Entries(line, 0 * line, inception * DAYS + 1, paid, amount * MILLS, 0.0 * amount)

    def of_part(self, name: str) -> AccidentLags:
        """A part of single claims has the accidents of `rest`, from whose claims it is cut."""
        parts = self.grid.portfolio.parts
        position = 1 + list(parts).index(name) if name != REST and parts[name].picked else 0
        if position not in self._parts:
            own = [line.of_part(position) for line in self.lines]
            alone = replace(self, lines=own, own=own)
            is_sparse = [timing.is_assumed for timing in alone.timings]
            lines = [(self.lines if too else own)[n] for n, too in enumerate(is_sparse)]
            self._parts[position] = replace(alone, lines=lines) if any(is_sparse) else alone
        return self._parts[position]

    @cached_property
    def _parts(self) -> dict[int, AccidentLags]:
        return {}


def accident_lags(
    rows: Known, grid: Grid, lenders: Mapping[str, tuple[Known, Portfolio]]
) -> AccidentLags:
    """lenders: the rows and the portfolio of each line of another portfolio that lends."""
    portfolio = grid.portfolio
    lines = _payments(rows, portfolio, len(portfolio.lines))
    lent = {}
    for name, lender in portfolio.pattern_from.items():
        if lender in lenders:
            theirs, owner = lenders[lender]
            timing = _timing(_payments(theirs, owner, 1)[0], grid.now, owner)
        else:
            timing = _timing(lines[portfolio.lines.index(lender)], grid.now, portfolio)
        if name in portfolio.lines and not timing.is_assumed:
            lent[portfolio.lines.index(name)] = timing
    return AccidentLags(grid, lines, lines, lent)


def _payments(rows: Known, portfolio: Portfolio, lines: int) -> list[LinePayments]:
    columns = (
        rows["inception_month"].astype(int),
        rows["accident_month"].astype(int),
        rows.paid_month,
        rows.mills("paid") / MILLS,
        rows.parts(portfolio),
    )
    return [LinePayments(*(each[rows.line == line] for each in columns)) for line in range(lines)]


def _timing(line: LinePayments, now: int, owner: Portfolio) -> Timing:
    """Amount = level(inception month) × share(lag) × pattern(delay), fitted by marginal totals.

    A plain count of lags would favour the short ones, whose accidents have had longer to pay.
    See docs/origins.md, "When accidents happen".
    """
    first = int(line.inception.min(initial=now))
    first_known = max(owner.first_known_month or first, first)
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
            return Timing(first, lags, delays, is_assumed=True)
        lags = _in_shares(_ratio(by_lag, seen(level, delays), _LEAST_FOR_A_LAG))
        developed = seen(lags, delays)
        before = level
        level = _in_shares(_ratio(by_month, developed))
        if np.abs(level - before).max() < _SETTLED:
            break
    if not lags.any():
        return Timing(first, _EVENLY_AT_RISK, delays, is_assumed=True)
    return Timing(first, np.trim_zeros(lags, "b"), delays, is_assumed=False)


def _ratio(top: np.ndarray, bottom: np.ndarray, least: float = 0.0) -> np.ndarray:
    """top / bottom, where no divisor counts as less than the share `least` of the largest."""
    largest = max(float(bottom.max()), 0.0)
    bottom = np.maximum(bottom, least * largest)
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 1e-12 * largest)


def _in_shares(values: np.ndarray) -> np.ndarray:
    return values / (values.sum() or 1.0)
