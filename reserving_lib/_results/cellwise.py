"""The errors of models whose cells are independent, given their parameters."""

from collections.abc import Callable

import numpy as np

from reserving_lib._base.types import Array
from reserving_lib._development.cells import Cells
from reserving_lib._results.uncertainty import Split, Uncertainty, same_origin_blocks

NO_CDR = "this method defines no one-year CDR"
KNOWN_PATTERN = (
    f"the MSEP takes the pattern as known, so it is not comparable with Mack's; {NO_CDR}"
)


def reserved_noise(cells: Cells, means: Array, noise: Array) -> Array:
    """The variance of what is reserved for in each cell, if all payments are independent."""
    return cells.worth**2 * cells.past_share(means) * noise


class CellUncertainty(Uncertainty):
    """means, noise: each cell's expected amount, and a future cell's variance around its true mean.

    estimation: given a weight for each cell, the covariances (lines, origins, origins) of the
        errors in the origins' weighted sums of means.
    separable: whether the two are errors in their own right, and not only terms of the total.
    """

    def __init__(
        self,
        cells: Cells,
        means: Array,
        noise: Array,
        estimation: Callable[[Array], Array],
        reason: str = NO_CDR,
        separable: bool = True,
    ) -> None:
        super().__init__(reason)
        self._cells = cells
        self._estimation = estimation
        self._separable = separable
        self._noise = reserved_noise(cells, means, noise)

    def ultimate(self) -> Split:
        process = same_origin_blocks(self._noise.sum(axis=2)[:, None, None])
        split = Split.of(process, self._estimation(self._cells.mean_weights)[:, None, :, None])
        return split if self._separable else Split(split.total)

    def cashflow_variances(self) -> Array:
        cells = self._cells
        out = np.zeros((cells.shape[0] + 1, cells.horizon))
        for period in range(cells.horizon):
            due = cells.periods == period + 1
            weights = cells.reserve_weights * due
            process = (self._noise * due).sum(axis=(1, 2))
            out[:-1, period] = process + self._estimation(weights).sum(axis=(1, 2))
        out[-1] = out[:-1].sum(axis=0)
        return out


class GivenUncertainty(Uncertainty):
    """Errors that a method has already worked out."""

    def __init__(self, split: Split, reason: str, cashflows: Array | None = None) -> None:
        super().__init__(reason)
        self._split = split
        self._cashflows = cashflows

    def ultimate(self) -> Split:
        return self._split

    def cashflow_variances(self) -> Array | None:
        return self._cashflows
