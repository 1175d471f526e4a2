"""The predictive distribution of the future log link ratios, one calendar period at a time.

Σ is block-diagonal by calendar period, so the posterior precision of the mean log link ratios Θ
is a sum over diagonals, and the paper's matrix over all cells is never built. Each diagonal's
correlation matrix is block-diagonal plus a part of rank `lines`; Woodbury's identity inverts it.

The result is that of Theorem 3.4 in Merz, Wüthrich and Hashorva (2013), and the precision is the
inner matrix of their Corollary 3.2. In `einsum`, d is a diagonal, l and m are lines, i is an
origin, and j and k are ages.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._methods.lognormal.observations import Observations
from reserving_lib._methods.lognormal.structure import Structure

# Below this many rows, an inverse takes less time than SciPy's import.
_LARGE = 500


class Predictive(Protocol):
    """The future log link ratios of one group of lines, given the past."""

    data: Observations

    @property
    def mean(self) -> Array:
        """(lines, origins, ages), and 0 in the past."""

    @property
    def cumulative_variance(self) -> Array:
        """The variance of each origin's sum of future log link ratios up to each age."""

    def covariance(self, left: Array, right: Array, after: int = 0) -> tuple[Array, Array]:
        """The covariances of two weighted sums by origin, that remain `after` periods from now.

        Gives the process part and the part from Θ, each as (lines, origins, lines, origins).
        """


@dataclass(frozen=True)
class _Information:
    """What a set of cells says about Θ − μ, in the order (age, line)."""

    precision: Array
    score: Array
    log_determinant: float  # of the cells' correlation matrix
    squares: float  # their squared Mahalanobis distance from μ


