"""Generalised linear models of the increments, with a level by origin and by age."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Range
from reserving_lib._base.types import Array, Mask, at_age, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import cells_to_develop, mack_errors, note_zero_latest
from reserving_lib._development.selection import Selections, selected_increments
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._results.cellwise import CellUncertainty
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._results.tail_errors import WithTailErrors
from reserving_lib._results.uncertainty import Uncertainty
from reserving_lib._triangles.triangle import Triangle

_POWERS = {"poisson": 1.0, "gamma": 2.0}
_PASSES = 500


@method
def glm(
    triangle: Triangle,
    *,
    family: Literal["poisson", "gamma", "tweedie"] = "poisson",
    power: Annotated[float, Range(1, 2)] | None = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """A GLM of the increments, with analytic errors: over-dispersed Poisson, gamma or Tweedie.

    In this generalised linear model an increment has the mean μ = a(origin) · b(age) and the
    variance φ · μ^p. The levels a and b are estimated by quasi-likelihood, and φ from Pearson's
    residuals. Single increments may be negative, but the sum of an age or of an origin may not.

    Parameters
    ----------
    %(triangle)s
    family : {"poisson", "gamma", "tweedie"}
        "poisson" has p = 1, and gives the chain ladder's reserve. "gamma" has p = 2. "tweedie" has
        a p from 1 to 2.
    power : float, optional
        The p of "tweedie". Unless given, it is the multiple of 0.05 that has the highest restricted
        pseudo-likelihood.
    %(selection)s
        It leaves out the increments of the steps that it excludes, and takes no `average` and no
        `factors`.
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_without_cdr)s

    References
    ----------
    %(england_verrall)s

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    >>> result = rl.glm(paid, family="gamma")
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3215, 364)
    """
    if power is not None and family != "tweedie":
        raise ReservingError('power is for family = "tweedie"')
    cells, tails = cells_to_develop(triangle, selection, tail, inflation)
    kept, sampled = selected_increments(cells, selection, "glm")
    used = _usable(cells, kept)
    dropped = sampled & ~kept
    lines, origins, ages = cells.shape
    mean = np.zeros(cells.shape)
    covariance = np.zeros((lines, origins + ages, origins + ages))
    dispersion = np.zeros(lines)
    powers = np.ones(lines)
    for line in np.flatnonzero(~cells.notes.failed & used.any(axis=(1, 2))).tolist():
        line_fit = _best(cells.increments[line], used[line], _POWERS.get(family, power))
        if line_fit is None:
            message = "the increments settle no positive mean for some origin or age"
            cells.notes.add("failed", "not_converged", message, lines=cells.notes.only(line))
            continue
        mean[line] = line_fit.mean
        powers[line] = line_fit.power
        # Dropping the extremes does not make the future less noisy, so the errors keep them.
        error_fit = line_fit
        if dropped[line].any():
            sample = sampled[line] & (line_fit.mean > 0)
            error_fit = _solve(cells.increments[line], sample, line_fit.power) or line_fit
        covariance[line] = error_fit.covariance
        dispersion[line] = error_fit.dispersion
    message = "there are no more increments than parameters, so there is no MSEP"
    cells.notes.add("no_errors", "no_sigma", message, lines=np.isnan(dispersion))
    dispersion = np.nan_to_num(dispersion)
    noise = dispersion[:, None, None] * mean ** powers[:, None, None]  # φ · μ^p

    by_age = mean.sum(axis=1)
    factor = divide(by_age.cumsum(axis=1), previous(by_age.cumsum(axis=1)), 1.0)
    tail_share = np.zeros((lines, 1, ages))  # each payment of the tail, for an amount of 1
    through_tail = np.zeros((lines, ages, ages))
    steps = tails.steps(cells, factor, mack_errors(cells, inflation) if tails else None)
    if steps:
        factor = factor * steps.factor
        reached = steps.factor.cumprod(axis=1)[:, None]
        tail_share = reached - previous(reached, 1.0)
        # A borrower's origins have no level of their own, but the one that their amounts imply.
        implied_level = cells.latest / at_age(reached, cells.latest_age)
        mean[cells.borrowing, :, 0] = implied_level[cells.borrowing]
        if steps.slopes is not None:
            # What each age's log level adds to each payment of a fitted tail, for an amount of 1.
            slopes = steps.slopes.by_increments(by_age, steps.slopes.lines).after(0)
            relative = slopes / steps.factor[..., None]
            moved = reached.swapaxes(1, 2) * relative.cumsum(axis=1) * by_age[:, None]
            through_tail = np.diff(moved, axis=1, prepend=0.0)
    before_tail = mean.sum(axis=2, keepdims=True)

    def estimation(weights: Array) -> Array:
        """The covariances of the origins' weighted sums of means, by the delta method."""
        loaded = (weights + (weights * tail_share).sum(axis=2, keepdims=True)) * mean
        by_origin_level = loaded.sum(axis=2)[..., None] * np.eye(origins)
        by_age_level = loaded + before_tail * (weights @ through_tail)
        slopes = np.concatenate([by_origin_level, by_age_level], axis=2)
        return slopes @ covariance @ slopes.swapaxes(1, 2)

    projected = mean + before_tail * tail_share
    reason = "glm has no one-year CDR; bootstrap has one"
    errors: Uncertainty = CellUncertainty(cells, projected, noise, estimation, reason)
    if steps:
        entering = np.where(cells.borrowing[:, None], cells.latest, before_tail[..., 0])
        errors = WithTailErrors(errors, cells, steps, entering)
    of_tail = steps.parameters if steps else {}
    pattern = projected.sum(axis=1).cumsum(axis=1)
    return Result(
        Fit(
            "glm",
            cells,
            projected,
            errors,
            Development(divide(pattern, pattern[:, -1:], np.nan), factor),
            Parameters(lines={"dispersion": dispersion, "power": powers, **of_tail}),
            expected_to_date=at_age(projected.cumsum(axis=2), cells.latest_age),
        )
    )


