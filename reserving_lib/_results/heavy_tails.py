"""A skewed distribution with heavy tails, for a reserve with a given mean and standard error.

It is Johnson's (1949) SU: sinh((Z + skew) / weight) for a standard normal Z, moved and stretched to
those two moments. docs/blend.md says how its shape was chosen.
"""

from collections.abc import Sequence

import numpy as np

from reserving_lib._base.types import Array, divide

# Each for an error that is small beside the reserve, and for one that dwarfs it.
_WEIGHTS = 1.6, 0.42
_SKEWS = 0.82, 0.06
# Below this weight nearly all the variance would lie beyond any quantile that is published.
_LEAST_WEIGHT = 0.65


def heavy_tailed_quantiles(mean: Array, se: Array, levels: Sequence[float]) -> tuple[Array, Array]:
    """The quantiles and the tail means, both as (means, levels)."""
    from scipy.special import ndtr, ndtri

    mean, se = (np.asarray(values, dtype=float)[:, None] for values in (mean, se))
    doubt = divide(se, se + np.abs(mean))
    weight, skew = (low + (high - low) * doubt for low, high in (_WEIGHTS, _SKEWS))
    weight = np.maximum(weight, _LEAST_WEIGHT)
    spread, shift = 1 / weight, skew / weight
    growth = np.exp(spread**2)
    own_mean = np.sqrt(growth) * np.sinh(shift)
    own_se = np.sqrt((growth - 1) * (growth * np.cosh(2 * shift) + 1) / 2)

    z, beyond = ndtri(levels), 1 - np.array(levels)
    quantile = np.sinh(spread * z + shift)
    upper, lower = np.exp(shift) * ndtr(spread - z), np.exp(-shift) * ndtr(-spread - z)
    tail = np.sqrt(growth) * (upper - lower) / (2 * beyond)
    return mean + se * (quantile - own_mean) / own_se, mean + se * (tail - own_mean) / own_se
