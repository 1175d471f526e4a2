"""The errors of a tail, for a method whose own errors end at the last age."""

from collections.abc import Iterator

import numpy as np

from reserving_lib._base.types import Array, at_age, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.tail import TailSteps
from reserving_lib._results.steps import StepUncertainty
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty


def before_tail(cells: Cells, steps: TailSteps, reached: Array) -> Array:
    """(lines, origins, ages): what each of the tail's steps multiplies, and 0 outside the tail.

    reached: each origin's amount where it enters the tail, which in a borrowed pattern is today.
    """
    growth = steps.factor.cumprod(axis=1)[:, None]
    start = reached / at_age(growth, cells.latest_age)
    return start[..., None] * previous(growth, 1.0) * cells.in_tail[:, None]


class WithTailErrors(Uncertainty):
    """A method's errors, plus those of Mack's recursion over the tail, as independent of them."""

    def __init__(self, own: Uncertainty, cells: Cells, steps: TailSteps, reached: Array) -> None:
        super().__init__(own.reason)
        volume = before_tail(cells, steps, reached)
        self._own = own
        self._tail = StepUncertainty(
            cells,
            volume=volume[:, None],
            growth=steps.factor[:, None],
            noise=(np.abs(volume) * steps.variance[:, None])[:, None, None],
            estimator=lambda _: np.zeros_like(volume)[:, None, None],
            prior=steps.factor_variance[:, None, None],
        )

    def ultimate(self) -> Split | None:
        own = self._own.split
        tail = self._tail.ultimate()
        if own is None:
            return None
        if own.process is None or own.estimation is None:
            return Split(own.total + tail.total)
        return Split.of(own.process + tail.process, own.estimation + tail.estimation)  # type: ignore[operator]

    def cdr_years(self) -> Iterator[Blocks] | None:
        own = self._own.cdr_years()
        return None if own is None else map(np.add, own, self._tail.cdr_years())

    def cashflow_variances(self) -> Array | None:
        own = self._own.cashflow_variances()
        return None if own is None else own + self._tail.cashflow_variances()
