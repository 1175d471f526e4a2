"""An outcome's percentile and CRPS, on the distribution that a method gives its reserve."""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array
from reserving_lib._results.heavy_tails import heavy_tailed_quantiles
from reserving_lib._results.quantiles import matched_quantiles

# A distribution is held as its quantiles at these normal scores, which are dense in both tails.
_NORMAL_SCORES = np.linspace(-6, 6, 4001)
_DENSITY = np.exp(-(_NORMAL_SCORES**2) / 2)


@dataclass(frozen=True)
class Forecast:
    """A reserve with its standard error, and the method's own draws of it if there are any."""

    reserve: float
    se: float
    heavy_tailed: bool
    draws: Array | None = None

    def score(self, actual: float, ultimate: float) -> tuple[float, float]:
        """The outcome's percentile, and the continuous ranked probability score.

        The CRPS is twice the mean pinball loss over all levels (Gneiting and Ranjan 2011).
        ultimate: says how small a difference is mere rounding.
        """
        from scipy.special import ndtr

        miss = actual - self.reserve
        if self.se <= 1e-12 * abs(ultimate):
            # The forecast claims certainty: the outcome is on it, above it or below it.
            if abs(miss) <= 1e-9 * abs(ultimate):
                return 0.5, abs(miss)
            return (1.0 if miss > 0 else 0.0), abs(miss)
        levels = ndtr(_NORMAL_SCORES)
        quantiles = self._quantiles(levels)
        percentile = np.interp(actual, quantiles, levels, left=0.0, right=1.0)
        pinball = (actual - quantiles) * (levels - (actual < quantiles))
        return float(percentile), float(2 * np.average(pinball, weights=_DENSITY))

    def _quantiles(self, levels: Array) -> Array:
        if self.draws is not None:
            ordered = np.sort(self.draws)
            return np.interp(levels, (np.arange(len(ordered)) + 0.5) / len(ordered), ordered)
        family = heavy_tailed_quantiles if self.heavy_tailed else matched_quantiles
        quantiles, _ = family(np.array([self.reserve]), np.array([self.se]), levels.tolist())
        return quantiles[0]
