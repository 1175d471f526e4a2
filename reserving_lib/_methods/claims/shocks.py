"""First-order errors of a forecast, from its derivatives by each cell's shocks.

A cell has one shock for each quantity that a model develops. Those of one cell are correlated, and
those of different cells are not. If g and h are the derivatives of two errors, and Σ is a cell's
covariance matrix, the errors' covariance is the sum of gᵀ Σ h over the cells. The future cells give
the process error, and the past ones, which moved the estimates, the estimation error.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._methods.claims.traced import Traced, gradients
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty

# A batch is differentiated a few lines at a time, so that a gradient has about so many numbers.
_NUMBERS_PER_CHUNK = 200_000


@dataclass(frozen=True)
class Noise:
    """One kind of shock.

    spread: its standard deviation in each cell.
    residual: the shocks that were observed, on a scale that is the same within an age; else 0.
    known: (lines, ages) where two or more were observed.
    """

    shock: Traced
    spread: Array
    residual: Array
    known: Mask


@dataclass(frozen=True)
class ShockedPayments:
    """A model's future payments, and the shocks that move them.

    actual: the payments of the future cells, as they depend on the shocks.
    expected: the same as they are seen so many periods on: paid, or else projected by the estimates
        of that time. Both have today's projection as their value.
    shared: a shock to a whole line that no past cell shows, and its (lines,) standard deviation.
    """

    actual: Traced
    expected: Callable[[int], Traced]
    noises: Sequence[Noise]
    shared: tuple[Traced, Array] | None = None


def known_after(cells: Cells, periods: int) -> Mask:
    """The cells that are not in the future so many periods on."""
    return ~(cells.future & (cells.periods > periods))


class ShockUncertainty(Uncertainty):
    def __init__(self, cells: Cells, forecast: ShockedPayments) -> None:
        super().__init__()
        self._cells = cells
        self._forecast = forecast

    @cached_property
    def _correlation(self) -> Array:
        """(lines, ages, kinds, kinds). An age with one observation keeps the age's before."""
        noises = self._forecast.noises
        residuals = np.stack([noise.residual for noise in noises])
        scaled = divide(residuals, np.sqrt((residuals**2).sum(axis=2, keepdims=True)))
        correlation = np.einsum("klij,mlij->ljkm", scaled, scaled)
        np.einsum("ljkk->ljk", correlation)[...] = 1.0
        has_two_residuals = (residuals != 0).any(axis=0).sum(axis=1) >= 2
        estimated = has_two_residuals & np.any([noise.known for noise in noises], axis=0)
        own_age = np.where(estimated, np.arange(self._cells.shape[2]), 0)
        last_estimated = np.maximum.accumulate(own_age, axis=1)
        return np.take_along_axis(correlation, last_estimated[..., None, None], axis=1)

    def covariances(self, error: Traced, weights: Array, groups: Index, size: int) -> Array:
        """(2, lines, size, size): the process and the estimation covariances of sums of errors.

        weights, groups: for each cell, its weight and the number of the sum that it counts in.
        """
        cells = self._cells
        forecast = self._forecast
        lines, origins, ages = cells.shape
        covariances = np.zeros((2, lines, size, size))
        if not size:
            return covariances
        shocks = [noise.shock for noise in forecast.noises]
        shared = [forecast.shared[0]] if forecast.shared else []
        lines_per_chunk = max(1, _NUMBERS_PER_CHUNK // (size * origins * ages))
        for start in range(0, lines, lines_per_chunk):
            chunk = slice(start, start + lines_per_chunk)
            seeds = weights[chunk] * (groups[chunk] == np.arange(size)[:, None, None, None])
            slopes = gradients(error, seeds, chunk, shocks + shared)
            scaled = np.stack(
                [slopes[kind] * noise.spread[chunk] for kind, noise in enumerate(forecast.noises)]
            )
            mixed = np.einsum("ljkm,mslij->kslij", self._correlation[chunk], scaled)
            for part, among in enumerate((cells.future[chunk], ~cells.future[chunk])):
                covariances[part, chunk] = _flat(scaled * among) @ _flat(mixed).swapaxes(1, 2)
            if forecast.shared:
                moved = slopes[-1][..., 0, 0] * forecast.shared[1][chunk]
                covariances[1, chunk] += np.einsum("sl,tl->lst", moved, moved)
        return covariances

    def by_origin(self, error: Traced, weights: Array) -> tuple[Blocks, Blocks]:
        """The process and the estimation covariances of the origins' weighted sums of errors."""
        cells = self._cells
        origin = np.broadcast_to(np.arange(cells.shape[1])[:, None], cells.shape)
        process, estimation = self.covariances(error, weights, origin, cells.shape[1])
        return process[:, None, :, None], estimation[:, None, :, None]

    def _error(self) -> Traced:
        return self._forecast.expected(0) - self._forecast.actual

    def ultimate(self) -> Split:
        return Split.of(*self.by_origin(self._error(), self._cells.reserve_weights))

    def cdr_years(self) -> Iterator[Blocks]:
        per_year = self._cells.per_year
        expected = self._forecast.expected
        for end in count(per_year, per_year):
            change = expected(end - per_year) - expected(end)
            process, estimation = self.by_origin(change, self._cells.reserve_weights)
            yield process + estimation

    def cashflow_variances(self) -> Array:
        cells = self._cells
        by_period = self.covariances(
            self._error(), cells.reserve_weights, cells.periods - 1, cells.horizon
        )
        variances = np.einsum("plss->ls", by_period)
        return np.vstack([variances, variances.sum(axis=0)])


def _flat(slopes: Array) -> Array:
    """From (kinds, sums, lines, origins, ages) to (lines, sums, all shocks)."""
    _, sums, lines, _, _ = slopes.shape
    return slopes.transpose(2, 1, 0, 3, 4).reshape(lines, sums, -1)
