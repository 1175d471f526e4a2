"""The Poisson-gamma model with an unknown pattern."""

from typing import Annotated

import numpy as np

from reserving_lib._base.options import Positive, Range, Whole
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._methods.checking import method
from reserving_lib._methods.credibility.mixture import Mixture, prior_ultimates
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.cellwise import NO_CDR, GivenUncertainty, reserved_noise
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._results.uncertainty import Split, same_origin_blocks
from reserving_lib._triangles.triangle import Triangle

_CHAINS = 20
_CONVERGED = 1.05


@method
def bayesian_poisson_gamma(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    prior_cv: Positive | None = None,
    dispersion: Positive | None = None,
    alpha: Positive = 1.0,
    pattern: GivenPattern = None,
    draws: Annotated[int, Range(200, 1_000_000)] = 20_000,
    seed: Whole = 0,
    inflation: Inflation | None = None,
) -> Result:
    """`poisson_gamma` with a Dirichlet prior on the pattern, by Gibbs sampling.

    The increments are Poisson in units of the dispersion. The pattern is estimated together with
    the levels, so the error covers it.

    Parameters
    ----------
    %(triangle)s
    %(prior_ultimates)s
    %(prior_cv)s
    dispersion : float, optional
        An increment's variance over its mean; 1 for numbers of claims. Unless given, it is
        estimated.
    alpha : float
        The sum of the Dirichlet parameters: the larger it is, the more the prior pattern counts.
    pattern : list or dict, optional
        The mean of the pattern's prior, written as in `bornhuetter_ferguson`. Unless given, every
        age has the same share.
    draws : int
        The number of draws that are kept, over 20 chains. Half as many again are discarded first.
    %(seed)s
    %(inflation)s

    Returns
    -------
    %(result_without_cdr)s
        In the table `parameters`, `r_hat` is the largest split R̂ of any level or share, which is
        near 1 if the chains have converged. `monte_carlo_se` is the sampling error of the line's
        reserve.

    References
    ----------
    %(lecture_notes)s
      Model 4.44.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_priors)s
    >>> result = rl.bayesian_poisson_gamma(paid, exposure=priors, prior_cv=0.05)
    >>> round(result.total().to_pylist()[0]["reserve"], -2)
    3100.0
    """
    development = Pattern(triangle, pattern, None, None, inflation)
    cells = development.cells
    mixture = Mixture(development, prior_ultimates(development, exposure), 1.0)
    lines, origins, ages = cells.shape
    typical = divide(mixture.prior.sum(axis=1), (mixture.prior > 0).sum(axis=1))
    # `unit` is the dispersion: the amount that the Poisson model counts as one.
    if dispersion is None:
        within = mixture.settled(None, mixture.within_variance, "dispersion")
        # Without any noise the sampler's counts would overflow.
        unit = np.maximum(within, 1e-9) * typical
    else:
        # The option replaces the estimate, whose notes on the pattern still apply.
        unit = mixture.settled(1.0, mixture.within_variance, "dispersion") * dispersion
    between = mixture.between_variance(divide(unit, typical), 1.0)
    between = mixture.settled(prior_cv, between, "prior_cv").clip(1e-9)
    used = cells.stepped & (mixture.prior > 0)[..., None]
    counts = divide(cells.increments * used, unit[:, None, None])
    message = "a Poisson model cannot take a negative sum of increments"
    cells.notes.add("failed", "negative_sum", message, origins=counts.sum(axis=2) < -1e-9)
    cells.notes.add("failed", "negative_sum", message, ages=counts.sum(axis=1) < -1e-9)
    cells.notes.add(
        "failed",
        "pattern_not_rising",
        "the pattern falls",
        ages=(development.step < 0) & (pattern is not None),
    )

    expected = np.zeros(cells.shape)
    estimation = np.zeros((lines, origins, origins))
    flow_variances = np.zeros((lines + 1, cells.horizon))  # the last row is the total's
    mean_share = np.zeros((lines, ages))
    r_hat = np.full(lines, np.nan)
    sampling_error = np.full(lines, np.nan)
    for line in np.flatnonzero(~cells.notes.failed & (typical > 0)):
        rows = np.flatnonzero(mixture.prior[line])
        columns = np.arange(cells.final_age[line] + 1)
        grid = np.ix_(rows, columns)
        start = development.step[line, columns].clip(0)
        is_flat = pattern is None and not cells.borrowing[line]
        prior_share = np.full(len(columns), 1 / len(columns)) if is_flat else start
        level, share = _sample(
            counts[line][grid],
            used[line][grid],
            shape=1 / between[line],
            mean=mixture.prior[line, rows] / unit[line],
            prior=alpha * prior_share,
            start=start / start.sum(),
            steps=draws // _CHAINS,
            seed=seed,
        )
        r_hat[line] = max(_split_r_hat(level), _split_r_hat(share))
        # From here on, each row is one draw of any chain.
        level = unit[line] * level.reshape(-1, len(rows))
        share = share.reshape(-1, len(columns))
        expected[line][grid] = level.T @ share / len(level)
        mean_share[line, columns] = share.mean(axis=0)
        weights = cells.reserve_weights[line][grid]
        reserves = level * (share @ cells.mean_weights[line][grid].T)
        estimation[line][np.ix_(rows, rows)] = np.cov(reserves, rowvar=False)
        by_chain = reserves.sum(axis=1).reshape(-1, _CHAINS).mean(axis=0)
        sampling_error[line] = by_chain.std(ddof=1) / _CHAINS**0.5
        for ahead in range(cells.horizon):
            due = weights * (cells.periods[line][grid] == ahead + 1)
            flow_variances[line, ahead] = ((level @ due) * share).sum(axis=1).var()
    noise = reserved_noise(cells, expected, unit[:, None, None] * expected)
    flow_variances[:-1] += cells.by_period(noise).sum(axis=1)
    flow_variances[-1] = flow_variances.sum(axis=0)
    message = f"R̂ is above {_CONVERGED}, so the chains have not converged; take more draws"
    cells.notes.add("warning", "not_converged", message, lines=r_hat > _CONVERGED)
    process = noise.sum(axis=2)
    split = Split.of(same_origin_blocks(process[:, None, None]), estimation[:, None, :, None])
    estimates = {
        "prior_cv": between**0.5,
        "dispersion": unit,
        "r_hat": r_hat,
        "monte_carlo_se": sampling_error,
    }
    return Result(
        Fit(
            "bayesian_poisson_gamma",
            cells,
            expected,
            GivenUncertainty(split, NO_CDR, flow_variances),
            Development(mean_share.cumsum(axis=1)),
            Parameters(lines=estimates, origins={"level": expected.sum(axis=2)}),
            expected_to_date=(expected * ~cells.future).sum(axis=2),
        )
    )


