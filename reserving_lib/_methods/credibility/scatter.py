"""The variances of the model in `level_errors`, from the triangle. docs/priors.md derives them."""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import ROUNDING, Array, Mask, divide, previous
from reserving_lib._development.link_ratios import note_no_variance
from reserving_lib._development.sigma import complete_variances
from reserving_lib._development.tail import TailSteps
from reserving_lib._methods.credibility.pattern import Pattern

# Taken for the priors' coefficient of variation where too few origins show it.
_USUAL_PRIOR_CV = 0.1
_LEAST_ORIGINS = 3
_LATE_STEPS = 3
# The relative variance of a chain-ladder ultimate beyond which it says nothing of the prior.
_MOST_NOISE = 0.5**2


@dataclass(frozen=True)
class Scatter:
    """Variances for an origin of size 1.

    step: (lines, ages) of the change in amount / share at each step.
    dispersion: (lines,) of the ultimate around its mean.
    sampled: the steps that they and the pattern's errors rest on.
    """

    step: Array
    dispersion: Array
    sampled: Mask
    tail: TailSteps | None


def scatter_of(pattern: Pattern, size: Array) -> Scatter:
    """Estimates the variances. `size` is each origin's expected ultimate."""
    cells = pattern.cells
    share = pattern.paid
    earlier = previous(share)
    sampled = pattern.ratios.counted_for_sigma if pattern.ratios else cells.stepped.copy()
    sampled = sampled & (size > 0)[..., None] & (np.arange(cells.shape[2]) > 0)
    after = cells.values * sampled
    before = previous(cells.values) * sampled

    # An amount is regressed on the next one, and not the other way round, so a zero does no harm.
    if pattern.ratios:
        inverse_factor = divide(before.sum(axis=1), after.sum(axis=1), 1.0)
        freedom = sampled.sum(axis=1) - 1
    else:
        inverse_factor = divide(earlier, share, 1.0)
        freedom = sampled.sum(axis=1)
    residual = before - inverse_factor[:, None] * after
    residual[np.abs(residual) <= ROUNDING * np.abs(after)] = 0.0
    known = freedom > 0
    squares = divide(residual**2, size[..., None]).sum(axis=1) * known
    # What a dispersion of 1 gives a step's residual, if the increments are independent.
    per_dispersion = earlier * np.abs(1 - divide(earlier, share, 1.0))
    dispersion = divide(squares.sum(axis=1), (freedom * known * per_dispersion).sum(axis=1))

    # Mack's σ², in which late ages are extrapolated and tails are stated.
    to_mack = divide(share**2, earlier**3)
    sigma2: Array = divide(squares, freedom * known) * to_mack
    sigma2 = complete_variances(sigma2, known, sampled.any(axis=1), "mack", cells.notes)
    # Mack's rule takes the least of three noisy values, which is too low on average. A fitted tail
    # leans on the last step, so that step gets at least the dispersion of the steps before it.
    late = known & (np.cumsum(known[:, ::-1], axis=1)[:, ::-1] <= _LATE_STEPS)
    late_dispersion = divide((squares * late).sum(1), (freedom * late * per_dispersion).sum(1))
    at_least = late_dispersion[:, None] * per_dispersion * to_mack
    sigma2 = np.where(sampled.any(axis=1) & ~known, np.maximum(sigma2, at_least), sigma2)
    note_no_variance(cells, cells.open.any(axis=1) & ~known.any(axis=1))
    tail = pattern.tail_with_errors(sigma2, divide(sigma2, before.sum(axis=1)))
    if tail:
        sigma2 = np.where(cells.in_tail, tail.variance, sigma2)
    squares = divide(sigma2, to_mack)
    if tail and cells.borrowing.any():
        lent = divide(squares.sum(axis=1), (per_dispersion * (squares > 0)).sum(axis=1))
        dispersion = np.where(cells.borrowing, lent, dispersion)
    # A given pattern, or a factor set by hand, may reach where no amount has been.
    unseen = ~sampled.any(axis=1) & ~(cells.in_tail & bool(tail))
    squares = np.where(unseen, dispersion[:, None] * per_dispersion, squares)
    return Scatter(divide(squares, earlier**2), dispersion, sampled, tail)


def prior_variances(
    pattern: Pattern, prior: Array, noise: Array, cv: float | None, correlation: float | None
) -> tuple[Array, Array]:
    """By line: the relative variance of each prior's own error, and of the error that all share.

    noise: the variance of each origin's chain-ladder ultimate around its true mean.
    """
    if cv is not None:
        shared_part = correlation or 0.0
        own = np.full(len(prior), cv**2 * (1 - shared_part))
        return own, np.full(len(prior), cv**2 * shared_part)
    cells = pattern.cells
    counted = (prior > 0) & (pattern.to_date > 0)
    # How far the chain ladder's ultimate lies from the prior, as a share of the prior.
    gap = divide(cells.latest, pattern.to_date * prior, 1.0) - 1
    gap[np.abs(gap) <= ROUNDING] = 0.0
    noise = divide(noise, prior**2)
    # The moments of DerSimonian and Laird (1986), with weights that do not favour one exact origin.
    # An origin that has paid next to nothing has a wild gap, whose noise is not known well enough
    # to be taken off.
    informative = counted & (noise < _MOST_NOISE)
    weight = informative / (noise + (_USUAL_PRIOR_CV / 2) ** 2)
    weight = divide(weight, weight.sum(axis=1, keepdims=True))
    mean = (weight * gap).sum(axis=1)
    spread = (weight * (gap - mean[:, None]) ** 2).sum(axis=1)
    in_spread = weight * (1 - weight)  # the share of each origin's variance that the spread holds
    own = divide(spread - (in_spread * noise).sum(axis=1), in_spread.sum(axis=1)).clip(0)
    # One mean shows the shared error. Chance is taken off twice, since cutting at 0 adds a bias.
    by_chance = (weight**2 * (noise + own[:, None])).sum(axis=1)
    shared = (mean**2 - 2 * by_chance).clip(0)

    few = informative.sum(axis=1) < _LEAST_ORIGINS
    cells.notes.add(
        "warning",
        "prior_cv_assumed",
        f"too few origins show how good the priors are, so prior_cv is taken as {_USUAL_PRIOR_CV}",
        lines=few & (cells.present & (prior > 0)).any(axis=1),
    )
    own = np.where(few, _USUAL_PRIOR_CV**2, own)
    shared = shared * ~few
    if correlation is None:
        return own, shared
    total = own + shared
    return total * (1 - correlation), total * correlation
