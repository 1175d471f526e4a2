"""The plain chain ladder's variances, from sums by age.

Without judgement, inflation or negative amounts, the errors of `steps` factorise into an origin's
ultimate and a term for each age. A large batch then needs no covariances for its main table.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from reserving_lib._base.types import Array, divide, previous, product_after, sum_from
from reserving_lib._development.link_ratios import LinkRatios
from reserving_lib._results.uncertainty import Blocks, Levels, Part, Split, Uncertainty


def factorises(ratios: LinkRatios) -> bool:
    """Whether the quick form of this module holds for these link ratios."""
    cells = ratios.cells
    plain = not ratios.selected.active and not cells.in_tail.any() and cells.weights is None
    return plain and bool((cells.latest >= 0).all() and (ratios.factor > 0).all())


class MackUncertainty(Uncertainty):
    """Mack (1993), and Merz and Wüthrich (2008). All else comes from the `general` form."""

    def __init__(
        self, ratios: LinkRatios, variance: Array, general: Callable[[], Uncertainty]
    ) -> None:
        super().__init__()
        self._make_general = general
        self._ratios = ratios
        cells = ratios.cells
        lines, _, ages = cells.shape
        # By (line, origin): the position of its latest age in a flattened (lines, ages) array.
        self._place = cells.latest_age + ages * np.arange(lines)[:, None]
        self._growth = product_after(ratios.factor)
        self._ultimate = cells.latest * self._growth.take(self._place)
        by_age = np.bincount(self._place.ravel(), self._ultimate.ravel(), lines * ages)
        # By age: the ultimates that take this step next, and all that have still to take it.
        self._next = previous(by_age.reshape(lines, ages))  # type: ignore[arg-type]
        self._open = self._next.cumsum(axis=1)
        # By age: the two terms of the lecture notes' (3.71). An origin's process variance is its
        # ultimate times the first, and its estimation variance its squared ultimate times the
        # second, each summed over the steps that it has still to take.
        self._process = variance * self._growth / ratios.factor
        self._estimation = divide(variance, ratios.volume) / ratios.factor**2

    @cached_property
    def _general(self) -> Uncertainty:
        return self._make_general()

    def ultimate(self) -> Split | None:
        return self._general.split

    def cdr_years(self) -> Iterator[Blocks] | None:
        return self._general.cdr_years()

    def cashflow_variances(self) -> Array | None:
        return self._general.cashflow_variances()

    def _at_next_step(self, by_age: Array) -> Array:
        """By (line, origin), and 0 for an origin at the last age."""
        shifted = np.zeros_like(by_age)
        shifted[:, :-1] = by_age[:, 1:]
        return shifted.take(self._place)

    def _levels(self, linear: Array, squared: Array, total: Array) -> Levels:
        """An origin of ultimate U has the variance U · linear + U² · squared, at its next step.

        total: by (line, age), what each step adds to the variance of the line.
        """
        origin = self._ultimate * (
            self._at_next_step(linear) + self._ultimate * self._at_next_step(squared)
        )
        line = total.sum(axis=1)
        return Levels(origin, line, origin.sum(axis=0), line.sum()[None])

    def variances(self, part: Part) -> Levels | None:
        if part == "cdr":
            return self._cdr() if self._ratios.cells.per_year == 1 else super().variances(part)
        process = 0 * self._process if part == "estimation" else self._process
        estimation = 0 * self._estimation if part == "process" else self._estimation
        total = self._open * (process + self._open * estimation)
        return self._levels(sum_from(process), sum_from(estimation), total)

    def _cdr(self) -> Levels:
        """Merz and Wüthrich (2008), as docs/one-year-view.md writes it under "One line"."""
        new_volume = self._next / (self._growth * self._ratios.factor)
        # The part of each factor's error that next year's link ratio reveals.
        revised = self._estimation * divide(new_volume, self._ratios.volume + new_volume)
        later = self._open - self._next
        total = self._next * (self._process + (self._next + 2 * later) * self._estimation)
        squared = self._estimation + sum_from(revised) - revised
        return self._levels(self._process, squared, total + later**2 * revised)
