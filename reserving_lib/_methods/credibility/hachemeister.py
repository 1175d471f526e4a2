"""Credibility on the coefficients of a regression over the ages.

Equation numbers are those of Wüthrich and Merz's lecture notes. In `einsum`, l is a line, i an
origin, j an age, and p, q and r are coefficients.
"""

from typing import Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Matrix, NonNegative, Vector
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.credibility.mixture import Mixture, diagonal, volumes
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.cellwise import KNOWN_PATTERN, CellUncertainty
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle


@method
def hachemeister(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    design: Literal["tilted", "hoerl", "pattern"] | Matrix = "tilted",
    prior_mean: Vector | None = None,
    sigma: NonNegative | None = None,
    tau: Matrix | None = None,
    delta: NonNegative = 1.0,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Each origin's increments follow a regression on the age, with coefficients of its own.

    Credibility draws each origin's coefficients toward the mean of all origins. An increment's
    variance is σ² times the pattern's share, and ages where that share is not positive are not
    fitted. The lecture notes warn that the model is unstable.

    Parameters
    ----------
    %(triangle)s
    %(priors_or_volumes)s
    design : {"tilted", "hoerl", "pattern"} or matrix
        The regressors of age j. "hoerl" is (1, log(j + 1), j), as in (4.230). "tilted" is that
        times the pattern, which is a Hoerl curve to first order around it. "pattern" is the pattern
        alone, which gives Bühlmann-Straub. A matrix has a row for each age.
    prior_mean : list of float, optional
        The mean coefficients. Unless given, they are estimated, and their error counts.
    sigma : float, optional
        The σ of the increments. Unless given, it is estimated from the regressions' residuals.
    tau : matrix, optional
        The covariance matrix T of the coefficients between origins. Unless given, it is estimated
        by (4.231).
    %(delta)s
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_for_known_pattern)s

    References
    ----------
    - Hachemeister (1975). Credibility for regression models with application to trend. In
      Credibility: Theory and Applications, Academic Press.
    %(lecture_notes)s
      Theorem 4.58, here in a form that also holds for origins with fewer ages than coefficients.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.hachemeister(paid, exposure=premium, design="pattern")
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3171, 230)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    cells = development.cells
    mixture = Mixture(development, volumes(development, exposure), delta)
    rows = _design(design, development)
    size = rows.shape[2]

    # Each origin's own coefficients B, by weighted least squares.
    used = cells.stepped & (development.step > 0)[:, None] & (mixture.prior > 0)[..., None]
    weight = divide(used * mixture.size[..., None], development.step[:, None])
    amounts = divide(cells.increments, mixture.prior[..., None])
    normal = np.einsum("lij,ljp,ljq->lipq", weight, rows, rows)
    score = np.einsum("lij,ljp->lip", weight * amounts, rows)
    inverse = np.linalg.pinv(normal, rcond=1e-12, hermitian=True)
    own = np.einsum("lipq,liq->lip", inverse, score)
    has_full_rank = np.linalg.matrix_rank(normal, rtol=1e-12, hermitian=True) == size
    residual = amounts - np.einsum("ljp,lip->lij", rows, own)
    freedom = (used.sum(axis=2) - size) * has_full_rank
    by_origin = divide((weight * residual**2).sum(axis=2), freedom)
    within_estimate = divide(by_origin.sum(axis=1), (freedom > 0).sum(axis=1), np.nan)
    within = mixture.settled(sigma, within_estimate, "sigma")
    needs_mean = cells.open.any(axis=1) & ~cells.empty & (prior_mean is None)
    message = f"no origin has the {size} ages with payments that the design needs"
    cells.notes.add(
        "failed",
        "too_few_observations",
        message,
        lines=needs_mean & ~has_full_rank.any(axis=1),
    )
    if tau is None:
        between = _between(mixture, own, inverse * within[:, None, None, None], has_full_rank)
    else:
        between = np.broadcast_to(_covariance(np.asarray(tau), size), (len(rows), size, size))

    # A σ of nothing makes the weights infinite, and one this small gives the same limit.
    floor = np.maximum(within, 1e-14 * np.abs(mixture.observed).max(axis=1) ** 2)
    precision = divide(1.0, floor, 1.0)[:, None, None]
    normal = normal * precision[..., None]
    score = score * precision
    system = np.eye(size) + between[:, None] @ normal
    singular = ~(np.abs(np.linalg.det(system)) > 0)
    message = "the payments leave no noise to weigh the regression's coefficients by; give sigma"
    cells.notes.add("failed", "singular", message, origins=singular)
    system[singular] = np.eye(size)
    kept = np.linalg.inv(system)  # 1 − A of (4.218)
    mean_covariance = np.linalg.pinv((normal @ kept).sum(axis=1), rcond=1e-13)
    mean = np.einsum("lpq,lirq,lir->lp", mean_covariance, kept, score)
    if prior_mean is not None:
        if len(np.asarray(prior_mean)) != size:
            raise ReservingError(f"prior_mean needs {size} coefficients")
        mean = np.broadcast_to(prior_mean, mean.shape)
        mean_covariance = 0 * mean_covariance
    # (4.217), in a form that needs no B of the origin's own.
    coefficients = np.einsum("lipq,liq->lip", kept, mean[:, None] + score @ between)
    expected = mixture.prior[..., None] * np.einsum("ljp,lip->lij", rows, coefficients)

    def estimation(weights: Array) -> Array:
        loading = mixture.prior[..., None] * (weights @ rows)
        through = np.einsum("lip,lipq->liq", loading, kept)
        shared = through @ mean_covariance @ through.swapaxes(1, 2)
        return shared + diagonal(np.einsum("lip,lpq,liq->li", through, between, loading))

    origin_noise = divide(mixture.prior**2 * within[:, None], mixture.size)
    noise = origin_noise[..., None] * (np.abs(development.step) * development.own_noise)[:, None]
    errors = CellUncertainty(cells, expected, noise, estimation, KNOWN_PATTERN)
    paid = np.einsum("ljp,lp->lj", rows, mean).cumsum(axis=1)
    negative = cells.open & ((expected * cells.future).sum(axis=2) < 0) & (development.to_date < 1)
    cells.notes.add(
        "warning", "negative_reserve", "the regression gives a negative reserve", origins=negative
    )
    return Result(
        Fit(
            "hachemeister",
            cells,
            expected,
            development.with_tail_errors(errors, expected),
            Development(divide(paid, paid[:, -1:], np.nan)),
            Parameters(
                lines={"sigma": within**0.5}
                | {f"mean_{p}": mean[:, p] for p in range(size)}
                | {f"tau_{p}": between[:, p, p].clip(0) ** 0.5 for p in range(size)},
                origins={f"coefficient_{p}": coefficients[..., p] for p in range(size)},
            ),
            expected_to_date=(expected * ~cells.future).sum(axis=2),
        )
    )


