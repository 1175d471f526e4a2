"""The one idea of this package: level = weight × chain ladder + (1 − weight) × prior.

An origin's reserve is its level times the share of the pattern that is still to come. The methods
differ in the prior and in the weight. Levels are in units of the prior here.

Equation numbers are those of Wüthrich and Merz's lecture notes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._base.types import ROUNDING, Array, Mask, divide
from reserving_lib._development.exposure import (
    Exposure,
    Measure,
    aligned,
    positive_where_claims,
    with_claims,
)
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.cellwise import KNOWN_PATTERN, CellUncertainty
from reserving_lib._results.fit import Fit
from reserving_lib._results.uncertainty import Uncertainty


def prior_ultimates(
    pattern: Pattern, exposure: Exposure | None, loss_ratio: float | None = None
) -> Array:
    """Each origin's prior in today's money; from its volume, if there is a `loss_ratio`."""
    cells = pattern.cells
    measure: Measure = "prior_ultimate" if loss_ratio is None else "volume"
    prior = aligned(exposure, measure, cells, cells.open)
    positive_where_claims(prior, measure, cells, cells.open)
    pattern.require(prior > 0)
    return pattern.real(prior * (1.0 if loss_ratio is None else loss_ratio))


def volumes(pattern: Pattern, exposure: Exposure | None) -> Array:
    """Prior ultimates or else volumes, for a method that estimates their common factor."""
    if exposure is None:
        return 1.0 * pattern.cells.present
    return prior_ultimates(pattern, exposure, None if has_priors(exposure) else 1.0)


def has_priors(exposure: Exposure | None) -> bool:
    given = None if exposure is None else exposure.prior_ultimate
    return given is not None and bool(np.isfinite(given).any())


@dataclass(frozen=True)
class Mixture:
    """A pattern and the priors by (line, origin), with the estimators that the methods share.

    `delta` makes an origin's relative variance fall with its prior to that power.
    """

    pattern: Pattern
    prior: Array
    delta: float = 0.0

    @cached_property
    def counted(self) -> Mask:
        """The origins whose payments say something of their level."""
        cells = self.pattern.cells
        message = "the origin has no exposure, so it is left out of the estimates"
        cells.notes.add(
            "info", "origin_unused", message, origins=with_claims(cells) & (self.prior == 0)
        )
        return (self.prior > 0) & (self.pattern.to_date > 0)

    @cached_property
    def observed(self) -> Array:
        """The chain ladder's level: Y of (4.186)."""
        return divide(self.pattern.cells.latest, self.pattern.to_date * self.prior * self.counted)

    @cached_property
    def size(self) -> Array:
        """What divides the variance within an origin; 1 for an origin of the mean prior."""
        mean = divide(self.prior.sum(axis=1), (self.prior > 0).sum(axis=1))[:, None]
        return divide(self.prior, mean) ** self.delta * (self.prior > 0)

    @cached_property
    def weight(self) -> Array:
        """How much each origin has seen: the notes' β μ^δ."""
        return self.pattern.to_date * self.size * self.counted

    def credibility(self, within: Array, between: Array) -> Array:
        """(4.186). Where there is no variance at all, the payments are believed."""
        signal = self.weight * between[:, None]
        return divide(signal, signal + within[:, None], 1.0) * self.counted

    @cached_property
    def within_variance(self) -> Array:
        """σ² of (4.197), or NaN where no origin has two ages."""
        cells = self.pattern.cells
        step = self.pattern.step[:, None]
        used = cells.stepped & (step > 0) & self.counted[..., None]
        left_out = cells.stepped & ~used & self.counted[..., None] & (cells.increments != 0)
        cells.notes.add(
            "warning",
            "pattern_not_rising",
            "the pattern does not rise here, so these increments are left out of σ",
            ages=left_out.any(axis=1),
        )
        amounts = divide(cells.increments, self.prior[..., None]) * used
        shares = step * used
        level = divide(amounts.sum(axis=2), shares.sum(axis=2))[..., None]
        residual = amounts - shares * level
        residual[np.abs(residual) <= ROUNDING * np.abs(level)] = 0.0
        freedom = used.sum(axis=2) - 1
        by_origin = divide(divide(residual**2, shares).sum(axis=2) * self.size, freedom.clip(0))
        return divide(by_origin.sum(axis=1), (freedom > 0).sum(axis=1), np.nan)

    def spread(self, mean: Array) -> Array:
        """T of (4.198): the weighted mean square of the levels around `mean`."""
        residual = self.observed - mean[:, None]
        residual[np.abs(residual) <= ROUNDING * np.abs(self.observed)] = 0.0
        return divide((self.weight * residual**2).sum(axis=1), self.weight.sum(axis=1))

    @cached_property
    def mean(self) -> Array:
        """The weighted mean of the levels, which (4.198) measures them from."""
        return divide((self.weight * self.observed).sum(axis=1), self.weight.sum(axis=1))

    def between_variance(self, within: Array, around: float | None = None) -> Array:
        """τ² of (4.200), or `around` a known mean. It may be negative, or NaN for one origin."""
        total = self.weight.sum(axis=1)
        count = self.counted.sum(axis=1)
        if around is not None:
            return self.spread(np.full(len(total), around)) - divide(count * within, total, np.nan)
        excess = self.spread(self.mean) - divide((count - 1) * within, total)
        concentration = divide((self.weight**2).sum(axis=1), total**2)
        return divide(excess, (1 - concentration) * (count > 1), np.nan)

    def settled(
        self, given: float | None, estimate: Array, name: str, least: Array | float = 0.0
    ) -> Array:
        """A variance: the square of the option `name`, or else its estimate."""
        cells = self.pattern.cells
        if given is not None:
            return np.full(cells.shape[0], given**2)
        matters = (cells.open & (self.prior > 0)).any(axis=1) & ~cells.empty
        message = f"there are too few origins or ages to estimate {name}; give it"
        cells.notes.add(
            "failed", "too_few_observations", message, lines=matters & np.isnan(estimate)
        )
        message = f"the origins differ less than chance would have them, so {name} is at its floor"
        cells.notes.add("warning", "variance_floored", message, lines=estimate < least)
        return np.maximum(np.nan_to_num(estimate), least)

    def level(self, credibility: Array, mean: Array | float = 1.0) -> Array:
        """The mixture of (4.1)."""
        return credibility * self.observed + (1 - credibility) * np.reshape(mean, (-1, 1))

    def uncertainty(self, within: Array, covariance: Array, separable: bool = True) -> Uncertainty:
        """From σ² by (line, origin), and the covariances of the errors in the levels."""
        expected = self.prior[..., None] * self.pattern.step[:, None]
        noise = np.abs(expected) * divide(self.prior * within, self.size)[..., None]
        noise *= self.pattern.own_noise[:, None]

        def estimation(weights: Array) -> Array:
            loading = (weights * expected).sum(axis=2)
            return loading[:, :, None] * covariance * loading[:, None]

        cells = self.pattern.cells
        return CellUncertainty(cells, expected, noise, estimation, KNOWN_PATTERN, separable)

    def fit(
        self,
        method: str,
        credibility: Array,
        level: Array,
        uncertainty: Uncertainty,
        **lines: Array,
    ) -> Fit:
        by_origin = {"credibility": credibility, "level": level * self.prior}
        return self.pattern.fit(method, level * self.prior, uncertainty, lines, by_origin)


def diagonal(values: Array) -> Array:
    """(lines, origins, origins) for origins that are uncorrelated."""
    return values[..., None] * np.eye(values.shape[1])
