"""A ratio for each age under a selection, such as payments to case reserves, and its noise."""

from copy import copy

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask, at_age, divide
from reserving_lib._development.cells import Cells
from reserving_lib._development.link_ratios import note_no_variance
from reserving_lib._development.selection import Selected, Selections
from reserving_lib._development.sigma import SigmaTail, complete_variances
from reserving_lib._methods.claims.shocks import Noise
from reserving_lib._methods.claims.traced import Traced
from reserving_lib._triangles.notes import Notes

# A residual below this share of its outcome is rounding.
_ROUNDING = 1e-11


def selected_cells(cells: Cells, selection: Selections, seen: Mask) -> tuple[Selected, Mask]:
    """The selection, and the cells that it keeps before any is dropped as highest or lowest."""
    # A method selects for several ratios, and `adopt` keeps each note from being repeated.
    apart = copy(cells)
    apart.notes = Notes(cells.triangle, cells.ages)
    selected = Selected(apart, selection)
    kept = selected.included(seen)
    cells.notes.adopt(apart.notes)
    return selected, kept


class Ratio:
    """Given its base, a cell's outcome has mean ratio × base and variance σ² × base^(2 − power).

    The power is 1, or that for which the selection's average is best. As with link ratios, an
    outcome from a base of zero counts in a volume-weighted ratio and not in σ, and one from a
    negative base is left out.

    name: what the notes call the ratio.
    seen: the cells whose outcome and base are known.
    otherwise: the ratio at an age that has no base.
    pooled: (lines, ages) the ages that share one ratio, which is always weighted by volume.

    value: (lines, 1, ages), the estimate.
    shock: each cell's deviation from its mean.
    """

    def __init__(
        self,
        cells: Cells,
        selection: Selections,
        name: str,
        *,
        outcome: Array,
        base: Array,
        seen: Mask,
        otherwise: float = 0.0,
        pooled: Mask | None = None,
    ) -> None:
        self._cells = cells
        self._name = name
        self._outcome = outcome
        self._base = base
        self._seen = seen
        self._selected, self._kept, self._for_sigma = self._select(selection)
        self._pools: Array | None = None
        self._power = self._selected.power[:, None, None]
        if pooled is not None:
            self._pools = np.maximum(pooled[:, :, None] & pooled[:, None], np.eye(cells.shape[2]))
            self._power = np.where(pooled[:, None], 1, self._power)
        self.has_base: Mask = self._sum(base * self._weights(base, self._kept)) > 0
        self.value: Array = np.where(self.has_base, self._average(self._kept), otherwise)
        self.shock = Traced(np.zeros(cells.shape))
        message = f"a negative amount or number is no base for the {name}, and is left out"
        cells.notes.add("warning", "ratio_from_negative", message, cells=self._kept & (base < 0))

    def _select(self, selection: Selections) -> tuple[Selected, Mask, Mask]:
        """The selection, the cells that it keeps for the ratio, and those for σ."""
        cells = self._cells
        selected, kept = selected_cells(cells, selection, self._seen)
        if selected.hand.touched.any():
            raise ReservingError(
                f"selection.factors are link ratios of amounts, and cannot set the {self._name}"
            )
        dropped, dropped_from_sigma = selected.extremes(kept, self._outcome, self._base)
        message = f"left out of the {self._name} as highest or lowest"
        cells.notes.add("info", "ratio_dropped", message, cells=dropped)
        return selected, kept & ~dropped, kept & ~dropped_from_sigma

    def _weights(self, base: Array, used: Mask) -> Array:
        """What each outcome is multiplied by in the ratio's numerator."""
        positive = np.where(base > 0, base, 1.0) ** (self._power - 1) * (base > 0)
        return np.where(self._power == 1, 1.0 * (base >= 0), positive) * used

    def _sum(self, by_cell: Array) -> Array:
        """Over the origins, and over the ages that share a ratio."""
        by_age = by_cell.sum(axis=1, keepdims=True)
        return by_age if self._pools is None else by_age @ self._pools

    def _average(self, used: Mask) -> Array:
        weights = self._weights(self._base, used)
        return divide(self._sum(self._outcome * weights), self._sum(self._base * weights))

    def check(self, needed: Mask, fallback: str | None = None) -> None:
        """Notes the ages of `needed` cells that have no ratio.

        fallback: in words, what `otherwise` does. Without one, such an age fails the line.
        """
        notes = self._cells.notes
        lacking = (needed & ~self.has_base & ~self._cells.in_tail[:, None]).any(axis=1)
        notes.add(
            "failed",
            "no_link_ratio",
            f"nothing is observed, or nothing is selected, for the {self._name}",
            ages=lacking & ~self._kept.any(axis=1),
        )
        message = f"no older origin has a positive base for the {self._name}"
        if fallback is None:
            notes.add("failed", "no_factor", message, ages=lacking)
        else:
            notes.add("warning", "no_base", f"{message}; {fallback}", ages=lacking)

    def moves_from_nothing(self) -> Mask:
        """(lines, 1, ages) where there is an outcome, and no base to relate it to."""
        return (self._kept & (self._outcome != 0)).any(axis=1, keepdims=True) & ~self.has_base

    def estimate(self, after: int, base: Array, deviation: Traced | None = None) -> Traced:
        """The ratio as it will be estimated so many periods on.

        base: continued into the future.
        deviation: of each outcome from ratio × base, if that is more than the cell's own shock.
        """
        cells = self._cells
        used = self._kept
        if after:
            new = cells.future & (cells.periods <= after) & ~cells.in_tail[:, None]
            used = (used | new) & self._selected.window(self._seen | new)
        weights = self._weights(base, used)
        moved = self.shock if deviation is None else deviation - deviation.value
        summed = (moved * weights).total(axis=1)
        if self._pools is not None:
            summed = summed.pooled(self._pools)
        return summed * divide(1.0, self._sum(base * weights)) + self.value

    def noise(self, base: Array, rule: SigmaTail, needed: Mask) -> Noise:
        """Every cell's noise, from the base continued into the future. A tail keeps the last σ."""
        cells = self._cells
        size = np.abs(base) ** (2 - self._power) * (base != 0)
        sampled = self._for_sigma & (self._base > 0)
        residual = (self._outcome - self._average(self._for_sigma) * self._base) * sampled
        residual[np.abs(residual) <= _ROUNDING * np.abs(self._outcome)] = 0.0
        residual = divide(residual, np.sqrt(size))
        count = self._sum(1.0 * sampled)[:, 0]
        variance = divide(self._sum(residual**2)[:, 0], (count - 1).clip(0))

        known = count >= 2
        notes = Notes(cells.triangle, cells.ages)
        wanted = (count > 0) | (needed.any(axis=1) & ~cells.in_tail)
        variance = complete_variances(variance, known, wanted, rule, notes)
        cells.notes.adopt(notes)
        lacking = needed.any(axis=(1, 2)) & ~known.any(axis=1)
        note_no_variance(cells, lacking & ~cells.notes.no_errors)
        last = at_age(variance, cells.last_age)[:, None]
        variance = np.where(cells.in_tail, last, variance)
        return Noise(self.shock, np.sqrt(variance[:, None] * size), residual, known)

    def published(self) -> Array:
        """(lines, ages): the estimates, and NaN where there is none."""
        return np.where(self.has_base & ~self._cells.in_tail[:, None], self.value, np.nan)[:, 0]
