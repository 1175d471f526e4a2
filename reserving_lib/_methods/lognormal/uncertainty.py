"""The moments of log-normal ultimates: Theorems 4.1, 4.3 and 5.2, and exact simulation."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from reserving_lib._cells import Cells
from reserving_lib._methods.lognormal.posterior import Predictive
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty, root
from reserving_lib._types import Array, divide, previous, sum_from

_NUMBERS_PER_CHUNK = 1_000_000


class LognormalUncertainty(Uncertainty):
    """Each origin's outstanding amount is `size` · exp(a weighted sum of its log link ratios).

    That is exact, with weights of 1, unless an inflation index weights the payments unequally;
    then the weights match the first-order effect of each link ratio.
    """

    simulates = True

    def __init__(self, cells: Cells, groups: Sequence[Predictive]) -> None:
        super().__init__()
        self._cells, self._groups = cells, groups
        self._future = np.stack([group.data.future for group in groups])
        latest = np.stack([group.data.latest for group in groups])[..., None]
        variance = np.stack([group.cumulative_variance for group in groups])
        growth = np.stack([group.mean.cumsum(axis=2) for group in groups]) + variance / 2
        self.mean_over_median = np.exp(variance[..., -1] / 2).reshape(cells.shape[:2])
        self._expected = latest * np.exp(growth)
        self._weights = self._future * cells.reserve_weights.reshape(self._future.shape)
        carried = -np.diff(self._weights, append=0.0) * self._expected * self._future
        self._size = carried.sum(axis=3)
        self._loading = divide(sum_from(carried), self._size[..., None])
        self._scale = self._size[:, :, :, None, None] * self._size[:, None, None]
        self.projected = ((self._expected - previous(self._expected)) * self._future).reshape(
            cells.shape
        )
        self._process, self._from_theta = self._logs(self._loading, self._loading)

    def _logs(self, left: Array, right: Array, after: int = 0) -> Array:
        """The process part and the part from Θ, each as blocks."""
        parts = zip(self._groups, left, right, strict=True)
        return np.stack([np.stack(group.covariance(a, b, after)) for group, a, b in parts], axis=1)

    def _revealed(self, after: int) -> Blocks:
        """The log-covariance of the ultimates' predictors `after` periods from now."""
        remaining = self._logs(self._loading, self._loading, after).sum(axis=0)
        return self._process + self._from_theta - remaining

    def ultimate(self) -> Split:
        return Split.of(
            self._scale * np.exp(self._from_theta) * np.expm1(self._process),
            self._scale * np.expm1(self._from_theta),
        )

    def cdr_years(self) -> Iterator[Blocks]:
        before = np.zeros_like(self._process)
        for end in count(self._cells.per_year, self._cells.per_year):
            revealed = self._revealed(end)
            yield self._scale * np.exp(before) * np.expm1(revealed - before)
            before = revealed

    def cashflow_variances(self) -> Array:
        cells = self._cells
        period = cells.periods.reshape(self._future.shape)
        out = np.zeros((cells.shape[0] + 1, cells.horizon))
        earlier, opening = 0.0 * self._future, np.zeros_like(self._process)
        for ahead in range(1, cells.horizon + 1):
            due, through = self._weights * (period == ahead), 1.0 * self._future * (period <= ahead)
            closing = np.expm1(self._logs(through, through).sum(axis=0))
            across = np.expm1(self._logs(through, earlier).sum(axis=0))
            end, start = ((due * c).sum(axis=3) for c in (self._expected, previous(self._expected)))
            pairs = sum(
                times * np.einsum("gli,glimk,gmk->glm", left, middle, right)
                for times, left, middle, right in (
                    (1, end, closing, end),
                    (-2, end, across, start),
                    (1, start, opening, start),
                )
            )
            out[:, ahead - 1] = np.append(np.einsum("gll->gl", pairs), np.sum(pairs))
            earlier, opening = through, closing
        return out

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        """The first year's revision of the log ultimates and the rest are independent normals."""
        groups, lines, origins = self._size.shape
        width = lines * origins
        first = self._revealed(self._cells.per_year).reshape(groups, width, width)
        rest = (self._process + self._from_theta).reshape(groups, width, width) - first
        deviation, cdr = np.empty((2, draws, groups, lines))
        chunk = max(1, _NUMBERS_PER_CHUNK // width)
        for group, generator in enumerate(np.random.default_rng(seed).spawn(groups)):
            parts = [(_factor(part[group]), part[group].diagonal() / 2) for part in (first, rest)]
            for start in range(0, draws, chunk):
                rows = min(chunk, draws - start)
                year, later = (
                    generator.standard_normal((rows, len(factor))) @ factor - drift
                    for factor, drift in parts
                )
                for out, sign, logs in ((deviation, 1, year + later), (cdr, -1, year)):
                    change = np.expm1(logs).reshape(rows, lines, origins) * self._size[group]
                    out[start : start + rows, group] = sign * change.sum(axis=2)
        return deviation.reshape(draws, -1), cdr.reshape(draws, -1)


def _factor(covariance: Array) -> Array:
    """The symmetric square root, which unlike Cholesky's exists for a singular matrix."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * root(values)) @ vectors.T
