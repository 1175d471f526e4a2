"""A tail's σ and standard error, where they are not given."""

import numpy as np

from reserving_lib._base.types import Array, divide, product_after
from reserving_lib._development.tail_curves import (
    Continuation,
    ObservedSteps,
    candidates,
    straight_line,
)

# σ² along a curve is taken as a power of f − 1. A Poisson model has the power 1, and a constant
# coefficient of variation the power 2. Far below 1, the sum over the tail would not converge.
_POWER_LIMITS = 0.5, 3.0
# A standard error, as a share of what the tail adds.
_MODEST = 0.25


def read_off(seen: ObservedSteps, variances: Array, tail: float) -> float | None:
    """Mack (1999): the spread at the age where an ordinary factor would equal the tail.

    It is held to the largest that was observed. None if the factors do not fall with age.
    """
    spread = np.sqrt(variances)
    if tail == 1 or not spread.any():
        return 0.0
    usable = candidates(seen, None)
    above_one = usable & (seen.factor > 1)
    varying = usable & (spread > 0)
    factor_line = straight_line(seen.age[above_one], np.log(seen.factor[above_one] - 1))
    spread_line = straight_line(seen.age[varying], np.log(spread[varying]))
    if factor_line is None or spread_line is None:
        return None
    factor_intercept, factor_slope = factor_line
    spread_intercept, spread_slope = spread_line
    factors_fall = factor_slope < 0
    if not factors_fall:
        return None
    age = (np.log(abs(tail - 1)) - factor_intercept) / factor_slope
    first_age = seen.age[usable][0]
    log_spread = spread_intercept + spread_slope * max(age, first_age)
    found = float(np.exp(min(log_spread, np.log(spread[varying].max()))))
    if age >= first_age:
        return found
    # On a nearly flat triangle no factor is as large as the tail, and the first age's noise says
    # little of it. Both spreads are then cut, until the factor's error is modest beside the tail.
    largest_error = np.sqrt(seen.factor_variance[usable].max())
    return found * min(1.0, float(divide(_MODEST * abs(tail - 1), largest_error, 1.0)))


def along_curve(seen: ObservedSteps, curve: Continuation) -> Array | None:
    """What each of the curve's steps adds to the σ² of the whole tail."""
    if not seen.variance.any():
        return np.zeros_like(curve.logs)
    varying = seen.sound & (seen.variance > 0) & (seen.freedom > 0) & (curve.fitted != 0)
    first_age = seen.age[curve.used][0] if curve.used.sum() > seen.per_year else 12
    varying &= seen.age >= first_age
    log_excess = np.log(np.abs(curve.fitted[varying]))
    variance = seen.variance[varying]
    if len(log_excess) < 2 or np.ptp(log_excess) == 0 or not curve.logs.any():
        return None
    # The maximum likelihood of χ² variances. A line through their logarithms would be too steep,
    # since the last ages have few link ratios, and the logarithm of such a variance is biased low.
    powers = np.linspace(*_POWER_LIMITS, 101)[:, None]
    freedom = seen.freedom[varying]
    centre = np.average(log_excess, weights=freedom)
    scales = np.average(variance * np.exp(-powers * (log_excess - centre)), axis=1, weights=freedom)
    best = scales.argmin()
    steps = np.exp(curve.logs)
    step_variance = scales[best] * (np.abs(steps - 1) / np.exp(centre)) ** powers[best]
    # Mack's recursion: a step's variance grows with the amount before it, and the factors after.
    return (
        np.minimum(step_variance, variance.max())
        * steps.cumprod()
        / steps
        * product_after(steps) ** 2
    )


def last_spread(variances: Array) -> float:
    return float(np.sqrt(variances[variances > 0][-1]))