def _design(design: str | Matrix, pattern: Pattern) -> Array:
    """(lines, ages, coefficients), and 0 past a line's last age."""
    age = np.arange(pattern.cells.shape[2])
    rows = np.column_stack([np.ones(len(age)), np.log1p(age), age / pattern.cells.per_year])
    if not isinstance(design, str):
        rows = np.asarray(design, dtype=float)
        if len(rows) != len(age) or np.linalg.matrix_rank(rows) < rows.shape[1]:
            raise ReservingError(
                f"design needs a row for each of the {len(age)} ages and independent columns"
            )
    elif design == "tilted":
        return pattern.step[..., None] * rows
    elif design == "pattern":
        return pattern.step[..., None] * rows[:, :1]
    return rows * (age <= pattern.cells.final_age[:, None])[..., None]


def _covariance(matrix: Array, size: int) -> Array:
    if matrix.shape != (size, size) or not np.allclose(matrix, matrix.T):
        raise ReservingError(f"tau must be a symmetric {size} × {size} matrix")
    if np.linalg.eigvalsh(matrix)[0] < -1e-12 * np.abs(matrix).max():
        raise ReservingError("tau is not positive semi-definite")
    return matrix


def _between(mixture: Mixture, own: Array, noise: Array, full: Mask) -> Array:
    """T of (4.231), from the origins that have their own regression."""
    count = full.sum(axis=1)[:, None, None]
    own = own * full[..., None]
    centred = (own - divide(own.sum(axis=1, keepdims=True), count)) * full[..., None]
    matrix = divide(centred.swapaxes(1, 2) @ centred, count - 1)
    matrix -= divide((noise * full[..., None, None]).sum(axis=1), count)
    # Called for its note, which fails a line that has fewer than two such origins.
    mixture.settled(None, np.where(count[:, 0, 0] > 1, 0.0, np.nan), "tau")
    values, vectors = np.linalg.eigh(matrix)
    message = "the estimate of tau had negative eigenvalues, which are set to zero"
    mixture.pattern.cells.notes.add("warning", "variance_floored", message, lines=values[:, 0] < 0)
    return (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2)
