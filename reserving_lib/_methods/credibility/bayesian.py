"""The mixtures whose weight follows from how uncertain the prior and the payments are.

Equation numbers are those of Wüthrich and Merz's lecture notes. Variances are relative to the
squared prior, and by line.
"""

from typing import Literal

import numpy as np

from reserving_lib._base.options import NonNegative, Positive
from reserving_lib._base.types import Array, divide
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.credibility.mixture import Mixture, diagonal, prior_ultimates
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.cellwise import KNOWN_PATTERN, GivenUncertainty
from reserving_lib._results.result import Result
from reserving_lib._results.uncertainty import Split, same_origin_blocks
from reserving_lib._triangles.triangle import Triangle

Msep = Literal["conditional", "unconditional"]


def _variances(
    mixture: Mixture, prior_cv: float | None, process_cv: float | None
) -> tuple[Array, Array]:
    """The squares of both, given or estimated around the prior."""
    within = mixture.settled(process_cv, mixture.within_variance, "process_cv")
    between = mixture.settled(prior_cv, mixture.between_variance(within, 1.0), "prior_cv")
    return between, within


def _linear(
    name: str,
    mixture: Mixture,
    between: Array,
    within: Array,
    *,
    conditional: bool = False,
    separable: bool = True,
    **lines: Array,
) -> Result:
    """The result of linear credibility, from the variances between and within origins.

    conditional: the variances grow with the estimated level, and not with the prior.
    separable: whether the error is split into process and estimation error.
    lines: the parameters to publish.
    """
    credibility = mixture.credibility(within, between)
    level = mixture.level(credibility)
    scale = np.abs(level) if conditional else 1.0
    errors = diagonal(between[:, None] * (1 - credibility) * scale)
    uncertainty = mixture.uncertainty(within[:, None] * scale, errors, separable)
    return Result(mixture.fit(name, credibility, level, uncertainty, **lines))


def _timing_variance(mixture: Mixture, alpha: float | None) -> Array:
    """1 / (1 + α): the relative variance of the payments' timing, given the ultimate."""
    if alpha is not None:
        return np.full(len(mixture.prior), 1 / (1 + alpha))
    return mixture.settled(None, mixture.within_variance, "alpha")


@method
def optimal_credibility(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    prior_cv: NonNegative | None = None,
    process_cv: NonNegative | None = None,
    alpha: Positive | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The mixture of chain ladder and Bornhuetter-Ferguson with the least MSEP.

    Given the ultimate, the share that is paid by an age has the distribution Beta(αβ, α(1 − β)),
    where β is the pattern's share. The mean square error of prediction (MSEP) is unconditional.

    Parameters
    ----------
    %(triangle)s
    %(prior_ultimates)s
    %(prior_cv)s
    %(process_cv)s
    %(alpha)s
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_for_known_pattern)s
        The table `parameters` has each origin's `credibility`, the weight of the chain ladder.

    References
    ----------
    %(mack_2000)s
    %(lecture_notes)s
      Corollaries 4.16 and 4.17.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_priors)s
    >>> result = rl.optimal_credibility(paid, exposure=priors, prior_cv=0.05, alpha=600)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3200, 172)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(development, prior_ultimates(development, exposure))
    prior, process = _variances(mixture, prior_cv, process_cv)
    if prior_cv is None:
        # In this model the prior's error counts twice in what the origins show around it.
        prior = prior / 2
    scatter = _timing_variance(mixture, alpha)
    within = (1 + prior + process) * scatter  # (4.52), with (4.53)
    between = 2 * prior + process - within  # the denominator of t in (4.41)
    message = "alpha leaves the payments no credibility, so this is Bornhuetter-Ferguson"
    development.cells.notes.add("warning", "no_credibility", message, lines=between < 0)
    lines = {
        "prior_cv": prior**0.5,
        "process_cv": process**0.5,
        "alpha": divide(1, scatter, np.nan) - 1,
    }
    return _linear(
        "optimal_credibility",
        mixture,
        between.clip(0),
        within,
        conditional=False,
        separable=True,
        **lines,
    )


