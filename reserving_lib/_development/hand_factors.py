"""Factors that are set by hand, carried to the ages of any month end.

In January a triangle's steps lead from 1 to 13 and from 13 to 25 months, and a factor from 12 to 24
overlaps both. Its logarithm is spread over its months as the line's own development is. A step then
takes the months that are set by hand, and the share of its own average that falls in the others.
"""

from collections.abc import Collection, Mapping

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._development.departure import departed
from reserving_lib._triangles.monthly import line_shape, progress
from reserving_lib._triangles.provenance import JudgedSteps

# The least share whose logarithm is taken.
_LEAST_SHARE = 1e-9


class HandFactors:
    """touched, whole: (lines, ages) the steps of which some months, or all, are set by hand.

    option: the name of the selection that sets them.
    """

    def __init__(self, cells: Cells, option: str) -> None:
        self._cells = cells
        self._option = option
        self._departures: list[tuple[Mask, JudgedSteps, float]] = []
        self._step = cells.triangle.calendar.development_months
        self._given: dict[int, list[tuple[int, float]]] = {}
        self.touched: Mask = np.zeros_like(cells.in_tail)
        self.whole: Mask = np.zeros_like(cells.in_tail)

    def set(self, lines: Mask, age: str, factor: float, named_ages: Collection[int]) -> None:
        """A later factor overrides an earlier one in the months that they share.

        named_ages: those that a factor may lead on from, beside whole development periods.
        """
        ages = self._cells.triangle.ages
        step = self._step
        start = int(age) if age.isdecimal() else 0
        if not (0 < start < ages[-1] and (start in named_ages or start % step == 0)):
            raise ReservingError(
                f"{self._option}.factors: no step leads on from {age} months, only from "
                f"{some(range(step, ages[-1], step)) or 'none'}, or from the triangle's own ages"
            )
        for line in np.flatnonzero(lines).tolist():
            self._given.setdefault(line, []).append((start, factor))
            covered = self._by_step(~np.isnan(self._monthly_logs(line, None)))
            self.touched[line, 1 : len(ages)] = covered.any(axis=1)
            self.whole[line, 1 : len(ages)] = covered.all(axis=1)

    def follow(
        self, lines: Mask, own: Mapping[str, float], judged: Mapping[str, float], margin: float
    ) -> None:
        """Follows another triangle's departure from its `own` factors, which are by age."""
        ages = [str(age - self._step) for age in self._cells.ages]
        by_column = (np.array([given.get(age, 1.0) for age in ages]) for given in (own, judged))
        self._departures.append((lines, JudgedSteps(*by_column), margin))

    def departed(self, average: Array) -> Array:
        """The (lines, ages) factors after the departures that they follow."""
        factor = average.copy()
        for lines, steps, margin in self._departures:
            factor[lines] = departed(factor[lines], *steps, margin)
        return np.where(self._cells.in_tail, average, factor)

    def record(self, own: Array, judged: Array, is_sound: Mask | bool = True) -> None:
        """Keeps with the cells what was made of a method's own factors, for others to follow."""
        if self._given or self._departures:
            unsupported = self.touched & np.logical_not(is_sound)
            self._cells.judged[self._option] = JudgedSteps(
                np.where(unsupported, np.nan, own), judged
            )

    def applied_to(self, average: Array, is_sound: Mask | bool = True) -> Array:
        """The (lines, ages) factors after all judgement. is_sound: where they rest on any data."""
        factor = self._with_given(self.departed(average))
        self.record(average, factor, is_sound)
        return factor

    def _with_given(self, average: Array) -> Array:
        """With the months that are set by hand put in."""
        cells = self._cells
        factor = average.copy()
        steps = slice(1, len(cells.triangle.ages))
        for line, given in self._given.items():
            if all(start in cells.ages for start, _ in given):
                for start, value in given:
                    factor[line, cells.ages.index(start) + 1] = value
                continue
            # docs/judgement.md, "At other month ends".
            log_shape = np.log(line_shape(cells.triangle, line).clip(_LEAST_SHARE))
            by_hand = self._by_step(self._monthly_logs(line, log_shape))
            covered = ~np.isnan(by_hand)
            months_lacking = max(cells.triangle.ages[-1] + 1 - len(log_shape), 0)
            log_shape = np.pad(log_shape, (0, months_lacking), "edge")
            monthly_logs = self._by_step(np.diff(log_shape))
            moves = np.abs(monthly_logs).sum(axis=1)
            covered_share = divide((np.abs(monthly_logs) * covered).sum(axis=1), moves)
            covered_share = np.where(moves > 0, covered_share, covered.mean(axis=1))
            log_average = np.log(average[line, steps].clip(_LEAST_SHARE))
            # A step from a stand-in has no real start, so only its real months can be taken out.
            from_stand_in = cells.early[line, : steps.stop - 1]
            replaced = np.where(
                from_stand_in, (monthly_logs * covered).sum(axis=1), covered_share * log_average
            )
            mixed = np.exp(log_average - replaced + np.nansum(by_hand, axis=1))
            factor[line, steps] = np.where(covered.any(axis=1), mixed, average[line, steps])
        cells.notes.add(
            "info",
            "factor_interpolated",
            "a factor that is set by hand overlaps this step, and is spread by the monthly shape",
            ages=self.touched & ~self.whole,
        )
        return factor

    def _monthly_logs(self, line: int, log_shape: Array | None) -> Array:
        """By the age in months at which a month starts: its log factor, or NaN if none is set."""
        logs = np.full(self._cells.triangle.ages[-1] + self._step, np.nan)
        for start, factor in self._given[line]:
            end = start + self._step
            shares = None if log_shape is None else progress(log_shape, start, end)
            logs[start:end] = np.log(factor) * (1 / self._step if shares is None else shares)
        return logs

    def _by_step(self, by_month: np.ndarray) -> np.ndarray:
        """(the triangle's steps, their months)."""
        ages = self._cells.triangle.ages
        return by_month[ages[0] : ages[-1]].reshape(-1, self._step)


def judged_steps(cells: Cells, option: str) -> dict[str, JudgedSteps]:
    """By line: what the option has made of the factors that were fitted to these cells."""
    if (found := cells.judged.get(option)) is None:
        return {}
    own = found.own.copy()
    if option == "selection" and own.shape[1] > 1:
        # A first factor by hand takes the place of stand-ins, where the average is unsound.
        is_too_young = Cells(cells.triangle, stand_in=True).early[:, 0] & ~cells.early[:, 0]
        own[is_too_young & (own[:, 1] != found.judged[:, 1]), 1] = np.nan
    lines = enumerate(cells.triangle.lines)
    return {name: JudgedSteps(own[line], found.judged[line]) for line, name in lines}
