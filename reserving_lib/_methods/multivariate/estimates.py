"""Parameters and covariances by age: the iteration of Merz and Wüthrich (2009), section 5.

Pair arrays are (groups, lines, lines, ages). Equation numbers are the paper's.
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import ROUNDING, Array, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._development.sigma import SigmaTail, complete_variances, mack_rule
from reserving_lib._methods.multivariate.weighting import Weighting, repaired, smallest_eigenvalue
from reserving_lib._triangles.notes import Notes, Severity

# Closer to singular than this, weighting by the inverse follows noise: the iteration then drives
# the correlation to ±1, and the estimation error to nothing.
_WELL_CONDITIONED = 0.01
_TOLERANCE = 1e-10
_MOST_PASSES = 500


@dataclass(frozen=True)
class Steps:
    """Each usable cell's outcome is its volume times a parameter, plus a residual."""

    additive: Mask
    volume: Array
    outcome: Array
    usable: Mask
    sampled: Mask  # those that the covariances rest on: also the ones dropped as extremes
    from_zero: Array  # what the steps from a cumulative zero add to each factor


@dataclass(frozen=True)
class Estimates:
    parameter: Array  # (lines, ages): f or m
    covariance: Array
    correlation: Array  # NaN where a line has no variance
    known: Mask  # (lines, ages): the variances that the data give
    weighting: Weighting
    convergence: dict[str, float]

    def like_average(self, variance: Array) -> Array:
        """Covariances with these variances (lines, ages), and all ages' correlations pooled."""
        summed = np.nan_to_num(self.correlation).sum(axis=3)
        scale = divide(1.0, np.sqrt(np.einsum("gll->gl", summed)))
        pooled = summed * scale[:, None] * scale[:, :, None]
        np.einsum("gll->gl", pooled)[...] = 1.0
        root = np.sqrt(variance).reshape(len(pooled), -1, variance.shape[1])
        return root[:, None] * root[:, :, None] * pooled[..., None]


class _Covariances:
    """Estimates the covariances around given parameters, and extrapolates the late ones."""

    def __init__(self, steps: Steps, groups: int, trusted: Mask, rule: SigmaTail) -> None:
        self._steps = steps
        self._rule = rule
        self._grouped = (groups, -1, *steps.usable.shape[1:])
        usable = steps.sampled.astype(float)
        self._root = np.sqrt(np.where(steps.sampled, steps.volume, 0.0))
        self.count = self._pairs(usable, usable)
        shared = self._pairs(self._root**2, usable)
        # The paper's w, which makes the covariance of two chain-ladder lines unbiased.
        overlap = divide(self._pairs(self._root, self._root) ** 2, shared * shared.swapaxes(1, 2))
        is_ladder = ~steps.additive.reshape(groups, -1, 1)
        both_ladders = is_ladder[:, None] & is_ladder[:, :, None]
        self._divisor = np.where(both_ladders, overlap, 1) + self.count - 2  # 1 / Q of (65)
        self.known: Mask = (steps.sampled.sum(axis=1) >= 2) & trusted
        both = self.known.reshape(groups, -1, trusted.shape[1])
        # Two observations around their own means always have a correlation of ±1.
        self.estimable: Mask = both[:, None] & both[:, :, None] & (self.count >= 3)

    def _pairs(self, left: Array, right: Array) -> Array:
        """For each two lines and each age, the sum of the products over the origins."""
        return np.einsum(
            "glij,gmij->glmj", left.reshape(self._grouped), right.reshape(self._grouped)
        )

    def around(self, parameter: Array, notes: Notes) -> tuple[Array, Array]:
        """The standard deviations as (groups, lines, ages), and the unrepaired correlations."""
        steps = self._steps
        trimmed = (steps.sampled != steps.usable).any(axis=1)
        if trimmed.any():
            # The sample includes the dropped extremes, so it is centred on its own mean.
            outcome = (steps.outcome * steps.sampled).sum(axis=1)
            volume = (steps.volume * steps.sampled).sum(axis=1)
            parameter = np.where(trimmed, divide(outcome, volume), parameter)
        residual = divide(steps.outcome - steps.volume * parameter[:, None], self._root)
        residual[np.abs(residual) * self._root <= ROUNDING * np.abs(steps.outcome)] = 0.0
        sample = divide(self._pairs(residual, residual), self._divisor * (self.count >= 2))  # (64)
        own = np.einsum("gllj->glj", sample).reshape(parameter.shape)
        variance = complete_variances(own, self.known, steps.usable.any(axis=1), self._rule, notes)
        sigma = np.sqrt(variance).reshape(len(sample), -1, parameter.shape[1])
        scale = sigma[:, None] * sigma[:, :, None]
        if self._rule == "mack":
            correlation = divide(mack_rule(sample, self.estimable, scale > 0), scale)
        else:
            estimated = self.estimable & (scale > 0)
            correlation = divide(sample, scale) * estimated
            mean = divide(correlation.sum(axis=3), estimated.sum(axis=3))
            correlation = np.where(estimated, correlation, mean[..., None] * (scale > 0))
        np.einsum("gllj->glj", correlation)[...] = 1.0
        return sigma, correlation


