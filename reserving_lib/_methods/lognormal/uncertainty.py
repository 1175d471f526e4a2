"""The moments of log-normal ultimates, and exact simulation.

The theorems are those of Merz, Wüthrich and Hashorva (2013).
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import count

import numpy as np

from reserving_lib._base.types import Array, divide, previous, sum_from
from reserving_lib._development.cells import Cells
from reserving_lib._methods.lognormal.posterior import Predictive
from reserving_lib._methods.lognormal.tail import refit_noise
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty, root

_NUMBERS_PER_CHUNK = 1_000_000


class LognormalUncertainty(Uncertainty):
    """Each origin's outstanding amount is `size` · exp(a weighted sum of its log link ratios).

    That is exact, with weights of 1, unless an inflation index weights the payments unequally;
    then the weights match the first-order effect of each link ratio. The same holds for a tail
    after a shift, since the tail multiplies only the real amount.
    """

    simulates = True

    def __init__(self, cells: Cells, groups: Sequence[Predictive]) -> None:
        super().__init__()
        self._cells = cells
        self._groups = groups
        self._future = np.stack([group.data.future for group in groups])
        latest = np.stack([group.data.latest for group in groups])[..., None]
        variance = np.stack([group.cumulative_variance for group in groups])
        growth = np.stack([group.mean.cumsum(axis=2) for group in groups]) + variance / 2
        self.mean_over_median = np.exp(variance[..., -1] / 2).reshape(cells.shape[:2])
        self._expected = latest * np.exp(growth)  # Theorem 4.1
        steps = (self._expected - previous(self._expected)) * self._future

        in_tail = cells.in_tail.reshape(len(groups), -1, 1, cells.shape[2])
        last = cells.last_age.reshape(len(groups), -1, 1, 1)
        shift = np.stack([group.data.shift for group in groups])[..., None]
        real_share = 1 - in_tail * divide(shift, np.take_along_axis(self._expected, last, axis=3))
        self.projected = (steps * real_share).reshape(cells.shape)

        weights = self._future * cells.reserve_weights.reshape(self._future.shape)
        self._weights = weights * real_share
        carried = -np.diff(self._weights, append=0.0) * self._expected * self._future
        # A link ratio before the tail moves only the real amount, so the whole tail follows it.
        withheld = ((weights - self._weights) * steps).sum(axis=3, keepdims=True)
        before_tail = (self._future & ~in_tail).any(axis=3, keepdims=True)
        self._size = (carried.sum(axis=3, keepdims=True) + withheld * before_tail)[..., 0]
        effect = sum_from(carried) + withheld * ~in_tail
        self._loading = divide(effect, self._size[..., None])
        self._scale = self._size[:, :, :, None, None] * self._size[:, None, None]
        self._process, self._from_theta = self._logs(self._loading, self._loading)

    def _logs(self, left: Array, right: Array, after: int = 0) -> Array:
        """The process part and the part from Θ, each as blocks."""
        parts = zip(self._groups, left, right, strict=True)
        return np.stack([np.stack(group.covariance(a, b, after)) for group, a, b in parts], axis=1)

    def _revealed(self, after: int) -> Blocks:
        """The log-covariance of the ultimates' predictors `after` periods from now."""
        remaining = self._logs(self._loading, self._loading, after).sum(axis=0)
        return self._process + self._from_theta - remaining

    @cached_property
    def _revealed_next_year(self) -> Blocks:
        return self._revealed(self._cells.per_year)

    @cached_property
    def _refit(self) -> Array:
        """(groups, lines, origins, origins): the part of next year's CDR from refitting tails."""
        size = self._size.shape[1]
        logs = [
            refit_noise(self._cells, group.data, loading, slice(n * size, (n + 1) * size))
            for n, (group, loading) in enumerate(zip(self._groups, self._loading, strict=True))
        ]
        return np.stack(logs) * self._size[..., None] * self._size[:, :, None]

    def ultimate(self) -> Split:
        """Theorem 4.3, split into the process error and that of Θ."""
        return Split.of(
            self._scale * np.exp(self._from_theta) * np.expm1(self._process),
            self._scale * np.expm1(self._from_theta),
        )

    def cdr_years(self) -> Iterator[Blocks]:
        """Theorem 5.2 in the first year, and the same on what each later year reveals."""
        before = np.zeros_like(self._process)
        for end in count(self._cells.per_year, self._cells.per_year):
            first_year = end == self._cells.per_year
            revealed = self._revealed_next_year if first_year else self._revealed(end)
            blocks = self._scale * np.exp(before) * np.expm1(revealed - before)
            if first_year:
                np.einsum("glilk->glik", blocks)[...] += self._refit
            yield blocks
            before = revealed

    def cashflow_variances(self) -> Array:
        cells = self._cells
        period = cells.periods.reshape(self._future.shape)
        out = np.zeros((cells.shape[0] + 1, cells.horizon))

        def by_lines(left: Array, relative: Blocks, right: Array) -> Array:
            return np.einsum("gli,glimk,gmk->glm", left, relative, right)

        earlier = np.zeros(self._future.shape)
        opening = np.zeros_like(self._process)
        for ahead in range(1, cells.horizon + 1):
            due = self._weights * (period == ahead)
            through = 1.0 * self._future * (period <= ahead)
            closing = np.expm1(self._logs(through, through).sum(axis=0))
            across = np.expm1(self._logs(through, earlier).sum(axis=0))
            end = (due * self._expected).sum(axis=3)
            start = (due * previous(self._expected)).sum(axis=3)
            # A period's payment is the amount at its end less that at its start.
            pairs = (
                by_lines(end, closing, end)
                - 2 * by_lines(end, across, start)
                + by_lines(start, opening, start)
            )
            out[:, ahead - 1] = np.append(np.einsum("gll->gl", pairs), np.sum(pairs))
            earlier = through
            opening = closing
        return out

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        """The first year's revision of the log ultimates and the rest are independent normals."""
        groups, lines, origins = self._size.shape
        width = lines * origins
        first = self._revealed_next_year.reshape(groups, width, width)
        rest = (self._process + self._from_theta).reshape(groups, width, width) - first
        deviation, cdr = np.empty((2, draws, groups, lines))
        chunk = max(1, _NUMBERS_PER_CHUNK // width)
        for group, generator in enumerate(np.random.default_rng(seed).spawn(groups)):
            first_factor = _factor(first[group])
            rest_factor = _factor(rest[group])
            for start in range(0, draws, chunk):
                rows = min(chunk, draws - start)
                # Half the variance is taken off each log, so that the mean stays the reserve.
                year = generator.standard_normal((rows, width)) @ first_factor
                year -= first[group].diagonal() / 2
                later = generator.standard_normal((rows, width)) @ rest_factor
                later -= rest[group].diagonal() / 2
                # A rise in the ultimate is a negative CDR.
                for out, sign, logs in ((deviation, 1, year + later), (cdr, -1, year)):
                    change = np.expm1(logs).reshape(rows, lines, origins) * self._size[group]
                    out[start : start + rows, group] = sign * change.sum(axis=2)
            if self._refit[group].any():
                spread = root(self._refit[group].sum(axis=(1, 2)))
                cdr[:, group] += spread * generator.standard_normal((draws, lines))
        return deviation.reshape(draws, -1), cdr.reshape(draws, -1)


def _factor(covariance: Array) -> Array:
    """The symmetric square root, which unlike Cholesky's exists for a singular matrix."""
    if not np.isfinite(covariance).all():
        return np.full_like(covariance, np.nan)
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * root(values)) @ vectors.T
