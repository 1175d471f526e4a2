"""Which link ratios count, how they are averaged, and which factors are set by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from reserving_lib._calendar import development_months
from reserving_lib._cells import Cells
from reserving_lib._errors import ReservingError, some, unknown
from reserving_lib._judgement.entry import Entry, described, in_force
from reserving_lib._labels import parse_period
from reserving_lib._options import Count, Positive, Whole, check_fields
from reserving_lib._timeline import cell_ends, first_month
from reserving_lib._types import Array, Mask, divide, previous

_POWERS = {"simple": 0, "volume": 1, "regression": 2}


@dataclass(frozen=True, kw_only=True)
class Exclusion:
    """The link ratios that match all that is given.

    origin: an origin's name.
    age: the age in months from which the step leads on. Where the triangle has other ages, as in
        a mid-year close, both steps that overlap that one are left out.
    diagonal: a calendar period, such as 2020 or 2020Q2; the steps that overlap it.
    """

    origin: str | int | None = None
    age: Count | None = None
    diagonal: str | int | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.origin is self.age is self.diagonal is None:
            raise ReservingError("an exclusion needs an origin, an age or a diagonal")


@dataclass(frozen=True, kw_only=True)
class Selection(Entry):
    """Judgement on development factors. The steps apply in this order:

    exclude: link ratios to leave out.
    latest: keep only each age's newest so many; an excluded one keeps its place among them.
    drop_high, drop_low: leave out so many of those that remain, at the ages that keep at least one.
    average: "volume" (the default), "simple" or "regression": weights C, 1 or C².
    factors: factors set by hand, by the age in months from which each leads on.

    Of several selections, the later `since` overrides the earlier; exclusions add up.
    """

    exclude: Sequence[Exclusion] = ()
    latest: Count | None = None
    drop_high: Whole | bool | None = None
    drop_low: Whole | bool | None = None
    average: Literal["volume", "simple", "regression"] | None = None
    factors: Mapping[str, Positive] | None = None


Selections = Selection | Sequence[Selection] | None


class Selected:
    """The selections in force, as arrays by line.

    power: the exponent of the averaging weights. factor: (lines, ages), NaN unless set by hand.
    """

    def __init__(self, cells: Cells, given: Selections) -> None:
        lines, _, ages = cells.shape
        self._cells = cells
        entries = in_force(given, cells.triangle)
        self.active = bool(entries)
        self.lines: Mask = np.zeros(lines, dtype=bool)
        self.power = np.ones(lines, dtype=int)
        self.factor: Array = np.full((lines, ages), np.nan)
        self._latest = np.full(lines, cells.shape[1])
        self._drop = np.zeros((2, lines), dtype=int)
        self._excluded: Mask = np.zeros(cells.shape if entries else (1, 1, 1), dtype=bool)
        for entry, chosen in entries:
            cells.notes.add("info", "selection", described(entry), lines=chosen)
            self.lines |= chosen
            for setting, value in (
                (self.power, entry.average and _POWERS[entry.average]),
                (self._latest, entry.latest),
                (self._drop[0], entry.drop_high),
                (self._drop[1], entry.drop_low),
            ):
                if value is not None:
                    setting[chosen] = value
            for exclusion in entry.exclude:
                self._excluded[chosen] |= self._matching(exclusion)
            for age, factor in (entry.factors or {}).items():
                self.factor[chosen, self._step_from(age)] = factor

    def _step_from(self, age: str) -> int:
        ages = [str(age) for age in self._cells.triangle.ages[:-1]]
        if age not in ages:
            raise ReservingError(
                f"selection.factors: no step leads on from {age} months, only from {some(ages)}. "
                "Ages move with the valuation month, unless origins roll or development is monthly"
            )
        return ages.index(age) + 1

    def _matching(self, exclusion: Exclusion) -> Mask:
        cells, triangle = self._cells, self._cells.triangle
        step, ages = development_months(triangle.calendar), np.array(cells.ages)
        match: Mask = np.ones(cells.shape[1:], dtype=bool)
        if exclusion.origin is not None:
            if str(exclusion.origin) not in triangle.origins:
                error = unknown("origin", str(exclusion.origin), triangle.origins)
                raise ReservingError(f"selection.exclude: {error}")
            match &= (np.array(triangle.origins) == str(exclusion.origin))[:, None]
        if exclusion.age is not None:
            if exclusion.age < step and exclusion.age not in cells.ages:
                raise ReservingError(f"selection.exclude: an age is in months, not {exclusion.age}")
            match &= np.abs(ages - step - exclusion.age) < step
        if exclusion.diagonal is not None:
            period = parse_period(str(exclusion.diagonal))
            if period is None or period.fiscal:
                raise ReservingError(
                    f"selection.exclude: the diagonal {exclusion.diagonal!r} is no calendar period "
                    "such as 2020, 2020Q2 or 2020-04"
                )
            ends = cell_ends(triangle)[:, :1] - ages[0] + ages + first_month(triangle, "a diagonal")
            match &= (ends > period.start) & (ends - step < period.start + period.months)
        if not (match & cells.stepped)[..., 1:].any():
            message = f"the exclusion of {described(exclusion)} matches no link ratio"
            cells.notes.add("warning", "exclusion_unused", message)
        return match

    def window(self, steps: Mask) -> Mask:
        """Of the steps that have been seen, each age's newest."""
        newer = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
        return steps & (newer <= self._latest[:, None, None])

    def kept(self, steps: Mask) -> Mask:
        """The steps that the selection keeps. Lists those that it leaves out."""
        if not self.active:
            return steps
        cells, add = self._cells, self._cells.notes.add
        kept = self.window(steps) & ~self._excluded
        add("info", "ratio_excluded", "link ratios excluded by hand", cells=steps & self._excluded)
        older = steps & ~kept & ~self._excluded
        add("info", "ratio_too_old", "link ratios older than the latest that count", cells=older)
        ratio = divide(cells.values, base := previous(cells.values))
        ranked = kept & (base > 0)
        rank = np.where(ranked, ratio, np.inf).argsort(axis=1, kind="stable").argsort(axis=1)
        count, (high, low) = ranked.sum(axis=1, keepdims=True), self._drop[..., None, None]
        dropped = ranked & (count > high + low) & ((rank < low) | (rank >= count - high))
        add("info", "ratio_dropped", "link ratios dropped as highest or lowest", cells=dropped)
        return kept & ~dropped

    def refuse(self, method: str, *, factors: bool = False) -> None:
        """For a method with an estimator of its own."""
        if (self.power != 1).any():
            raise ReservingError(f"{method} has its own weights, so it takes no selection.average")
        if factors and not np.isnan(self.factor).all():
            raise ReservingError(f"{method} takes no selection.factors")


def selected_increments(cells: Cells, given: Selections, method: str) -> Mask:
    """For a method with an estimator of its own: the first column, and the steps that are kept."""
    selected, steps = Selected(cells, given), cells.stepped.copy()
    selected.refuse(method, factors=True)
    steps[..., 0] = False
    steps = selected.kept(steps)
    steps[..., 0] = cells.stepped[..., 0]
    return steps