def estimate(
    cells: Cells, steps: Steps, groups: int, trusted: Mask, rule: SigmaTail, passes: int | None
) -> Estimates:
    """Estimates the parameters by (63) and the covariances by (64), in turn.

    trusted: (lines, ages) the ages whose variances may be estimated, and need no extrapolation.
    passes: 0 for the simple estimators, and None to iterate until the estimates settle.
    """
    covariances = _Covariances(steps, groups, trusted, rule)
    size = cells.shape[0] // groups
    kinds = steps.additive.reshape(groups, size, 1)
    # As in the paper, factors borrow only from factors, and loss ratios from loss ratios.
    same_kind = kinds[:, None] == kinds[:, :, None]
    others = ~np.eye(size, dtype=bool)[..., None]
    partners = (same_kind & (covariances.count > 0)).sum(axis=2, keepdims=True)
    too_few = covariances.estimable & same_kind & others & (covariances.count <= partners)
    # By (group, age): where each line's parameter is estimated from that line alone.
    alone: Mask = too_few.any(axis=(1, 2)) | (passes == 0)

    def solve(weighting: Weighting) -> Array:
        weights = weighting.weights(steps.volume, steps.usable)
        outcome = steps.outcome.reshape(groups, size, *cells.shape[1:])
        estimated = np.einsum("glmij,gmij->glj", weights, outcome).reshape(trusted.shape)
        no_development = np.where(steps.additive[:, None], 0.0, 1.0)
        return np.where(steps.usable.any(axis=1), estimated, no_development)

    weighting = Weighting.simple(groups, size, cells.shape[2])
    parameter = solve(weighting)
    change = 0.0
    made = 0
    for made in range(1, (passes or _MOST_PASSES) + 1):  # noqa: B007
        before = parameter
        sigma, raw = covariances.around(before, Notes(cells.triangle))
        alone = alone | (smallest_eigenvalue(raw * same_kind) < _WELL_CONDITIONED)
        counted_pairs = same_kind & ~(others & alone[:, None, None])
        weighting = Weighting(sigma, raw * counted_pairs)
        parameter = solve(weighting)
        change = float(divide(np.abs(parameter - before), np.abs(before).max(1)[:, None]).max())
        if change <= _TOLERANCE:
            break
    sigma, raw = covariances.around(before, cells.notes)
    correlation, changed = repaired(raw)
    scale = sigma[:, None] * sigma[:, :, None]
    pairs = others & (scale > 0)
    extrapolated = pairs & ~covariances.estimable
    borrowing = (pairs & same_kind).any(axis=2) & (passes != 0)
    _note(cells, rule, extrapolated, changed[:, None] & (sigma > 0), alone[:, None] & borrowing)
    if passes is None and change > _TOLERANCE:
        message = f"the estimates still move by {change:.1g} after {made} passes; the last are used"
        cells.notes.add("warning", "not_converged", message)
    convergence = {"iterations": made, "last_change": change, "converged": change <= _TOLERANCE}
    return Estimates(
        parameter + steps.from_zero,
        correlation * scale,
        np.where(scale > 0, correlation, np.nan),
        covariances.known,
        weighting,
        {} if passes == 0 else {name: float(value) for name, value in convergence.items()},
    )


def _note(cells: Cells, rule: SigmaTail, extrapolated: Mask, changed: Mask, alone: Mask) -> None:
    how = "by Mack's rule" if rule == "mack" else "from the mean correlation"
    notes: list[tuple[Severity, str, str, Mask]] = [
        (
            "info",
            "covariance_extrapolated",
            f"covariances with other lines are extrapolated {how}, or are 0 if no age gives one",
            extrapolated.any(axis=2),
        ),
        (
            "warning",
            "correlation_repaired",
            "the correlations were not positive semi-definite, and were repaired; the variances "
            "are kept",
            changed,
        ),
        (
            "info",
            "simple_estimator",
            "the correlations are too near singular to weight by, so each line is estimated alone",
            alone,
        ),
    ]
    for severity, code, message, ages in notes:
        cells.notes.add(severity, code, message, ages=ages.reshape(cells.shape[0], -1))
