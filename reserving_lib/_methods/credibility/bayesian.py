"""The mixtures whose weight follows from how uncertain the prior and the payments are."""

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
    return mixture.settled(prior_cv, mixture.between_variance(within, 1.0), "prior_cv"), within


def _linear(
    name: str,
    mixture: Mixture,
    between: Array,
    within: Array,
    *,
    conditional: bool = False,
    apart: bool = True,
    **lines: Array,
) -> Result:
    credibility = mixture.credibility(within, between)
    level = mixture.level(credibility)
    scale = np.abs(level) if conditional else 1.0
    errors = diagonal(between[:, None] * (1 - credibility) * scale)
    uncertainty = mixture.uncertainty(within[:, None] * scale, errors, apart)
    return Result(mixture.fit(name, credibility, level, uncertainty, **lines))


def _scatter(mixture: Mixture, alpha: float | None) -> Array:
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

    Given the ultimate, the paid share is Beta(αβ, α(1 − β)). Mack (2000), as Corollaries 4.16 and
    4.17 of Wüthrich and Merz's lecture notes. The MSEP is unconditional.

    prior_cv: the coefficient of variation of the prior ultimate.
    process_cv: that of the ultimate, if its mean were known.
    alpha: how closely the payments follow the pattern.
    pattern: as in `bornhuetter_ferguson`.

    Those of the first three that are not given come from the Bühlmann-Straub estimators.
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(found, prior_ultimates(found, exposure))
    prior, process = _variances(mixture, prior_cv, process_cv)
    # In this model the prior's error counts twice in what the origins show around it.
    prior = prior / 2 if prior_cv is None else prior
    scatter = _scatter(mixture, alpha)
    within = (1 + prior + process) * scatter
    between = 2 * prior + process - within
    message = "alpha leaves the payments no credibility, so this is Bornhuetter-Ferguson"
    found.cells.notes.add("warning", "no_credibility", message, lines=between < 0)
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
        apart=True,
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

    Gogol (1993), as Estimator 4.23 of Wüthrich and Merz's lecture notes.

    prior_cv, process_cv, alpha, pattern: as in `optimal_credibility`.
    msep: "conditional" on the latest payments, (4.84), or "unconditional", (4.90).
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    cells, mixture = found.cells, Mixture(found, prior_ultimates(found, exposure))
    prior, process = _variances(mixture, prior_cv, process_cv)
    scatter, paid = _scatter(mixture, alpha), found.to_date
    informative = mixture.counted & (cells.latest > 0)
    cells.notes.add(
        "warning",
        "not_positive",
        "an amount of zero or less has no logarithm, so the origin rests on its prior alone",
        origins=cells.open & mixture.counted & ~informative,
    )
    spread = np.log1p(prior + process)[:, None]
    noise = np.log1p(divide((1 - paid).clip(0), paid).clip(0) * scatter[:, None])
    credibility = divide(spread, spread + noise, 1.0) * informative
    observed = np.where(informative, mixture.observed, 1.0)
    ultimate = mixture.prior * (observed * np.exp(noise / 2)) ** credibility
    level = np.where(informative & (paid < 1), divide(ultimate - cells.latest, 1 - paid), ultimate)
    squared = (
        ultimate**2 if msep == "conditional" else mixture.prior**2 * np.exp(credibility * spread)
    )
    reserved = divide((cells.reserve_weights * found.step[:, None]).sum(axis=2), 1 - paid)
    variance = squared * np.expm1((1 - credibility) * spread) * reserved**2
    reason = f"{KNOWN_PATTERN}, and no split of its MSEP"
    uncertainty = GivenUncertainty(Split(same_origin_blocks(variance[:, None, None])), reason)
    lines = {
        "prior_cv": prior**0.5,
        "process_cv": process**0.5,
        "alpha": divide(1, scatter, np.nan) - 1,
    }
    return Result(found.fit("gogol", level, uncertainty, lines, {"credibility": credibility}))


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

    Verrall (2004), as Estimator 4.30 of Wüthrich and Merz's lecture notes.

    prior_cv, process_cv, pattern: as in `optimal_credibility`.
    msep: "conditional" on the payments, (4.115), or "unconditional", (4.117).
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(found, prior_ultimates(found, exposure))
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

    Wüthrich and Merz's lecture notes, Estimator 4.39. The MSEP is unconditional, (4.156).

    prior_cv, process_cv, pattern: as in `optimal_credibility`; `process_cv` is that of an origin
        with the mean prior.
    delta: an origin's relative variance falls with its prior to this power.
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(found, prior_ultimates(found, exposure), delta)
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

    Hesselager and Witting (1988), as Model 4.62 of Wüthrich and Merz's lecture notes, with
    increments whose variance is proportional to their mean, and a level that may be random too.
    With k = (1 + prior_cv²) / (1 + α), (4.239) makes this Bühlmann-Straub with σ² = process_cv² + k
    and τ² = prior_cv² − k. So the weight can be negative: what is paid early is not paid later.

    prior_cv, process_cv, pattern: as in `optimal_credibility`. `prior_cv = 0` is the notes' model.
    alpha: the sum of the Dirichlet parameters. Unless given, the pattern takes all the variation
        within origins that a given `process_cv` leaves.
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    mixture = Mixture(found, prior_ultimates(found, exposure))
    both = None not in (alpha, process_cv)
    seen = mixture.settled(process_cv if both else None, mixture.within_variance, "alpha")
    shift = (seen - (process_cv or 0) ** 2).clip(0) if alpha is None else 0 * seen + 1 / (1 + alpha)
    shown = mixture.between_variance(seen + shift * both, 1.0)
    prior = mixture.settled(prior_cv, shown + shift, "prior_cv")
    shift = shift if alpha is None else shift * (1 + prior)
    process = (seen - shift).clip(0) if process_cv is None else 0 * seen + process_cv**2
    # Past a share of 1 the covariances of (4.239) would be none.
    between = np.maximum(
        prior - shift, -(process + shift) / found.paid.max(axis=1).clip(1) * (1 - 1e-9)
    )
    return _linear(
        "dirichlet",
        mixture,
        between,
        process + shift,
        apart=False,
        prior_cv=prior**0.5,
        process_cv=process**0.5,
        alpha=divide(1 + prior, shift, np.nan) - 1,
    )
