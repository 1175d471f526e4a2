"""Joins the estimates of the multivariate model into a projection with errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import per_line
from reserving_lib._base.types import Array, Mask, at_age, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import Exposure, aligned, positive_where_claims
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import LinkRatios, cells_to_develop, note_no_variance
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._development.tail import ChosenTails, Tails
from reserving_lib._methods.multivariate.estimates import Estimates, Steps, estimate
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.steps import EstimationError, StepUncertainty
from reserving_lib._results.tail_errors import before_tail
from reserving_lib._triangles.triangle import Triangle


@dataclass(frozen=True)
class MultivariateModel:
    """The options of `combined`, whose docstring explains them."""

    estimator: str
    iterations: int | None
    estimation_error: EstimationError
    sigma_tail: SigmaTail
    extrapolate_last: int | Mapping[str, int]
    independent: bool
    selection: Selections
    tail: Tails
    inflation: Inflation | None

    def fit(
        self, name: str, triangle: Triangle, kind: Mask | bool, exposure: Exposure | None
    ) -> Fit:
        """`kind` is true for the additive lines."""
        if self.estimator == "simple" and self.iterations:
            raise ReservingError('estimator = "simple" leaves no use for iterations')
        additive = np.broadcast_to(kind, len(triangle.lines))
        cells, tails = cells_to_develop(
            triangle, self.selection, self.tail, self.inflation, ~additive
        )
        groups = cells.groups(self.independent)
        ratios = LinkRatios(cells, self.selection, ~additive)
        ratios.selected.refuse(name)
        cells.notes.add(
            "warning",
            "selection_unused",
            "an additive line has no link ratios to select",
            lines=additive & ratios.selected.lines,
        )
        steps = _steps(cells, ratios, additive, exposure)
        needed = (cells.future & (_volumes(ratios, steps, ratios.factor) != 0)).any(axis=1)
        ratios.check_factors(needed)
        ratios.note_latest()
        cells.notes.add(
            "failed",
            "no_increment",
            "no increment with a volume is observed at this age",
            ages=needed & additive[:, None] & ~cells.in_tail & ~steps.usable.any(axis=1),
        )
        fitted = ~cells.notes.failed[:, None, None]
        steps = replace(steps, usable=steps.usable & fitted, sampled=steps.sampled & fitted)
        given = per_line(self.extrapolate_last, cells.triangle.lines, "extrapolate_last")
        extrapolated = [ages or 0 for ages in given]
        trusted = np.arange(cells.shape[2]) <= (cells.last_age - extrapolated)[:, None]
        passes = 0 if self.estimator == "simple" else self.iterations
        estimates = estimate(cells, steps, groups, trusted, self.sigma_tail, passes)
        note_no_variance(cells, needed.any(axis=1) & ~estimates.known.any(axis=1))
        fit = _assemble(
            name, ratios, steps, estimates, tails, self.estimation_error == "conditional"
        )
        if groups < cells.shape[0]:
            alone = replace(self, independent=True)
            fit.without_dependence = lambda: alone.fit(name, triangle, kind, exposure)
        return fit


def _assemble(
    name: str,
    ratios: LinkRatios,
    steps: Steps,
    estimates: Estimates,
    tails: ChosenTails,
    conditional: bool,
) -> Fit:
    """The projection and its errors, in the model of docs/one-year-view.md, "The model"."""
    cells = ratios.cells
    additive = steps.additive[:, None]
    groups = len(estimates.covariance)
    ages = cells.shape[2]
    grouped = (groups, -1, *cells.shape[1:])
    hand = ratios.selected.hand
    followed = np.where(additive, estimates.parameter, hand.departed(estimates.parameter))
    parameter = np.where(ratios.by_hand, ratios.factor, followed)
    hand.record(estimates.parameter, parameter, ratios.volume > 0)
    volume = _volumes(ratios, steps, parameter)
    covariance = estimates.covariance
    growth = np.where(additive, 1.0, parameter)
    # A unit of volume pays the loss ratio m, or the factor f less 1.
    projected = volume * np.where(additive, parameter, parameter - 1)[:, None]
    paid = np.where(additive, parameter.cumsum(axis=1), growth.cumprod(axis=1))
    factor = np.where(additive, divide(paid, previous(paid), 1.0), growth)

    def estimator(after: int) -> Array:
        seen = cells.future & (cells.periods <= after) & (volume > 0)
        used = np.where(additive[..., None], steps.sampled | seen, ratios.used_after(after, volume))
        return estimates.weighting.weights(volume, used & ~cells.notes.failed[:, None, None])

    # An additive line's errors are expressed as a chain ladder's, to read its tail's from.
    variance = np.einsum("gllj->glj", covariance).reshape(-1, ages)
    scale = np.where(additive, divide(1.0, np.abs(previous(paid))), 1.0)
    factor_variance = divide(variance * scale**2, (steps.volume * steps.sampled).sum(axis=1))
    tail = tails.steps(cells, factor, (variance * scale, factor_variance))
    prior = None
    slopes = None
    if tail:
        reached = cells.latest + (projected * cells.future).sum(axis=2)
        in_tail = before_tail(cells, tail, reached)
        if tail.slopes is not None:
            slopes = tail.slopes.by_increments(parameter, steps.additive)
        volume = np.where(cells.in_tail[:, None], in_tail, volume)
        projected = projected + in_tail * (tail.factor - 1)[:, None]
        growth = growth * tail.factor
        factor = factor * tail.factor
        paid = paid * tail.factor.cumprod(axis=1)
        covariance = covariance + estimates.like_average(tail.variance)
        prior = estimates.like_average(tail.factor_variance)
    spread = np.sqrt(np.abs(volume)).reshape(grouped)
    uncertainty = StepUncertainty(
        cells,
        volume=volume.reshape(grouped),
        growth=growth.reshape(groups, -1, ages),
        noise=spread[:, :, None] * spread[:, None] * covariance[:, :, :, None],
        estimator=estimator,
        compound=~additive.reshape(groups, -1) if conditional else None,
        prior=prior,
        slopes=slopes,
        unshared=_unshared(cells, steps, projected).reshape(grouped),
    )
    error = np.sqrt(np.einsum("gllj->glj", uncertainty.parameter_covariance).clip(0))
    if tail and tail.slopes is not None:
        through_curve = (tail.carried_variance(factor_variance) - tail.factor_variance) ** 0.5
        error = np.hypot(error.reshape(growth.shape), through_curve)
    development = Development(
        divide(paid, paid[:, -1:], np.nan),
        factor,
        sigma=np.sqrt(np.einsum("gllj->glj", covariance)).reshape(growth.shape),
        factor_se=np.where(additive & ~cells.in_tail, np.nan, error.reshape(growth.shape)),
        loss_ratio=np.where(additive & ~cells.in_tail, parameter, np.nan),
    )
    expected = steps.volume[..., 0] * at_age(paid[:, None], cells.latest_age)
    return Fit(
        name,
        cells,
        projected,
        uncertainty,
        development,
        Parameters(portfolio=estimates.convergence, lines=tail.parameters if tail else {}),
        correlations={"cell": estimates.correlation},
        expected_to_date=np.where(additive & ~cells.borrowing[:, None], expected, cells.latest),
    )


def _unshared(cells: Cells, steps: Steps, projected: Array) -> Array:
    """The extra process variance of an additive line's unfinished origin, as a share.

    Such a line's months are independent, so its process variance goes with the elapsed share of an
    origin, and not with the square of that share. This is the excess over the square.
    """
    modelled = (steps.additive[:, None] & ~cells.in_tail)[:, None] & cells.future
    squares = divide(cells.reserve_weights, cells.worth) ** 2
    return (divide(cells.past_share(projected), squares) - 1).clip(0) * modelled


def _steps(cells: Cells, ratios: LinkRatios, additive: Mask, exposure: Exposure | None) -> Steps:
    volume = np.zeros_like(cells.latest)
    if additive.any():
        wanted = cells.present & additive[:, None]
        volume = aligned(exposure, "volume", cells, wanted)
        positive_where_claims(volume, "volume", cells, wanted)
        # A volume is priced at the start of its origin.
        if cells.prices is not None:
            volume = volume / cells.prices[..., 0]
    kind = additive[:, None, None]
    own = ~cells.borrowing[:, None, None] | (np.arange(cells.shape[2]) == 0)
    with_volume = cells.stepped & (volume > 0)[..., None] & own
    return Steps(
        additive=additive,
        volume=np.where(kind, volume[..., None], ratios.base),
        outcome=np.where(kind, cells.increments, cells.values),
        usable=np.where(kind, with_volume, ratios.usable),
        sampled=np.where(kind, with_volume, ratios.sampled),
        from_zero=divide(ratios.from_zero, ratios.volume),
    )


def _volumes(ratios: LinkRatios, steps: Steps, factor: Array) -> Array:
    """What each step's parameter multiplies, in the past and as projected."""
    additive = steps.additive[:, None]
    projected = previous(ratios.project(np.where(additive, 1.0, factor)))
    return np.where(additive[..., None], steps.volume, projected)