class DiagonalPosterior:
    """A `Predictive` for log link ratios that are correlated only within a calendar period.

    `prior_precision` is the inverse of T, in the order (age, line).
    """

    def __init__(self, data: Observations, structure: Structure, prior_precision: Array) -> None:
        self.data = data
        self._structure = structure
        self._random = data.sigma > 0
        self._past = self._information(data.seen)
        self._precision = prior_precision + self._past.precision
        self._later: tuple[int, Array] | None = None

    def _information(self, cells: Mask) -> _Information:
        data = self.data
        shared = self._structure.shared
        lines, _, ages = cells.shape
        origin, age = np.nonzero(cells.any(axis=0))
        periods, diagonal = np.unique(data.period[0, origin, age], return_inverse=True)
        scale = divide(1.0, data.sigma.T)
        present = cells[:, origin, age].T
        residual = (data.logs[:, origin, age].T - data.mu.T[age]) * scale[age] * present

        # First as if cells were independent, and only the lines within each cell correlated.
        weighted = np.zeros_like(residual)
        own = np.zeros((len(periods), ages, lines, lines))
        log_determinant = 0.0
        for rows, pattern in patterns(present):
            block = self._structure.own[np.ix_(pattern, pattern)]
            inverse = np.zeros((lines, lines))
            inverse[np.ix_(pattern, pattern)] = np.linalg.inv(block)
            counts = np.bincount(diagonal[rows] * ages + age[rows], minlength=len(periods) * ages)
            used = np.flatnonzero(counts)
            own.reshape(-1, lines, lines)[used] += counts[used, None, None] * inverse
            weighted[rows] = residual[rows] @ inverse
            log_determinant += rows.sum() * np.linalg.slogdet(block)[1]

        # Then Woodbury's correction for what the cells of each diagonal share.
        capacitance = np.eye(lines) + shared @ own.sum(axis=1)
        correction = np.linalg.solve(capacitance, np.broadcast_to(shared, capacitance.shape))
        by_diagonal = np.zeros((len(periods), lines))
        score = np.zeros((ages, lines))
        np.add.at(by_diagonal, diagonal, weighted)
        np.add.at(score, age, weighted)
        effect = np.einsum("dlm,dm->dl", correction, by_diagonal)
        score -= np.einsum("djlm,dm->jl", own, effect)
        stacked = own.reshape(len(periods), ages * lines, lines)
        precision = -np.tensordot(stacked @ correction, stacked, axes=((0, 2), (0, 2)))
        np.einsum("jljm->jlm", precision.reshape(ages, lines, ages, lines))[...] += own.sum(axis=0)
        log_determinant += np.linalg.slogdet(capacitance)[1].sum()
        squares = (residual * weighted).sum() - (effect * by_diagonal).sum()
        flat = scale.ravel()
        return _Information(
            precision * flat * flat[:, None], score.ravel() * flat, log_determinant, squares
        )

    def log_likelihood(self, free_scale: bool) -> float:
        """The marginal log likelihood of the past, but for terms without the correlations.

        A sample σ rests on the same few calendar effects as ρ, and taking it as known would make
        ρ's interval far too narrow. `free_scale` maximises over a common factor on σ instead.
        """
        scale = self._precision.diagonal() ** -0.5
        balanced = self._precision * scale * scale[:, None]
        score = self._past.score * scale
        log_determinant = np.linalg.slogdet(balanced)[1] - 2 * np.log(scale).sum()
        squares = self._past.squares - score @ np.linalg.solve(balanced, score)
        freedom = self.data.seen.sum() - self.data.seen.any(axis=1).sum()
        if free_scale and freedom and squares > 0:
            squares = freedom * np.log(squares)
        return float(-0.5 * (self._past.log_determinant + log_determinant + squares))

    def _inverse(self, precision: Array) -> Array:
        """The covariance of Θ as (lines, ages, lines, ages), and zero where σ is."""
        lines, ages = self._random.shape
        inverse = balanced_inverse(precision)
        is_random = self._random.T.ravel()
        inverse *= is_random & is_random[:, None]
        return np.ascontiguousarray(inverse.reshape(ages, lines, ages, lines).transpose(1, 0, 3, 2))

    @cached_property
    def theta_covariance(self) -> Array:
        return self._inverse(self._precision)

    def _theta_covariance_after(self, after: int) -> Array:
        if after == 0:
            return self.theta_covariance
        if self._later is None or self._later[0] != after:
            cells = self.data.future & (self.data.period <= after) & self._random[:, None]
            precision = self._precision + self._information(cells).precision
            self._later = after, self._inverse(precision)
        return self._later[1]

    @cached_property
    def theta(self) -> Array:
        score = self._past.score.reshape(self._random.T.shape).T
        return self.data.mu + np.tensordot(self.theta_covariance, score, axes=2)

    @property
    def mean(self) -> Array:
        return self.theta[:, None] * self.data.future

    @property
    def cumulative_variance(self) -> Array:
        future = self.data.future
        own = np.einsum("ljlk->ljk", self.theta_covariance)
        with_earlier_steps = future @ np.triu(own, 1)
        of_step = np.einsum("ljj->lj", own) + self.data.sigma**2
        added = 2 * with_earlier_steps + of_step[:, None]
        return (added * future).cumsum(axis=2)

    def covariance(self, left: Array, right: Array, after: int = 0) -> tuple[Array, Array]:
        data = self.data
        lines, origins, ages = left.shape
        remaining = data.future & (data.period > after)
        left, right = left * remaining, right * remaining
        if not remaining.any():
            nothing = np.zeros((lines, origins, lines, origins))
            return nothing, nothing
        first = left + data.through_tail(left)
        second = right + data.through_tail(right)
        through = first @ self._theta_covariance_after(after).reshape(lines, ages, -1)
        through = through.reshape(-1, lines, ages).swapaxes(0, 1) @ second.swapaxes(1, 2)
        from_theta = through.swapaxes(0, 1).reshape(lines, origins, lines, origins)

        # Each weight times its σ, moved from its age to its calendar period.
        cells = np.nonzero(remaining)
        spread = np.zeros((2, lines, origins, ages))
        for side, weights in enumerate((left, right)):
            scaled = weights * data.sigma[:, None]
            spread[side, cells[0], cells[1], data.period[cells] - 1] = scaled[cells]
        same_period = np.tensordot(spread[0], spread[1], axes=(2, 2))
        process = same_period * self._structure.shared[:, None, :, None]
        same_cell = np.einsum("limi->lmi", same_period) * self._structure.own[..., None]
        np.einsum("limi->lmi", process)[...] += same_cell
        return process, from_theta


def balanced_inverse(precision: Array) -> Array:
    """Scaled to a unit diagonal first, since late ages are known far better than early ones."""
    scale = precision.diagonal() ** -0.5
    try:
        inverse = _symmetric_inverse(precision * scale * scale[:, None])
    except np.linalg.LinAlgError:
        # The group's projection is then not finite, which fails its lines and no others.
        return np.full_like(precision, np.nan)
    inverse *= scale * scale[:, None]
    return inverse


def _symmetric_inverse(matrix: Array) -> Array:
    """By Cholesky's factor, in a third of the work, unless rounding leaves the matrix none."""
    if len(matrix) >= _LARGE:
        from scipy.linalg import lapack

        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            lower, failed = lapack.dpotri(factor, lower=True, overwrite_c=True)
        if not failed:
            return lower.T + np.tril(lower, -1)
    return np.linalg.inv(matrix)


def patterns(present: Mask) -> list[tuple[Mask, Mask]]:
    """Each distinct set of lines among the rows, with the rows that have it."""
    left = np.ones(len(present), dtype=bool)
    found = []
    while left.any():
        pattern = present[left.argmax()]
        rows = (present == pattern).all(axis=1)
        found.append((rows, pattern))
        left &= ~rows
    return found
