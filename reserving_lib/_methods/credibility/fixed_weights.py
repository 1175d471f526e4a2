"""The mixtures whose weight is a rule, and is not estimated.

Equation numbers are those of Wüthrich and Merz's lecture notes.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np

from reserving_lib._base.options import Count, Range, Share, Whole
from reserving_lib._base.types import Array, divide
from reserving_lib._development.exposure import Exposure, aligned, positive_where_claims
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import note_zero_latest
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.credibility.level_errors import LevelErrors, Prior
from reserving_lib._methods.credibility.mixture import Mixture
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._methods.credibility.priors import (
    ByLineAndOrigin,
    LossRatio,
    Priors,
    Trend,
    at_todays_rates,
    priors_of,
    to_newest,
)
from reserving_lib._results.fit import Fit
from reserving_lib._results.result import Result
from reserving_lib._results.uncertainty import Uncertainty
from reserving_lib._triangles.triangle import Triangle

PriorCv = Annotated[float, Range(0, 2)] | None


@method
def bornhuetter_ferguson(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    loss_ratio: LossRatio = None,
    trend: Trend = 0.0,
    rate_index: ByLineAndOrigin | None = None,
    older_than: Whole | None = None,
    prior_cv: PriorCv = None,
    prior_correlation: Share | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The unpaid share of a prior ultimate, whatever has been paid.

    If the pattern expects the share β to be paid by an origin's age, its reserve is (1 − β) times
    its prior ultimate. The errors are those of the payments, the pattern and the prior.

    Parameters
    ----------
    %(triangle)s
    %(prior_sources)s
    %(prior_errors)s
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result)s
        The table `parameters` has the `prior_cv` and `prior_correlation` that were used.

    References
    ----------
    - Bornhuetter and Ferguson (1972). The actuary and IBNR. Proceedings of the CAS LIX, 181-195.
    %(lecture_notes)s
      Estimator 2.10.
    - Alai, Merz and Wüthrich (2009). The errors here have a variance for each age, where theirs
      have one dispersion; see docs/priors.md.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.bornhuetter_ferguson(paid, exposure=premium, loss_ratio=0.72, prior_cv=0.05)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3061, 262)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    priors = priors_of(
        development, exposure, development.cells.open, loss_ratio, trend, rate_index, older_than
    )
    prior = Prior(priors.real, prior_cv, prior_correlation)
    return _iterated("bornhuetter_ferguson", development, priors, prior, 1)


@method
def benktander(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    iterations: Count = 2,
    loss_ratio: LossRatio = None,
    trend: Trend = 0.0,
    rate_index: ByLineAndOrigin | None = None,
    older_than: Whole | None = None,
    prior_cv: PriorCv = None,
    prior_correlation: Share | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Bornhuetter-Ferguson, repeated with its own ultimate as the prior.

    Each repetition moves the reserve from that of `bornhuetter_ferguson` toward the chain ladder's.
    The errors follow the same model as there.

    Parameters
    ----------
    %(triangle)s
    %(prior_sources)s
    iterations : int
        How often Bornhuetter-Ferguson is applied. 1 is that method itself, 2 is Benktander-Hovinen,
        and many give the chain ladder.
    %(prior_errors)s
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result)s

    References
    ----------
    %(mack_2000)s
    %(lecture_notes)s
      Theorem 4.5.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_priors)s
    >>> result = rl.benktander(paid, exposure=priors)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3198, 306)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    priors = priors_of(
        development, exposure, development.cells.open, loss_ratio, trend, rate_index, older_than
    )
    prior = Prior(priors.real, prior_cv, prior_correlation)
    return _iterated("benktander", development, priors, prior, iterations)


def _iterated(name: str, pattern: Pattern, priors: Priors, prior: Prior, iterations: int) -> Result:
    """Bornhuetter-Ferguson's (2.18), applied so many times as in (4.9)."""
    pattern.require(priors.real > 0)
    mixture = Mixture(pattern, priors.real)
    pattern.cells.notes.add(
        "failed",
        "diverges",
        "the pattern is at 2 or more, so the iteration moves away from the chain ladder",
        origins=pattern.cells.open & (pattern.to_date >= 2) & (iterations > 1),
    )

    def credibility(share: Array) -> Array:
        """The chain ladder's weight in the prior of the last iteration, by (4.11)."""
        return (1 - (1 - share) ** (iterations - 1)) * (priors.real > 0)

    def weights(share: Array, after: int) -> Array:
        own = credibility(share)[..., None]
        return own * np.eye(share.shape[1]) + (1 - own) * priors.weights(share, after)

    credibility_today = credibility(pattern.to_date) * mixture.counted
    level = mixture.level(credibility_today)
    errors = LevelErrors(pattern, level * priors.real, prior, weights)
    fit = mixture.fit(name, credibility_today, level, errors)
    return Result(_with_prior(fit, priors.nominal, errors))


def fit_with_errors(
    name: str, pattern: Pattern, level: Array, prior: Array, errors: LevelErrors
) -> Fit:
    """The fit that spreads `level` over the pattern. `prior` is in nominal money."""
    fit = pattern.fit(name, level, errors, origins={"level": level})
    return _with_prior(fit, prior, errors)


