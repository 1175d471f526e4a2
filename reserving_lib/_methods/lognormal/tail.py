"""A tail or a borrowed pattern, as ages whose Θ has only a prior."""

from dataclasses import replace

import numpy as np

from reserving_lib._base.types import Array, at_age, divide, previous, product_after
from reserving_lib._development.cells import Cells
from reserving_lib._development.tail import ChosenTails
from reserving_lib._methods.lognormal.observations import FLAT, Observations
from reserving_lib._triangles.triangle import provenance

# Where the real amounts are next to nothing beside the shift, their link ratios have no meaning.
_MOST_MAGNIFIED = 5.0


def with_tail(
    cells: Cells, data: Observations, tails: ChosenTails, estimates: dict[str, Array]
) -> Observations:
    """Gives the tail's ages a prior whose mean growth is the tail factor.

    A tail is that of the real amounts, so it is fitted to the factors without the shift.
    """
    if not tails:
        return data
    shifted = np.exp(data.mu + data.sigma**2 / 2)
    shifted[:, 0] = 1.0
    amounts, real = _typical_amounts(cells, data, shifted)
    factor = np.where(previous(real) > 0, divide(real, previous(real)), 1.0)
    factor = np.where(data.shift.any(axis=1, keepdims=True), factor, shifted)
    # What a change in a log link ratio of the shifted amounts is in one of the real amounts.
    magnified = np.where(real > 0, divide(amounts, real), 1.0).clip(max=_MOST_MAGNIFIED)
    sigma = data.sigma * magnified
    factor_variance = divide((factor * sigma) ** 2, data.sampled.sum(axis=1) * (sigma > 0))
    typical = np.where(cells.borrowing, _borrowers_start(cells), real[:, -1])
    steps = tails.steps(cells, factor, (sigma**2, factor_variance), typical)
    if steps is None:
        return data
    estimates |= steps.parameters
    # The floors keep a tail that is given as certain among the random steps. The ceilings keep
    # an absurd error finite, so that it is flagged as such and does not take the reserve with it.
    variance = steps.variance.clip(FLAT**2, 1.0) * cells.in_tail
    prior = (steps.factor_variance / steps.factor**2).clip(FLAT**2, 1.0) * cells.in_tail
    slopes = None
    refit = None
    if steps.slopes is not None:
        by_log = np.where(cells.in_tail, steps.factor, factor * magnified * (data.sigma > 0))
        slopes = steps.slopes.after(0) / steps.factor[..., None] * by_log[:, None]
        refit = steps.slopes.after(cells.per_year) / steps.factor[..., None] * by_log[:, None]
    return replace(
        data,
        mu=data.mu + np.log(steps.factor) - (variance + prior) / 2,
        sigma=data.sigma + np.sqrt(variance),
        tail_variance=prior,
        tail_slopes=slopes,
        refit_slopes=refit,
    )


def _typical_amounts(cells: Cells, data: Observations, factor: Array) -> tuple[Array, Array]:
    """(lines, ages): a mean origin's amounts under these factors, with the shift and without."""
    modelled = cells.present & (data.latest > 0)
    remaining = product_after(factor)
    ultimate = data.latest * at_age(remaining[:, None], cells.latest_age)

    def mean_over_origins(values: Array) -> Array:
        return divide((values * modelled).sum(axis=1), modelled.sum(axis=1))[:, None]

    shifted = mean_over_origins(ultimate) / remaining
    return shifted, shifted - mean_over_origins(data.shift)


def _borrowers_start(cells: Cells) -> Array:
    """By line: the mean amount at the first age that the borrowed pattern implies."""
    start = np.zeros(cells.shape[0])
    for line in np.flatnonzero(cells.borrowing):
        growth = provenance(cells.triangle).borrowed[cells.triangle.lines[line]].factor.cumprod()
        reached = growth[cells.latest_age[line].clip(max=len(growth) - 1)] * cells.present[line]
        start[line] = divide(cells.latest[line].sum(), reached.sum())
    return start


def refit_noise(cells: Cells, data: Observations, loading: Array, lines: slice) -> Array:
    """(lines, origins, origins): what fitting the tails again adds to next year's log-covariances.

    The model revises Θ by Bayes' rule. But next year the curve is fitted to the link ratios of
    the tail's first steps at full weight, and that moves the whole tail further.
    """
    origins = loading.shape[1]
    found = np.zeros((len(loading), origins, origins))
    if data.tail_slopes is None or data.refit_slopes is None:
        return found
    this_year = data.future & (cells.periods[lines] <= cells.per_year)
    for line in np.flatnonzero(data.tail_slopes.any(axis=(1, 2))):
        new = cells.in_tail[lines][line] & this_year[line].any(axis=0)
        new &= np.arange(len(new)) < cells.final_age[lines][line]
        later = loading[line] * (data.future[line] & ~this_year[line])
        moved = (later + later @ data.refit_slopes[line])[:, new]
        own = (loading[line] * this_year[line])[:, new]
        noise = np.diag(data.sigma[line, new] ** 2 / this_year[line][:, new].sum(axis=0))
        slopes = data.tail_slopes[line, new]
        curve_error = slopes * divide(data.sigma[line] ** 2, data.seen[line].sum(axis=0)) @ slopes.T
        shared = moved @ noise @ own.T
        found[line] = moved @ (noise + curve_error) @ moved.T + shared + shared.T
    return found