@method
def gogol(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    prior_cv: NonNegative | None = None,
    process_cv: NonNegative | None = None,
    alpha: Positive | None = None,
    msep: Msep = "conditional",
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """A log-normal ultimate, and log-normal payments given it: credibility on a log scale.

    The ultimate is a weighted geometric mean of the prior and the chain ladder's ultimate.

    Parameters
    ----------
    %(triangle)s
    %(prior_ultimates)s
    %(prior_cv)s
    %(process_cv)s
    %(alpha)s
    msep : {"conditional", "unconditional"}
        Whether the error is conditional on the latest payments, (4.84), or averaged over them,
        (4.90).
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_for_known_pattern)s
        The error is not split into process and estimation error.

    References
    ----------
    - Gogol (1993). Using expected loss ratios in reserving. Insurance: Mathematics and Economics
      12, 297-299.
    %(lecture_notes)s
      Estimator 4.23.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_priors)s
    >>> result = rl.gogol(paid, exposure=priors, prior_cv=0.05)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3141, 241)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    cells = development.cells
    mixture = Mixture(development, prior_ultimates(development, exposure))
    prior, process = _variances(mixture, prior_cv, process_cv)
    scatter = _timing_variance(mixture, alpha)
    paid = development.to_date
    informative = mixture.counted & (cells.latest > 0)
    cells.notes.add(
        "warning",
        "not_positive",
        "an amount of zero or less has no logarithm, so the origin rests on its prior alone",
        origins=cells.open & mixture.counted & ~informative,
    )
    # The variances of the log ultimate, σ² of (4.82), and of the log payments, τ² of (4.62).
    spread = np.log1p(prior + process)[:, None]
    noise = np.log1p(divide((1 - paid).clip(0), paid).clip(0) * scatter[:, None])
    credibility = divide(spread, spread + noise, 1.0) * informative
    observed = np.where(informative, mixture.observed, 1.0)
    ultimate = mixture.prior * (observed * np.exp(noise / 2)) ** credibility  # (4.83)
    # The level whose unpaid share is this ultimate's reserve.
    level = np.where(informative & (paid < 1), divide(ultimate - cells.latest, 1 - paid), ultimate)
    if msep == "conditional":
        squared_ultimate = ultimate**2  # (4.84)
    else:
        squared_ultimate = mixture.prior**2 * np.exp(credibility * spread)  # (4.90)
    reserved = divide((cells.reserve_weights * development.step[:, None]).sum(axis=2), 1 - paid)
    variance = squared_ultimate * np.expm1((1 - credibility) * spread) * reserved**2
    reason = f"{KNOWN_PATTERN}, and no split of its MSEP"
    uncertainty = GivenUncertainty(Split(same_origin_blocks(variance[:, None, None])), reason)
    lines = {
        "prior_cv": prior**0.5,
        "process_cv": process**0.5,
        "alpha": divide(1, scatter, np.nan) - 1,
    }
    return Result(development.fit("gogol", level, uncertainty, lines, {"credibility": credibility}))


@method
def poisson_gamma(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    prior_cv: NonNegative | None = None,
    process_cv: NonNegative | None = None,
    msep: Msep = "conditional",
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Over-dispersed Poisson increments around a gamma-distributed level.

    The level's posterior mean is a credibility mixture of the prior and the chain ladder's
    ultimate.

    Parameters
    ----------
    %(triangle)s
    %(prior_ultimates)s
    %(prior_cv)s
    %(process_cv)s
    msep : {"conditional", "unconditional"}
        Whether the error is conditional on the payments, (4.115), or averaged over them, (4.117).
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_for_known_pattern)s

    References
    ----------
    - Verrall (2004). A Bayesian generalized linear model for the Bornhuetter-Ferguson method of
      claims reserving. North American Actuarial Journal 8/3, 67-89.
    %(lecture_notes)s
      Estimator 4.30.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_priors)s
    >>> result = rl.poisson_gamma(paid, exposure=priors)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3168, 255)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(development, prior_ultimates(development, exposure))
    prior, process = _variances(mixture, prior_cv, process_cv)
    return _linear(
        "poisson_gamma",
        mixture,
        prior,
        process,
        conditional=msep == "conditional",
        prior_cv=prior**0.5,
        process_cv=process**0.5,
    )


@method
def exponential_dispersion(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    prior_cv: NonNegative | None = None,
    process_cv: NonNegative | None = None,
    delta: NonNegative = 1.0,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Any exponential dispersion family with its conjugate prior.

    All these families give the same credibility mixture of the prior and the chain ladder's
    ultimate. The error is unconditional, (4.156).

    Parameters
    ----------
    %(triangle)s
    %(prior_ultimates)s
    %(prior_cv)s
    %(process_cv)s
        It is that of an origin whose prior is the mean one.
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
    %(lecture_notes)s
      Estimator 4.39.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_priors)s
    >>> result = rl.exponential_dispersion(paid, exposure=priors)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3167, 243)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(development, prior_ultimates(development, exposure), delta)
    prior, process = _variances(mixture, prior_cv, process_cv)
    return _linear(
        "exponential_dispersion",
        mixture,
        prior,
        process,
        prior_cv=prior**0.5,
        process_cv=process**0.5,
    )


@method
def dirichlet(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    prior_cv: NonNegative | None = None,
    process_cv: NonNegative | None = None,
    alpha: Positive | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Credibility where each origin draws its own pattern from a Dirichlet distribution.

    The increments' variance is proportional to their mean, and the level may be random too. With k
    = (1 + prior_cv²) / (1 + α), (4.239) makes this Bühlmann-Straub with σ² = process_cv² + k and τ²
    = prior_cv² − k. So the credibility can be negative: what is paid early is not paid later.

    Parameters
    ----------
    %(triangle)s
    %(prior_ultimates)s
    %(prior_cv)s
        0 gives the model of the lecture notes.
    process_cv : float, optional
        The coefficient of variation that the ultimate would have if its mean were known. Unless
        given, it takes the scatter of the increments that a given `alpha` leaves, and is 0 without
        `alpha`.
    alpha : float, optional
        The sum of the Dirichlet parameters: the larger it is, the more alike the origins' patterns
        are. Unless given, the pattern takes all the scatter of the increments that a given
        `process_cv` leaves.
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_for_known_pattern)s

    References
    ----------
    - Hesselager and Witting (1988). A credibility model with random fluctuations in delay
      probabilities for the prediction of IBNR claims. ASTIN Bulletin 18, 79-90.
    %(lecture_notes)s
      Model 4.62.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_priors)s
    >>> result = rl.dirichlet(paid, exposure=priors)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3168, 253)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(development, prior_ultimates(development, exposure))
    # The scatter within origins is that of the process plus that of the pattern. It is estimated
    # unless both are given.
    both_given = alpha is not None and process_cv is not None
    within = mixture.settled(process_cv if both_given else None, mixture.within_variance, "alpha")
    # This becomes the docstring's k.
    if alpha is None:
        of_pattern = (within - (process_cv or 0) ** 2).clip(0)
    else:
        of_pattern = np.full_like(within, 1 / (1 + alpha))
    all_within = within + of_pattern if both_given else within
    prior_estimate = mixture.between_variance(all_within, 1.0) + of_pattern
    prior = mixture.settled(prior_cv, prior_estimate, "prior_cv")
    if alpha is not None:
        of_pattern = of_pattern * (1 + prior)
    if process_cv is None:
        process = (within - of_pattern).clip(0)
    else:
        process = np.full_like(within, process_cv**2)
    # Past a share of 1 the covariances of (4.239) would be none.
    least_between = -(process + of_pattern) / development.paid.max(axis=1).clip(1) * (1 - 1e-9)
    between = np.maximum(prior - of_pattern, least_between)
    return _linear(
        "dirichlet",
        mixture,
        between,
        process + of_pattern,
        separable=False,
        prior_cv=prior**0.5,
        process_cv=process**0.5,
        alpha=divide(1 + prior, of_pattern, np.nan) - 1,
    )