def _with_prior(fit: Fit, prior: Array, errors: LevelErrors) -> Fit:
    estimates = {"prior_cv": errors.prior_cv, "prior_correlation": errors.prior_correlation}
    fit.parameters = replace(fit.parameters, lines={**fit.parameters.lines, **estimates})
    fit.prior = prior
    return fit


@method
def cape_cod(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    decay: Share = 1.0,
    trend: Trend = 0.0,
    rate_index: ByLineAndOrigin | None = None,
    prior_cv: PriorCv = None,
    prior_correlation: Share | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Bornhuetter-Ferguson with a loss ratio from the data: payments over used-up volume.

    An origin's used-up volume is its volume times the share that the pattern expects to be paid by
    its age. The errors follow the model of `bornhuetter_ferguson`.

    Parameters
    ----------
    %(triangle)s
    %(volumes)s
    decay : float
        In an origin's loss ratio, the weight of an origin that is one year away. 1 gives all
        origins one loss ratio, and 0 gives the chain ladder.
    trend : float
        The yearly rise in claims for the same risks; 0.03 is 3 %.
    rate_index : dict, optional
        The level of premium rates by origin, or by line and origin.
    prior_cv : float, optional
        How far the origins' true loss ratios lie apart, as a coefficient of variation. Unless
        given, it is estimated.
    prior_correlation : float, optional
        The correlation between any two origins' true loss ratios. What they share is estimated with
        the loss ratio, and so adds no error. Unless given, it is estimated together with
        `prior_cv`, or is 0 if `prior_cv` is given.
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result)s
        The table `parameters` has each origin's `loss_ratio`.

    References
    ----------
    %(lecture_notes)s
      Estimator 4.10.
    - Gluck (1997). Balancing development and trend in loss reserve analysis. This has the decay and
      the trend.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.cape_cod(paid, exposure=premium, decay=0.75)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3206, 294)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    cells = development.cells
    given = aligned(exposure, "volume", cells, cells.present)
    positive_where_claims(given, "volume", cells, cells.present)
    development.require(given > 0)
    volume = development.real(at_todays_rates(cells, given, trend, rate_index))
    years = np.arange(cells.shape[1]) / cells.origins_per_year
    # Rows are the origins that count, each with its claims trended as in Gluck (1997).
    near = decay ** np.abs(years - years[:, None]) * to_newest(cells, trend)[:, None]
    used_up = (volume * development.to_date) @ near
    message = "no volume is used up by this age, so there is no loss ratio"
    cells.notes.add(
        "failed", "no_loss_ratio", message, origins=cells.open & (volume > 0) & (used_up == 0)
    )
    ratio = divide(cells.latest @ near, used_up)  # (4.32), with weights
    level = ratio * volume

    def weights(share: Array, after: int) -> Array:
        per_amount = divide(volume, (volume * share) @ near)
        return per_amount[..., None] * near.T * (share * (volume > 0))[:, None]

    # A decay draws each level toward its own origin, and would hide how far the origins lie apart.
    overall = divide(cells.latest.sum(axis=1), (volume * development.to_date).sum(axis=1))
    prior = Prior((overall[:, None] * volume).clip(0), prior_cv, prior_correlation)
    errors = LevelErrors(development, level, prior, weights)
    fit = fit_with_errors("cape_cod", development, level, development.nominal(level), errors)
    own_ratio = ratio * divide(volume, development.real(given), 1.0)
    fit.parameters = replace(fit.parameters, origins={"loss_ratio": own_ratio, "level": level})
    return Result(fit)


@method
def poisson(
    triangle: Triangle,
    *,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Independent Poisson increments with mean μ·γ, for claim counts or amounts.

    The likelihood is highest at the chain ladder's pattern γ and ultimates μ, so the reserve is the
    chain ladder's. `glm` has the same reserve, with a standard error.

    Parameters
    ----------
    %(triangle)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result_without_errors)s
        The table `parameters` has `mu` by origin and `gamma` by age.

    References
    ----------
    %(lecture_notes)s
      Estimator 2.14 and Lemma 2.16.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    >>> result = rl.poisson(paid)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"])
    3225
    """
    development = Pattern(triangle, None, selection, tail, inflation, multiplied=True)
    cells = development.cells
    note_zero_latest(cells, cells.open & (cells.latest == 0) & ~cells.empty[:, None])
    cells.notes.add(
        "warning",
        "negative_increment",
        "a Poisson increment cannot be negative; the estimates solve the same equations",
        cells=cells.increments < 0,
    )
    message = "the pattern is still 0 at this age, so the origin's amount gives no ultimate"
    stuck = cells.open & (development.to_date == 0) & (cells.latest != 0)
    cells.notes.add("failed", "no_factor", message, origins=stuck)
    level = divide(cells.latest, development.to_date)
    reason = (
        "the lecture notes give this model no MSEP or CDR; glm has the same reserve and an MSEP"
    )
    fit = development.fit("poisson", level, Uncertainty(reason), origins={"mu": level})
    fit.parameters = replace(fit.parameters, ages={"gamma": development.step})
    return Result(fit)
