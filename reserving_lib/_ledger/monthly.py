"""What the amounts by accident month and month of payment show between a triangle's ages.

Amount = level(accident month) × share(lag). docs/calendars.md, "Accident months", says what the
levels and the shares are used for.
"""

import math
from dataclasses import replace

import numpy as np

from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.levels import Observed, credible_levels
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.accidents import Accidents
from reserving_lib._triangles.triangle import Triangle, provenance, with_provenance

_SMOOTHING_PASSES = 12
_SMOOTHED_MONTHS = 13
_PASSES_AFTER_A_MIGRATION = 200
# In the pattern, a month's own level counts by half if its amounts are so many times the
# dispersion, which makes its coefficient of variation 10 %.
_HALF_RELIABLE = 100


def with_months(
    triangle: Triangle,
    grid: Grid,
    entries: Entries,
    mills: np.ndarray,
    owner: Portfolio,
    premiums: np.ndarray | None = None,
    rest: Triangle | None = None,
    first_known: int | None = None,
) -> Triangle:
    """The triangle of one column of these entries, knowing each line's pattern and accidents.

    owner: the portfolio of the lines. premiums: by (line, month of the grid), if they are known.
    rest: for another part, the part `rest`, whose accidents measure the line's volume.
    first_known: the first month whose entries are payments, if the owner does not say.
    """
    first_known = first_known or owner.first_known_month
    months = _Months(len(triangle.lines), grid, entries, mills, first_known)
    patterns = {}
    accidents = {}
    for line, name in enumerate(triangle.lines):
        patterns[name] = months.pattern[line, : months.count - months.firsts[line]]
        observed = months.observed(line)
        if observed.amounts.any() and grid.origin_months > 1:
            premium = None if premiums is None else premiums[line]
            of_rest = rest and provenance(rest).accidents.get(name)
            volume = of_rest.levels.ravel()[: months.count] if of_rest else premium
            accidents[name] = _accidents(observed, grid, owner, first_known, volume, premium)
    return with_provenance(replace(triangle, monthly_pattern=patterns), accidents=accidents)


def observed_months(
    grid: Grid, entries: Entries, mills: np.ndarray, first_known: int | None = None
) -> list[Observed]:
    """For each of the portfolio's lines."""
    lines = len(grid.portfolio.lines)
    months = _Months(lines, grid, entries, mills, first_known or grid.portfolio.first_known_month)
    return [months.observed(line) for line in range(lines)]