def _usable(cells: Cells, used: Mask) -> Mask:
    """Without the origins and ages whose increments are all zero: their mean is zero."""
    own = ~cells.borrowing[:, None]
    used = used & own[..., None]
    amounts = cells.increments * used
    add = cells.notes.add
    needed = cells.future.any(axis=1) & ~cells.in_tail & ~cells.empty[:, None]
    add("failed", "no_increment", "no increment is observed here", ages=needed & ~used.any(axis=1))
    add(
        "failed",
        "no_increment",
        "the origin has no known increment to take its level from",
        origins=cells.open & ~used.any(axis=2) & own,
    )
    origin_moves = np.abs(amounts).sum(axis=2) > 0
    age_moves = np.abs(amounts).sum(axis=1) > 0
    message = "the increments sum to zero or less, which no positive mean fits"
    add("failed", "negative_sum", message, origins=origin_moves & (amounts.sum(axis=2) <= 0))
    add("failed", "negative_sum", message, ages=age_moves & (amounts.sum(axis=1) <= 0))
    note_zero_latest(cells, cells.open & ~origin_moves & ~cells.empty[:, None] & own)
    return used & origin_moves[..., None] & age_moves[:, None]


@dataclass(frozen=True)
class _LineFit:
    mean: Array
    covariance: Array  # of the log levels: the origins', then the ages'
    dispersion: float
    power: float
    misfit: float  # −2 × the log of the restricted pseudo-likelihood, but for a constant


def _best(amounts: Array, used: Mask, power: float | None) -> _LineFit | None:
    """The fit at this power, or else at the best of 1, 1.05, … 2."""
    if power is not None:
        return _solve(amounts, used, power)
    fits = [_solve(amounts, used, twentieth / 20) for twentieth in range(20, 41)]
    return min(filter(None, fits), key=lambda fit: round(fit.misfit, 8), default=None)


def _solve(amounts: Array, used: Mask, power: float) -> _LineFit | None:
    """Fisher scoring, with the first age's level fixed. None if it does not converge."""
    origins = len(amounts)
    scale = np.abs(amounts[used]).mean()
    amounts = amounts * used / scale
    # The parameters are the origins' log levels, followed by the ages'.
    free = np.concatenate([used.any(axis=1), used.any(axis=0)])
    modelled = free[:origins, None] & free[origins:]
    first_age = origins + free[origins:].argmax()
    free[first_age] = False
    by_age = divide(amounts.sum(axis=0), used.sum(axis=0))
    by_origin = divide(amounts.sum(axis=1), used @ by_age)
    start = np.concatenate([by_origin, by_age])
    logs = np.log(np.where(start > 0, start, 1.0))
    for _ in range(_PASSES):
        mean = np.exp(logs[:origins, None] + logs[origins:])
        weight = mean ** (2 - power) * used
        information = np.block(
            [[np.diag(weight.sum(axis=1)), weight], [weight.T, np.diag(weight.sum(axis=0))]]
        )[np.ix_(free, free)]
        score = (amounts - mean) * mean ** (1 - power) * used
        try:
            inverse = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            return None
        step = inverse @ np.concatenate([score.sum(axis=1), score.sum(axis=0)])[free]
        # Written with `not`, so that a NaN counts as diverging too.
        if not np.abs(logs).max() < 30 or not np.abs(inverse).max() < 1e13:
            return None
        size = np.abs(step).max()
        if size < 1e-11:
            break
        logs[free] += step / max(size, 1.0)
    else:
        return None
    freedom = used.sum() - free.sum()
    squares = ((amounts - mean) ** 2 / mean**power * used).sum()
    dispersion = squares / freedom if freedom else np.nan  # Pearson's estimate of φ
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = inverse * np.nan_to_num(dispersion)
    misfit = freedom * np.log(max(squares, 1e-24)) + power * np.log(mean[used]).sum()
    misfit += np.linalg.slogdet(information)[1]
    return _LineFit(
        mean * modelled * scale, covariance, dispersion * scale ** (2 - power), power, misfit
    )
