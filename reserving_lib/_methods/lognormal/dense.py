"""The predictive distribution under any covariance matrix Σ.

This is Theorem 3.4 of Merz, Wüthrich and Hashorva (2013), as it is written.
"""

from functools import cached_property

import numpy as np

from reserving_lib._base.types import Array, Mask
from reserving_lib._methods.lognormal.observations import Observations


class DensePosterior:
    """`covariance` is Σ in the order (origin, age, line); `prior` is T, by (age, line)."""

    def __init__(self, data: Observations, covariance: Array, prior: Array) -> None:
        self.data = data
        origins = data.seen.shape[1]
        self._process = covariance
        self._total = covariance + np.tile(prior, (origins, origins))  # S of Theorem 3.1
        self._seen = _flat(data.seen)
        self._future = _flat(data.future)
        self._origin, self._age, self._line = np.nonzero(data.future.transpose(1, 2, 0))
        self._today = self._remaining(0)

    def _conditional(self, matrix: Array, known: Mask) -> Array:
        """The covariance of the future cells, given the known ones."""
        cross = matrix[np.ix_(self._future, known)]
        explained = cross @ np.linalg.solve(matrix[np.ix_(known, known)], cross.T)
        return matrix[np.ix_(self._future, self._future)] - explained

    def _remaining(self, after: int) -> tuple[Array, Array]:
        known = self._seen | (self._future & _flat(self.data.period <= after))
        process = self._conditional(self._process, known)
        return process, self._conditional(self._total, known) - process

    @cached_property
    def mean(self) -> Array:
        data = self.data
        seen = self._seen
        prior = _flat(np.broadcast_to(data.mu[:, None], data.seen.shape))
        surprise = np.linalg.solve(
            self._total[np.ix_(seen, seen)], (_flat(data.logs) - prior)[seen]
        )
        mean = np.zeros(data.seen.shape)
        mean[self._line, self._origin, self._age] = (
            prior[self._future] + self._total[np.ix_(self._future, seen)] @ surprise
        )
        return mean

    @property
    def cumulative_variance(self) -> Array:
        total = self._today[0] + self._today[1]
        same_row = (self._line == self._line[:, None]) & (self._origin == self._origin[:, None])
        added = np.zeros(self.data.seen.shape)
        earlier = (total * (same_row & (self._age < self._age[:, None]))).sum(axis=1)
        added[self._line, self._origin, self._age] = total.diagonal() + 2 * earlier
        return added.cumsum(axis=2)

    def covariance(self, left: Array, right: Array, after: int = 0) -> tuple[Array, Array]:
        lines, origins, _ = left.shape
        sums = np.zeros((2, lines, origins, len(self._age)))
        for side, weights in enumerate((left, right)):
            remaining = _flat(weights * (self.data.period > after))[self._future]
            sums[side, self._line, self._origin, np.arange(len(self._age))] = remaining
        process, from_theta = (
            np.tensordot(sums[0] @ part, sums[1], axes=(2, 2))
            for part in (self._remaining(after) if after else self._today)
        )
        return process, from_theta


def _flat(cells: np.ndarray) -> np.ndarray:
    """In the order (origin, age, line)."""
    return cells.transpose(1, 2, 0).ravel()
