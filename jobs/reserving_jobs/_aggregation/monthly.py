"""The sums by accident month and month of payment: what they show between a triangle's ages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._config.periods import Grid
from reserving_jobs._storage.files import OF_AMOUNTS, SUMS
from reserving_jobs._storage.run import Run
from reserving_lib._internal import month_number

_PASSES = 12
_SMOOTHED_MONTHS = 13


@dataclass(frozen=True)
class Months:
    """One line's sound cents, by accident month, month of payment and first visible month.

    The rows are in the order in which they become visible.
    """

    accident: np.ndarray
    paid: np.ndarray
    visible: np.ndarray
    cents: np.ndarray

    def on(self, now: int) -> Months:
        """As known at the end of this month. What is booked ahead falls in that month."""
        known = slice(np.searchsorted(self.visible, now, "right"))
        paid = np.minimum(self.paid[known], now)
        return Months(self.accident[known], paid, self.visible[known], self.cents[known])

    def cumulative(self, grid: Grid, starts: range) -> np.ndarray:
        """Cents by (origin, age) on this grid, with NaN in the future."""
        now = month_number(grid.valuation_date)
        step = grid.development_months
        known = self.on(now)
        last_age = (now - np.array(starts)) // step
        origin = (known.accident - starts[0]) // grid.origin_months
        values = np.zeros((len(starts), last_age[0] + 1))
        # Development periods are counted back from the valuation date.
        age = last_age[origin] - (now - known.paid) // step
        np.add.at(values, (origin, age), known.cents)
        is_past = np.arange(values.shape[1]) <= last_age[:, None]
        return np.where(is_past, values.cumsum(axis=1), np.nan)


def read_months(run: Run, lines: Sequence[str], *, incurred: bool = False) -> dict[str, Months]:
    """The payments of these lines; with `incurred`, also the changes in their case reserves."""
    key = "months", tuple(lines), incurred
    if key not in run.kept:
        run.kept[key] = _read_months(run, lines, incurred)
    return run.kept[key]


def _read_months(run: Run, lines: Sequence[str], incurred: bool) -> dict[str, Months]:
    amounts = ["paid_cents", "case_cents"] if incurred else ["paid_cents"]
    keys = ["origin_month", "paid_month", "visible_month"]
    wanted = OF_AMOUNTS if incurred else pc.field("payments") > 0
    sound = wanted & pc.field("fault").is_null()
    rows = SUMS.read(run.folder, ["line", *keys, *amounts], sound, coded=["line"])
    line = pc.index_in(rows["line"], pa.array(lines, pa.string())).fill_null(len(lines)).to_numpy()
    accident, paid, visible = (rows[name].to_numpy() for name in keys)
    cents = rows["paid_cents"].to_numpy()
    if incurred:
        cents = cents + rows["case_cents"].to_numpy()
    # The rows are sorted by line and visible month. That is quickest on one key of a small type.
    month = visible - visible.min(initial=2**30)
    key = line * (int(month.max(initial=0)) + 1) + month
    order = key.astype(np.min_scalar_type(key.max(initial=0))).argsort(kind="stable")
    ends = np.bincount(line, minlength=len(lines)).cumsum()
    columns = [np.split(column[order], ends) for column in (accident, paid, visible, cents)]
    return {
        name: Months(*(column[position] for column in columns))
        for position, name in enumerate(lines)
    }


def monthly_patterns(
    lines: Sequence[Months], now: int, first_known: int | None
) -> list[np.ndarray]:
    """For each line, what an accident month pays in that month and each later one, in any unit.

    Amount = level(accident month) × share(lag) is fitted by marginal totals. The levels are
    smoothed over a year, since one month of a small line may have a single payment.
    docs/calendars.md, "The monthly pattern", says what the patterns are used for.
    """
    known = [line.on(now) for line in lines]
    firsts = np.array([line.accident.min(initial=now + 1) for line in known])
    first = min(int(firsts.min()), now)
    months = now + 1 - first
    unknown_months = max((first_known or first) - first, 0)
    by_month, by_lag = np.zeros((2, len(lines), months))
    for n, line in enumerate(known):
        cents = line.cents * (line.paid >= first + unknown_months) if unknown_months else line.cents
        by_month[n] = np.bincount(line.accident - first, cents, months)
        by_lag[n] = np.bincount(line.paid - line.accident, cents, months)
    by_month = (by_month * np.sign(by_month.sum(axis=1, keepdims=True))).clip(0)

    position = np.arange(months)
    half = _SMOOTHED_MONTHS // 2
    begun = position >= (firsts - first)[:, None]
    # A month is seen at these lags, and by symmetry a lag in these months.
    seen = np.minimum((unknown_months - position).clip(0), months - position), months - position
    nearby = (position - half).clip(0), (position + half + 1).clip(max=months)
    level = begun.astype(float)
    smoothed = _sums(by_month, *nearby)
    size = np.abs(by_lag)
    for _ in range(_PASSES):
        share = _ratio(size, _sums(level, *seen))
        level = _ratio(smoothed, _sums(_sums(share, *seen) * begun, *nearby))
        # The newest months have paid too little to show a level, and keep the one before.
        shown = np.maximum.accumulate(position * (level > 0), axis=1)
        level = np.take_along_axis(level, shown, axis=1) * begun
    patterns = _ratio(by_lag, _sums(level, *seen))
    return [pattern[: now + 1 - start] for pattern, start in zip(patterns, firsts, strict=True)]


def _sums(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each line's sums over these ranges of positions."""
    running = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=running[:, 1:])
    return running[:, end] - running[:, start]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    known = bottom > 1e-9 * bottom.max(axis=1, keepdims=True)
    return np.divide(top, bottom, out=np.zeros(top.shape), where=known)
