"""Spreads a line's diagonals over accident months and months of payment.

Amount = level(accident month) × curve(lag), with a smooth curve, and with levels that within an
origin only follow the line's growth. Each known cell is then met exactly. So the months decide
only what lies between the diagonals. Where payments follow on the triangles, they shape the curve
too, and give the season.

Tables are by (accident month, month), both counted from the line's first, and in mills.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import divide
from reserving_lib._ledger.diagonals import Diagonals, SourceOrigin
from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.levels import Observed, monthly_growth, season_of
from reserving_lib._ledger.ungrouping import smooth_curve
from reserving_lib._triangles.calendar import month_end

_ROUNDS = 4
# An origin's own amounts give half its level once it should have paid this share of its ultimate.
_HALF_BELIEVED = 0.001
# An origin may drop out of the diagonals once it has less than this share still to pay.
_FINISHED = 0.005
# The least of each curve as a share of its peak, so that any amount can be spread.
_LEAST_PAID = 1e-9
_LEAST_IN_CASES = 1e-3


@dataclass(frozen=True)
class Months:
    """One line's smooth model.

    levels: each accident month's ultimate, up to the last month of which anything is known.
    paid, case: by lag, the share of an ultimate that is paid then, and that is in case reserves.
    growth: of the levels' logarithm, in a month.
    """

    levels: np.ndarray
    paid: np.ndarray
    case: np.ndarray
    growth: float

    @property
    def incurred(self) -> np.ndarray:
        return self.paid + np.diff(self.case, prepend=0.0)

    def observed(self, before: int, count: int) -> Observed:
        """On a time line of `count` months, which starts so many `before` the line does."""
        levels = np.abs(self.levels_until(count - before))
        seen = self.paid.cumsum()[np.arange(count)[::-1].clip(max=len(self.paid) - 1)]
        return Observed(np.pad(levels, (before, 0)) * seen, seen, before, 0.0)

    def levels_until(self, count: int) -> np.ndarray:
        """The later months go on from the last one's level."""
        later = np.exp(self.growth * np.arange(1, count + 1 - len(self.levels)))
        return np.append(self.levels, self.levels[-1] * later)[:count]

    def shapes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For an ultimate of 1: the tables of payments and of case reserves."""
        lag = np.arange(count) - np.arange(count)[:, None]
        paid = np.append(self.paid, 0.0).clip(_LEAST_PAID * self.paid.max())
        case = self.case.clip(_LEAST_IN_CASES * self.case.max() or _LEAST_PAID)
        return (
            paid[lag.clip(0, len(paid) - 1)] * (lag >= 0),
            case[lag.clip(0, len(case) - 1)] * (lag >= 0),
        )


def months_of(diagonals: Diagonals, payments: Entries | None, until: int) -> Months:
    """payments: the line's, if they are known from its last diagonal up to the month `until`."""
    return _Model(diagonals, payments, until if payments else diagonals.last).months()


