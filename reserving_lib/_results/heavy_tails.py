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


def _between(start: float, end: float, share: Array) -> Array:
    return start + (end - start) * share


def heavy_tailed_quantiles(mean: Array, se: Array, levels: Sequence[float]) -> tuple[Array, Array]:
    """The quantiles and the tail means, both as (means, levels)."""
    from scipy.special import ndtr, ndtri

    mean = np.asarray(mean, dtype=float)[:, None]
    se = np.asarray(se, dtype=float)[:, None]
    # From 0 for an error that is small beside the reserve, to 1 for one that dwarfs it.
    relative_error = divide(se, se + np.abs(mean))
    weight = np.maximum(_between(*_WEIGHTS, relative_error), _LEAST_WEIGHT)
    skew = _between(*_SKEWS, relative_error)

    # The moments of sinh(spread × Z + shift).
    spread = 1 / weight
    shift = skew / weight
    growth = np.exp(spread**2)
    own_mean = np.sqrt(growth) * np.sinh(shift)
    own_se = np.sqrt((growth - 1) * (growth * np.cosh(2 * shift) + 1) / 2)

    z = ndtri(levels)
    beyond = 1 - np.array(levels)
    quantile = np.sinh(spread * z + shift)
    # sinh is half the difference of two log-normals, and so is its mean beyond a quantile.
    upper = np.exp(shift) * ndtr(spread - z)
    lower = np.exp(-shift) * ndtr(-spread - z)
    tail = np.sqrt(growth) * (upper - lower) / (2 * beyond)
    return mean + se * (quantile - own_mean) / own_se, mean + se * (tail - own_mean) / own_se