def _sample(
    counts: Array,
    seen: Mask,
    *,
    shape: float,
    mean: Array,
    prior: Array,
    start: Array,
    steps: int,
    seed: int,
) -> tuple[Array, Array]:
    """Levels and shares, each (steps, chains, …). Drawing the unseen cells makes both conjugate."""
    random = np.random.default_rng(seed)
    warm_up = steps // 2
    by_origin = counts.sum(axis=1).clip(0)
    by_age = counts.sum(axis=0).clip(0)
    share = np.tile(start, (_CHAINS, 1))
    levels = np.empty((steps, _CHAINS, len(mean)))
    shares = np.empty((steps, *share.shape))
    for step in range(-warm_up, steps):
        level = random.gamma(shape + by_origin, 1 / (shape / mean + share @ seen.T))
        unseen_by_age = random.poisson(share * (level @ ~seen))
        # Gamma draws, scaled to a sum of 1, are a Dirichlet draw.
        share = random.standard_gamma(prior + by_age + unseen_by_age)
        share = divide(share, share.sum(axis=1, keepdims=True))
        if step >= 0:
            levels[step] = level
            shares[step] = share
    return levels, shares


def _split_r_hat(draws: Array) -> float:
    """The potential scale reduction of Gelman and Rubin, on the halves of each chain."""
    half = len(draws) // 2
    halves = np.concatenate([draws[:half], draws[half : 2 * half]], axis=1)
    within = halves.var(axis=0, ddof=1).mean(axis=0)
    between = halves.mean(axis=0).var(axis=0, ddof=1)
    return float(np.sqrt((half - 1) / half + divide(between, within).max()))
