"""The payments by accident month and month of payment: what they show between a triangle's ages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_lib._calendar import month_number

_PASSES = 12
_SMOOTHED_MONTHS = 13


@dataclass(frozen=True)
class Months:
    """One line's cents, by accident month, month of payment and first visible month."""

    accident: np.ndarray
    paid: np.ndarray
    visible: np.ndarray
    cents: np.ndarray

    def __add__(self, other: Months) -> Months:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Months(*map(np.concatenate, pairs))

    def on(self, now: int) -> Months:
        """As known at the end of this month. What is booked ahead falls in that month."""
        known = self.visible <= now
        paid = np.minimum(self.paid[known], now)
        return Months(self.accident[known], paid, self.visible[known], self.cents[known])

    def pattern(self, now: int, history_starts: int | None) -> np.ndarray:
        """What an accident month pays in that month and in each later one, in any unit.

        Amount = level(accident month) × share(lag) is fitted by marginal totals. The levels are
        smoothed over a year, since one month of a small line may have a single payment.
        """
        known = self.on(now)
        if not len(known.cents):
            return np.zeros(0)
        first = int(known.accident.min())
        months, unknown = now + 1 - first, max((history_starts or first) - first, 0)
        cents = np.where(known.paid >= first + unknown, known.cents, 0)
        by_month = np.bincount(known.accident - first, cents, months)
        by_lag = np.bincount(known.paid - known.accident, cents, months)
        by_month = (by_month * np.sign(cents.sum())).clip(0)
        # A month is seen at these lags, and by symmetry a lag in these months.
        position = np.arange(months)
        start, end = (unknown - position).clip(0, months), months - position

        def over_seen(values: np.ndarray) -> np.ndarray:
            sums = np.append(0.0, values.cumsum())
            return sums[end] - sums[np.minimum(start, end)]

        level = np.ones(months)
        for _ in range(_PASSES):
            share = _ratio(np.abs(by_lag), over_seen(level))
            level = _ratio(_smoothed(by_month), _smoothed(over_seen(share)))
            # The newest months have paid too little to show a level, and keep the one before.
            level = level[np.maximum.accumulate(position * (level > 0))]
        return _ratio(by_lag, over_seen(level))

    def cumulative(self, grid: Grid, starts: range) -> np.ndarray:
        """Cents by (origin, age) on this grid, with NaN in the future."""
        now, step = month_number(grid.valuation_date), grid.development_months
        known, last_age = self.on(now), (now - np.array(starts)) // step
        origin = (known.accident - starts[0]) // grid.origin_months
        values = np.zeros((len(starts), last_age[0] + 1))
        np.add.at(values, (origin, last_age[origin] - (now - known.paid) // step), known.cents)
        return np.where(np.arange(values.shape[1]) <= last_age[:, None], values.cumsum(1), np.nan)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 1e-12 * bottom.max())


def _smoothed(values: np.ndarray) -> np.ndarray:
    half = _SMOOTHED_MONTHS // 2
    return np.convolve(values, np.ones(_SMOOTHED_MONTHS))[half : half + len(values)]


def by_line(rows: pa.Table, lines: Sequence[str], columns: Sequence[str]) -> dict[str, Months]:
    """From a table that has the four columns of `Months` under these names."""
    line = pc.index_in(rows["line"], pa.array(lines, pa.string())).fill_null(len(lines)).to_numpy()
    order = line.argsort(kind="stable")
    ends = np.bincount(line, minlength=len(lines)).cumsum()
    parts = [np.split(rows[name].to_numpy().astype(np.int64)[order], ends) for name in columns]
    return {name: Months(*(part[n] for part in parts)) for n, name in enumerate(lines)}


def read_months(run: Run, lines: Sequence[str]) -> dict[str, Months]:
    """The sound payments of these lines."""
    columns = ["accident", "paid", "visible", "cents"]
    sound = (pc.field("faults") == 0) & pc.field("line").isin(list(lines))
    return by_line(
        run.folder.read_table("sums", columns=["line", *columns], filters=sound), lines, columns
    )
