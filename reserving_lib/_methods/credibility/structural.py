"""The mixtures that learn the prior's level from the other origins.

Equation numbers are those of Wüthrich and Merz's lecture notes.
"""

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import NonNegative, Positive
from reserving_lib._base.types import Array, divide
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.credibility.mixture import (
    Mixture,
    diagonal,
    has_priors,
    volumes,
)
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle


def _collective(mixture: Mixture, within: Array, between: Array) -> tuple[Array, Array]:
    """The homogeneous mean of (4.178), and the variance of its error."""
    credibility = mixture.credibility(within, between)
    total = credibility.sum(axis=1)
    by_credibility = divide((credibility * mixture.observed).sum(axis=1), total)
    # Where no origin has any credibility, both are their limits as τ goes to 0.
    mean = np.where(total > 0, by_credibility, mixture.mean)
    limit = divide(within, mixture.weight.sum(axis=1))
    variance = np.where(total > 0, divide(between, total), limit)
    return mean, variance


@method
def buhlmann_straub(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    homogeneous: bool = True,
    prior_mean: Positive | None = None,
    delta: NonNegative = 1.0,
    sigma: NonNegative | None = None,
    tau: NonNegative | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Linear credibility between each origin's chain ladder and the mean of all origins.

    An origin's level is its expected ultimate over its prior. The more of its pattern an origin has
    seen, the more its own level counts.

    Parameters
    ----------
    %(triangle)s
    %(priors_or_volumes)s
    homogeneous : bool
        True estimates the mean level, and counts its error. False takes it as known.
    prior_mean : float, optional
        The known mean level, if `homogeneous` is false. Unless given, it is 1 for prior ultimates,
        and otherwise the estimate.
    %(delta)s
    %(within_sigma)s
    tau : float, optional
        The standard deviation of the levels between origins. Unless given, it is estimated by
        (4.200).
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_for_known_pattern)s

    References
    ----------
    %(lecture_notes)s
      Estimator 4.50. The homogeneous total here includes the covariance from the shared mean, which
      their Tables 4.16 and 4.18 leave out.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.buhlmann_straub(paid, exposure=premium)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3179, 235)
    """
    if homogeneous and prior_mean is not None:
        raise ReservingError("prior_mean needs homogeneous = false")
    development = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(development, volumes(development, exposure), delta)
    within = mixture.settled(sigma, mixture.within_variance, "sigma")
    between = mixture.settled(tau, mixture.between_variance(within), "tau")
    credibility = mixture.credibility(within, between)
    mean, mean_variance = _collective(mixture, within, between)
    errors = diagonal(between[:, None] * (1 - credibility))
    if homogeneous:
        # All origins share the mean's error, each as far as it rests on the mean.
        on_mean = 1 - credibility
        errors += on_mean[:, None] * on_mean[..., None] * mean_variance[:, None, None]
    elif prior_mean or has_priors(exposure):
        mean = np.full_like(mean, prior_mean or 1.0)
    else:
        message = "no prior_mean is given, so the estimated mean is taken as known"
        development.cells.notes.add("warning", "mean_estimated", message)
    return Result(
        mixture.fit(
            "buhlmann_straub",
            credibility,
            mixture.level(credibility, mean),
            mixture.uncertainty(within[:, None], errors),
            mean=mean,
            sigma=within**0.5,
            tau=between**0.5,
        )
    )


@method
def kalman(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    prior_mean: Positive | None = None,
    delta: NonNegative = 1.0,
    sigma: NonNegative | None = None,
    tau: NonNegative | None = None,
    drift: NonNegative | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Credibility with a level that takes a random walk from origin to origin.

    An origin's level is its expected ultimate over its prior. Each origin learns from itself and
    from the older ones, and the error follows from the filter's variances.

    Parameters
    ----------
    %(triangle)s
    %(priors_or_volumes)s
    prior_mean : float, optional
        The prior mean of the first origin's level. Unless given, it is the Bühlmann-Straub mean, as
        in the notes' Example 4.70.
    %(delta)s
    %(within_sigma)s
    tau : float, optional
        The prior standard deviation of the first origin's level. Unless given, it is `drift`.
    drift : float, optional
        The standard deviation of a step from one origin's level to the next. Unless given, it is
        estimated by (4.262). That formula subtracts σ² for all origins, where one fewer would be
        unbiased; it is kept because the notes' table uses it.
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_for_known_pattern)s

    References
    ----------
    - Gerber and Jones (1975). Credibility formulas of the updating type. In Credibility: Theory and
      Applications, Academic Press.
    %(lecture_notes)s
      Theorem 4.66.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.kalman(paid, exposure=premium, drift=0.02)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3212, 232)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(development, volumes(development, exposure), delta)
    within = mixture.settled(sigma, mixture.within_variance, "sigma")
    step = mixture.settled(drift, _step_variance(mixture, within), "drift")
    if prior_mean is None:
        between = np.nan_to_num(mixture.between_variance(within)).clip(0)
        start, _ = _collective(mixture, within, between)
    else:
        start = np.full_like(step, prior_mean)

    # The filter starts at (4.250).
    mean = start
    variance = step if tau is None else np.full_like(step, tau**2)
    lines, origins, _ = development.cells.shape
    credibility = np.zeros((lines, origins))
    level = np.zeros((lines, origins))
    errors = np.zeros((lines, origins, origins))
    for i in range(origins):
        gain = mixture.credibility(within, variance)[:, i]  # (4.254)
        mean = mean + gain * (mixture.observed[:, i] - mean)  # (4.251)
        credibility[:, i] = gain
        level[:, i] = mean
        # This is 1 − gain, which would lose its digits under a vague prior.
        kept = np.where(gain > 0, divide(within, mixture.weight[:, i] * variance + within), 1.0)
        with_older_origins = errors[:, i - 1, :i] * kept[:, None]
        errors[:, i, :i] = with_older_origins
        errors[:, :i, i] = with_older_origins
        errors[:, i, i] = variance * kept  # (4.252)
        variance = errors[:, i, i] + step * development.cells.present[:, i]  # (4.256)
    uncertainty = mixture.uncertainty(within[:, None], errors)
    return Result(
        mixture.fit(
            "kalman",
            credibility,
            level,
            uncertainty,
            mean=start,
            sigma=within**0.5,
            drift=step**0.5,
        )
    )


def _step_variance(mixture: Mixture, within: Array) -> Array:
    """δ² of (4.262): the variance of a step of the walk, by line."""
    total = mixture.weight.sum(axis=1)
    share = divide(mixture.weight, total[:, None])
    origin = np.arange(share.shape[1])
    steps_apart = (origin[:, None] - origin).clip(0)
    mean_steps_apart = np.einsum("li,ik,lk->l", share, steps_apart, share)
    excess = mixture.spread(mixture.mean) - divide(mixture.counted.sum(axis=1) * within, total)
    return divide(excess, mean_steps_apart, np.nan)
