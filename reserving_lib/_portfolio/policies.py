"""When the policies of each underwriting origin have their accidents, and pay for them.

Arrays are by (line, origin) unless they say otherwise. See docs/origins.md.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._ledger.accident_lags import AccidentLags, Timing
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.grid import Grid
from reserving_lib._portfolio.accident_months import months_since
from reserving_lib._triangles.monthly import accident_levels, monthly_pattern_of
from reserving_lib._triangles.triangle import Triangle

NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Outlook:
    """What is expected of each origin's policies, as shares of their ultimate.

    happened: the accidents up to the valuation date.
    past, future: by (line, origin, months ahead), the payments for those and for later accidents.
    """

    happened: np.ndarray
    past: np.ndarray
    future: np.ndarray

    @property
    def unexpired(self) -> np.ndarray:
        return np.where(self.happened < 1 - NEGLIGIBLE, 1 - self.happened, 0.0)


@dataclass(frozen=True)
class Policies:
    """written: by (line, origin, month of the origin), its share of what is written so far."""

    grid: Grid
    timings: Sequence[Timing]
    written: np.ndarray

    @classmethod
    def of(cls, grid: Grid, timings: Sequence[Timing], sizes: np.ndarray) -> Policies:
        """sizes: of what each month has written, in any unit."""
        has_begun = months_since(grid) >= 0
        sizes = np.abs(sizes) * has_begun
        sizes = np.where(sizes.any(axis=2, keepdims=True), sizes, has_begun)
        return cls(grid, timings, sizes / sizes.sum(axis=2, keepdims=True))

    def at_the_pace_of(self, paid: Triangle) -> Policies:
        """With the same accidents, which are paid as this triangle's monthly pattern has it."""
        timings = [
            replace(timing, delays=_delays(timing, monthly_pattern_of(paid, line)))
            for line, timing in enumerate(self.timings)
        ]
        return replace(self, timings=timings)

    def later_than(self, month: int) -> np.ndarray:
        """By (line, origin, month of the origin): the share of its accidents after this month."""
        ages = months_since(self.grid) + month - self.grid.now
        later = [np.append(1.0, 1 - timing.lags.cumsum()) for timing in self.timings]
        shares = np.array([each[(ages + 1).clip(0, len(each) - 1)] for each in later])
        return np.where(shares > NEGLIGIBLE, shares, 0.0)

    def outlook(self, months_ahead: int) -> Outlook:
        shape = self.written.shape[:2]
        happened = np.zeros(shape)
        past, future = np.zeros((2, *shape, months_ahead))
        for line, origin in np.ndindex(shape):
            timing = self.timings[line]
            age = self.grid.now + 1 - self.grid.starts[origin]
            accidents = np.convolve(self.written[line, origin], timing.lags)
            so_far = accidents * (np.arange(len(accidents)) < age)
            happened[line, origin] = so_far.sum()
            for payments, these in ((past, so_far), (future, accidents - so_far)):
                later = np.convolve(these, timing.delay_shares)[age : age + months_ahead]
                payments[line, origin, : len(later)] = later
        return Outlook(happened, past, future)

    def unpaid_of_last(self, months: int) -> np.ndarray:
        """The share of the last so many months' accidents in what past ones have still to pay."""
        shares = np.zeros(self.written.shape[:2])
        for line, origin in np.ndindex(shares.shape):
            timing = self.timings[line]
            age = self.grid.now + 1 - self.grid.starts[origin]
            accidents = np.convolve(self.written[line, origin], timing.lags)[:age]
            since = age - 1 - np.arange(len(accidents))
            unpaid = accidents * (np.abs(timing.unpaid(since)) + NEGLIGIBLE)
            shares[line, origin] = divide(unpaid[since < months].sum(), unpaid.sum())
        return shares


def policies_of(data: Data, lags: AccidentLags) -> tuple[Policies, Triangle]:
    """With the triangle of the payments that the lags were read from.

    That is the data's own triangle, unless the data is net, or a part of single claims.
    """
    entries = lags.entries
    whole = entries.cumulative(data.grid, entries.paid, len(lags.lines))
    paid = data.paid
    if not np.allclose(whole + 0 * paid.cumulative, paid.cumulative, equal_nan=True):
        paid = data.triangles_of(entries)[0]
    levels = np.stack([accident_levels(paid, line) for line in range(len(paid.lines))])
    return Policies.of(data.grid, lags.timings, levels), paid


def _delays(timing: Timing, pattern: np.ndarray | None) -> np.ndarray:
    """The delays from accident to payment that, after the lags, come nearest to this pattern.

    The pattern is by months since inception. Without the bound of 0, its noise would be magnified.
    """
    from scipy.linalg import toeplitz
    from scipy.optimize import nnls

    if pattern is None or timing.is_assumed:
        return timing.delays
    count = len(pattern)
    lags = np.pad(timing.lags, (0, count))[:count]
    try:
        delays, _ = nnls(
            toeplitz(lags, np.zeros(count)), pattern / pattern.sum(), maxiter=30 * count
        )
    except RuntimeError:
        return timing.delays
    return delays if delays.any() else timing.delays