def _accidents(
    observed: Observed,
    grid: Grid,
    owner: Portfolio,
    first_known: int | None,
    volume: np.ndarray | None,
    premium: np.ndarray | None,
) -> Accidents:
    length = grid.origin_months
    months = len(grid.starts) * length
    levels, smooth = credible_levels(observed, length, volume)
    by_origin = np.pad(levels, (0, months - len(levels))).reshape(-1, length)
    normal = smooth[months - length : months]
    first = observed.first // length + owner.skips_first_origin
    if first_known is not None:
        # The months before a migration have shown too little of themselves.
        first = max(first, math.ceil((first_known - grid.starts[0]) / length))
    # Without the origin in which a line has stopped.
    months_in_business = len(np.trim_zeros(levels, "b"))
    usual = by_origin[first : months_in_business // length].sum(axis=0)
    of_exposure = 1.0 if premium is None else _whole_over_grossed_up(premium, len(levels), length)
    return Accidents(
        by_origin,
        grid.origins,
        usual if usual.any() else normal,
        normal,
        observed.dispersion,
        of_exposure,
    )


def _whole_over_grossed_up(premium: np.ndarray, months: int, length: int) -> float:
    """In the finished origins: the whole premium, over the first months' grossed up by time."""
    elapsed = months % length
    finished = premium[: months - elapsed].reshape(-1, length)
    finished = finished[(finished > 0).all(axis=1)]
    if not elapsed or not len(finished):
        return 1.0
    return float(finished.mean() / finished[:, :elapsed].mean())


class _Months:
    """Arrays are by line, and by accident month or lag. Months count from the grid's first.

    firsts: each line's first accident month. pattern: what one level pays at each lag.
    """

    def __init__(
        self, lines: int, grid: Grid, entries: Entries, mills: np.ndarray, first_known: int | None
    ) -> None:
        start = grid.starts[0]
        self.count = grid.now + 1 - start
        line, accident, lag, sums = _cells(entries, mills, start, self.count)
        self.firsts = np.full(lines, self.count)
        np.minimum.at(self.firsts, line, accident)
        unknown_months = max((first_known or start) - start, 0)
        if 0 < unknown_months < self.count - 1:
            # The first month after a migration holds the opening balance of the case reserves.
            unknown_months += 1
        amounts = sums * (accident + lag >= unknown_months)
        by_month, by_lag = (
            np.bincount(line * self.count + position, amounts, lines * self.count)
            .reshape(lines, -1)
            .astype(float)
            for position in (accident, lag)
        )
        # In a line of recoveries the negative amounts are the ordinary ones.
        sign = np.where(by_month.sum(axis=1, keepdims=True) < 0, -1.0, 1.0)
        self._by_month = by_month * sign
        self._by_lag = by_lag * sign
        position = np.arange(self.count)
        self._begun = position >= self.firsts[:, None]
        # A month is seen at these lags, and by symmetry a lag in these months.
        last = self.count - position
        self._seen = np.minimum((unknown_months - position).clip(0), last), last

        smooth = self._smoothed_levels()
        own = self._iterated(smooth) if unknown_months else self._chain_ladder()
        own_shares = self._shares(own)
        fitted = own[line, accident] * own_shares[line, lag] * sign[line, 0]
        squares_less_products = np.bincount(line, amounts * (amounts - 2 * fitted), lines)
        self._dispersion = self._dispersion_of(own, own_shares, squares_less_products)
        own, smooth = (self._as_ultimates(levels) for levels in (own, smooth))
        weight = smooth.mean(axis=1, keepdims=True) * self._summed(self._shares(own)).clip(0)
        noise = _HALF_RELIABLE * self._dispersion[:, None]
        reliable = np.divide(weight, weight + noise, out=np.zeros_like(weight), where=weight > 0)
        self._shares_of_all = self._shares(reliable * own.clip(0) + (1 - reliable) * smooth)
        self.pattern = self._shares_of_all * sign

    def observed(self, line: int) -> Observed:
        shares = self._shares_of_all[line : line + 1]
        total = shares.sum()
        # Amounts that cancel say nothing of any month's size.
        is_telling = total > 1e-9 * np.abs(shares).sum()
        seen = (self._summed(shares)[0] / total).clip(0) if is_telling else np.zeros(self.count)
        amounts = self._by_month[line].clip(0) * (seen > 0)
        return Observed(amounts, seen, int(self.firsts[line]), float(self._dispersion[line]))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """For each month, the sum over the lags at which it is seen; or the other way round."""
        return _sums(values, *self._seen)

    def _shares(self, levels: np.ndarray) -> np.ndarray:
        return _ratio(self._by_lag, self._summed(levels))

    def _as_ultimates(self, levels: np.ndarray) -> np.ndarray:
        return levels * np.abs(self._shares(levels).sum(axis=1, keepdims=True))

    def _smoothed_levels(self) -> np.ndarray:
        """By marginal totals over a year, since one month of a small line may have one payment."""
        position = np.arange(self.count)
        half = _SMOOTHED_MONTHS // 2
        nearby = (position - half).clip(0), (position + half + 1).clip(max=self.count)
        level = self._begun.astype(float)
        smoothed = _sums(self._by_month.clip(0), *nearby)
        size = np.abs(self._by_lag)
        for _ in range(_SMOOTHING_PASSES):
            share = _ratio(size, self._summed(level))
            level = _ratio(smoothed, _sums(self._summed(share) * self._begun, *nearby))
            # The newest months have paid too little to show a level, and keep the one before.
            shown = np.maximum.accumulate(position * (level > 0), axis=1)
            level = np.take_along_axis(level, shown, axis=1) * self._begun
        return level

    def _chain_ladder(self) -> np.ndarray:
        """Each month's own level, by marginal totals from the oldest month on."""
        lines = len(self.firsts)
        levels = np.zeros((lines, self.count))
        developed = np.ones(lines)
        volume = np.zeros(lines)
        for month in range(int(self.firsts.min()), self.count):
            np.divide(self._by_month[:, month], developed, levels[:, month], where=developed > 1e-9)
            volume += levels[:, month]
            at_last_lag = self._by_lag[:, self.count - 1 - month]
            developed -= np.divide(at_last_lag, volume, np.zeros(lines), where=volume > 0)
        return levels

    def _iterated(self, levels: np.ndarray) -> np.ndarray:
        """The same where the oldest months' first lags are unknown, which has no closed form."""
        for _ in range(_PASSES_AFTER_A_MIGRATION):
            levels = _ratio(self._by_month, self._summed(self._shares(levels)))
        return levels

    def _dispersion_of(
        self, levels: np.ndarray, shares: np.ndarray, squares_less_products: np.ndarray
    ) -> np.ndarray:
        """The cells' variance over their mean: Σ (amount − fitted)² / Σ |fitted|."""
        fitted_squares = (levels**2 * self._summed(shares**2)).sum(axis=1)
        size = (np.abs(levels) * self._summed(np.abs(shares))).sum(axis=1)
        residual = squares_less_products + fitted_squares
        # What is left of an exact fit is rounding.
        residual = np.where(residual > 1e-10 * fitted_squares, residual, 0.0)
        return np.divide(residual, size, out=np.zeros(len(size)), where=size > 0)


def _cells(entries: Entries, mills: np.ndarray, start: int, count: int) -> tuple[np.ndarray, ...]:
    """The line, accident month, lag and sum of each cell that has an amount.

    Whole mills sum exactly, so no figure depends on how the entries are ordered or split.
    """
    rows = (mills != 0) & (entries.origin_month >= start)
    accident = entries.origin_month[rows].astype(np.int64) - start
    lag = entries.month[rows] - start - accident
    cells, cell_of_row = np.unique(
        (entries.line[rows].astype(np.int64) * count + accident) * count + lag, return_inverse=True
    )
    sums = np.bincount(cell_of_row, mills[rows], len(cells))
    return cells // count**2, cells // count % count, cells % count, sums


def _sums(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each line's sums over these ranges of positions."""
    running = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=running[:, 1:])
    return running[:, end] - running[:, start]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    known = bottom > 1e-9 * np.abs(bottom).max(axis=1, keepdims=True)
    return np.divide(top, bottom, out=np.zeros(top.shape), where=known)