@dataclass(frozen=True)
class _Model:
    diagonals: Diagonals
    payments: Entries | None
    until: int

    @property
    def _count(self) -> int:
        return self.until + 1 - self.diagonals.first

    @property
    def _seam(self) -> int:
        return self.diagonals.last + 1 - self.diagonals.first

    @cached_property
    def _sign(self) -> float:
        """In a line of recoveries the negative amounts are the ordinary ones."""
        return -1.0 if sum(origin.paid[-1] for origin in self.diagonals.origins) < 0 else 1.0

    @cached_property
    def _recent(self) -> tuple[np.ndarray, np.ndarray]:
        """The tables of the payments and of the case reserves after the last diagonal."""
        paid, changes = np.zeros((2, self._count, self._count))
        if (entries := self.payments) is not None:
            entries = entries.take(entries.origin_month >= self.diagonals.first)
            cell = entries.origin_month - self.diagonals.first, entries.month - self.diagonals.first
            np.add.at(paid, cell, entries.paid)
            np.add.at(changes, cell, entries.case)
        return self._sign * paid, self._sign * changes.cumsum(axis=1)

    def months(self) -> Months:
        levels = np.ones(self._count)
        growth = 0.0
        for _ in range(_ROUNDS):
            paid = self._curve(levels, of_cases=False)
            levels, growth = self._levels(paid / paid.sum())
        paid = self._curve(levels, of_cases=False)
        levels = levels * paid.sum()
        case = self._curve(levels, of_cases=True)
        return Months(self._sign * levels, paid / paid.sum(), case, growth)

    def _curve(self, levels: np.ndarray, *, of_cases: bool) -> np.ndarray:
        """Cells of the same ages are added up, which also evens out their negative amounts."""
        first, count = self.diagonals.first, self._count
        lags = np.arange(count)
        designs: dict[tuple[int, int], np.ndarray] = {}
        sums: dict[tuple[int, int], float] = {}
        for origin in self.diagonals.origins:
            start, stop = origin.months.start - first, origin.months.stop - first
            accident = origin.dates[:, None] - first - lags
            design = levels[accident.clip(0)] * (accident >= start) * (accident < stop)
            ages = (origin.dates - first - start).tolist()
            spans, amounts = zip(ages, ages, strict=True), origin.case
            if not of_cases:
                so_far = design[:, ::-1].cumsum(axis=1)[:, ::-1]
                design = np.diff(so_far, axis=0, prepend=0.0).clip(0)
                spans = zip([-1, *ages[:-1]], ages, strict=True)
                amounts = np.diff(origin.paid, prepend=0.0)
            for span, row, amount in zip(spans, design, amounts, strict=True):
                if not np.isnan(amount):
                    designs[span] = designs.get(span, 0.0) + row
                    sums[span] = sums.get(span, 0.0) + self._sign * amount
        recent = self._recent[of_cases]
        by_lag = [np.trace(recent, lag) for lag in range(count)]
        exposed = [levels[max(self._seam - lag, 0) : count - lag].sum() for lag in range(count)]
        design = np.vstack([*designs.values(), np.diag(exposed) * recent.any()])
        amounts = np.array([*sums.values(), *by_lag])
        if of_cases and not (amounts > 0).any():
            return np.zeros(count)
        # No lag beyond the oldest age is known, nor extrapolated.
        known = np.flatnonzero(design.any(axis=0))[-1] + 1
        return smooth_curve(design[:, :known], amounts)

    def _levels(self, pattern: np.ndarray) -> tuple[np.ndarray, float]:
        """Each origin has a level, as has each accident month after the last diagonal."""
        first = self.diagonals.first
        month = np.arange(self._count)
        group = month.copy()
        amounts = self._recent[0].sum(axis=1)
        for origin in self.diagonals.origins:
            start = origin.months.start - first
            group[start : origin.months.stop - first] = start
            amounts[start] += self._sign * origin.paid[-1]
        seen = pattern.cumsum()[month[::-1].clip(max=len(pattern) - 1)]

        def by_group(values: np.ndarray) -> np.ndarray:
            return np.bincount(group, values, self._count)

        own = by_group(amounts).clip(0)
        if not own.any():
            return np.ones(self._count), 0.0
        middle = np.rint(divide(by_group(month), by_group(month * 0 + 1))).astype(int)
        # The payments show the season, also those on accidents before the last diagonal.
        recent = self._recent[0].sum(axis=1).clip(0)
        lag_then = self._seam - 1 - month
        seen_since = seen - pattern.cumsum()[lag_then.clip(0, len(pattern) - 1)] * (lag_then >= 0)
        seen_since *= seen_since > _FINISHED
        season = np.ones(self._count)
        for _ in range(2):
            at_middle = (
                np.bincount(middle, values, self._count)
                for values in (own, by_group(seen * season))
            )
            growth = monthly_growth(*at_middle)
            trend = np.exp(growth * (month - self._count))
            shown = recent * (seen_since > 0)
            expected = trend * seen_since * divide(shown.sum(), trend @ seen_since)
            season = season_of(shown, expected)[month % 12].clip(_HALF_BELIEVED)
        usual = trend * season * own.sum() / (trend * season @ seen)
        prior = _HALF_BELIEVED * by_group(usual)
        return usual * divide(own + prior, by_group(usual * seen) + prior)[group], growth


def spread(diagonals: Diagonals, months: Months, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The tables of what is paid so far and of the case reserves, up to `count` months.

    After the last diagonal they are what the model expects.
    """
    first = diagonals.first
    size = max(count, diagonals.last + 1 - first)
    levels = months.levels_until(size)[:, None]
    paid_shape, case_shape = months.shapes(size)
    is_later = np.arange(size) > diagonals.last - first
    paid = (levels * paid_shape * is_later).cumsum(axis=1)
    case = levels * case_shape * is_later[:, None] * months.case.any()
    for origin in diagonals.origins:
        _require_whole(diagonals, origin, months)
        own = slice(origin.months.start - first, origin.months.stop - first)
        dates = origin.dates - first
        paid[own] += _paid_so_far(np.abs(levels[own]) * paid_shape[own], dates, origin.paid)
        if (is_given := ~np.isnan(origin.case)).any():
            shape = np.abs(levels[own]) * case_shape[own]
            case[own] = _case_reserves(shape, dates[is_given], origin.case[is_given])
            if origin.dates[-1] < diagonals.last:
                # A finished origin that drops out of the source keeps what it had.
                case[own, dates[-1] :] = case[own, dates[-1], None]
    return paid[:count, :count], case[:count, :count]


def _require_whole(diagonals: Diagonals, origin: SourceOrigin, months: Months) -> None:
    lags = np.array([origin.dates[-1], diagonals.last])[:, None] - np.array(origin.months)
    then, now = months.paid.cumsum()[lags.clip(0, len(months.paid) - 1)].mean(axis=1)
    if now - then > _FINISHED:
        raise ReservingError(
            f"triangles: line {diagonals.line!r} has no row for origin {origin.label} on "
            f"{month_end(diagonals.last)}, although origins of that age still pay"
        )


def _paid_so_far(shape: np.ndarray, dates: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    span = np.searchsorted(dates, np.arange(shape.shape[1]))
    expected = np.bincount(span, shape.sum(axis=0), len(dates) + 1)
    actual = np.append(np.diff(amounts, prepend=0.0), 0.0)
    return _meeting((shape * divide(actual, expected)[span]).cumsum(axis=1), dates, amounts)


def _case_reserves(shape: np.ndarray, dates: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    ratio = np.interp(np.arange(shape.shape[1]), dates, amounts / shape.sum(axis=0)[dates])
    return _meeting(shape * ratio, dates, amounts)


def _meeting(table: np.ndarray, dates: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """In whole mills, which sum exactly. The first accident month has what rounding leaves."""
    table = np.rint(table)
    left = np.append(0.0, amounts - table[:, dates].sum(axis=0))
    table[0] += left[np.searchsorted(dates, np.arange(table.shape[1]), "right")]
    return table
