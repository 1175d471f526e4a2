"""Joins the estimates of the multivariate model into a projection with errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._cells import Cells
from reserving_lib._errors import ReservingError
from reserving_lib._exposure import Exposure, aligned, positive_where_claims
from reserving_lib._link_ratios import LinkRatios, note_no_variance, pattern_of
from reserving_lib._methods.multivariate.estimates import Estimates, Steps, estimate
from reserving_lib._options import per_line
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._sigma import SigmaTail
from reserving_lib._steps import EstimationError, StepUncertainty
from reserving_lib._types import Array, Mask, divide, previous


@dataclass(frozen=True)
class Model:
    estimator: str
    iterations: int | None
    estimation_error: EstimationError
    sigma_tail: SigmaTail
    extrapolate_last: int | Mapping[str, int]
    independent: bool

    def fit(self, name: str, cells: Cells, kind: Mask | bool, exposure: Exposure | None) -> Fit:
        """`kind` is true for the additive lines."""
        if self.estimator == "simple" and self.iterations:
            raise ReservingError('estimator = "simple" leaves no use for iterations')
        additive = np.broadcast_to(kind, cells.shape[0])
        groups = cells.groups(self.independent)
        ratios = LinkRatios(cells, ~additive)
        steps = _steps(cells, ratios, additive, exposure)
        needed = (cells.future & (_volumes(ratios, steps, ratios.factor) != 0)).any(axis=1)
        ratios.check_factors(needed)
        ratios.note_latest()
        cells.notes.add(
            "failed",
            "no_increment",
            "no increment with a volume is observed at this age",
            ages=needed & additive[:, None] & ~steps.usable.any(axis=1),
        )
        steps = replace(steps, usable=steps.usable & ~cells.notes.failed[:, None, None])
        last = [
            n or 0
            for n in per_line(self.extrapolate_last, cells.triangle.lines, "extrapolate_last")
        ]
        trusted = np.arange(cells.shape[2]) <= (cells.final_age - last)[:, None]
        passes = 0 if self.estimator == "simple" else self.iterations
        found = estimate(cells, steps, groups, trusted, self.sigma_tail, passes)
        note_no_variance(cells, needed.any(axis=1) & ~found.known.any(axis=1))
        fit = self._assemble(name, cells, steps, found, _volumes(ratios, steps, found.parameter))
        if groups < cells.shape[0]:
            alone = replace(self, independent=True)
            fit.without_dependence = lambda: alone.fit(name, cells.fresh(), kind, exposure)
        return fit

    def _assemble(
        self, name: str, cells: Cells, steps: Steps, found: Estimates, volume: Array
    ) -> Fit:
        additive = steps.additive[:, None]
        grouped = (len(found.covariance), -1, *cells.shape[1:])
        spread = np.sqrt(np.abs(volume)).reshape(grouped)
        growth = np.where(additive, 1.0, found.parameter)

        def estimator(after: int) -> Array:
            seen = cells.future & (cells.periods <= after) & (volume > 0)
            return found.weighting.weights(volume, steps.usable | seen)

        conditional = self.estimation_error == "conditional"
        uncertainty = StepUncertainty(
            cells,
            volume=volume.reshape(grouped),
            growth=growth.reshape(grouped[0], -1, cells.shape[2]),
            noise=spread[:, :, None] * spread[:, None] * found.covariance[:, :, :, None],
            estimator=estimator,
            compound=~additive.reshape(grouped[0], -1) if conditional else None,
        )
        error = np.sqrt(np.einsum("gllj->glj", uncertainty.parameter_covariance).clip(0))
        paid = found.parameter.cumsum(axis=1)
        development = Development(
            np.where(additive, divide(paid, paid[:, -1:], np.nan), pattern_of(growth)),
            np.where(additive, divide(paid, previous(paid), np.nan), growth),
            sigma=np.sqrt(np.einsum("gllj->glj", found.covariance)).reshape(growth.shape),
            factor_se=np.where(additive, np.nan, error.reshape(growth.shape)),
            loss_ratio=np.where(additive, found.parameter, np.nan),
        )
        return Fit(
            name,
            cells,
            volume * (found.parameter - ~additive)[:, None],
            uncertainty,
            development,
            Parameters(portfolio=found.convergence),
            correlations={"cell": found.correlation},
        )


def _steps(cells: Cells, ratios: LinkRatios, additive: Mask, exposure: Exposure | None) -> Steps:
    volume = np.zeros_like(cells.latest)
    if additive.any():
        wanted = cells.present & additive[:, None]
        volume = aligned(exposure, "volume", cells, wanted)
        positive_where_claims(volume, "volume", cells, wanted)
    kind = additive[:, None, None]
    return Steps(
        additive=additive,
        volume=np.where(kind, volume[..., None], ratios.base),
        outcome=np.where(kind, cells.increments, cells.values),
        usable=np.where(kind, cells.stepped & (volume > 0)[..., None], ratios.usable),
        from_zero=divide(ratios.from_zero, ratios.volume),
    )


def _volumes(ratios: LinkRatios, steps: Steps, factor: Array) -> Array:
    """What each step's parameter multiplies, in the past and as projected."""
    additive = steps.additive[:, None]
    projected = previous(ratios.project(np.where(additive, 1.0, factor)))
    return np.where(additive[..., None], steps.volume, projected)
