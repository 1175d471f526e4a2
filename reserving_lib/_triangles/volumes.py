"""How large each origin is, read off the amounts alone and smoothed over the origins.

This stands in for a premium wherever a method needs a volume and has none. It is exact on a line
that grows or shrinks at a constant rate.
"""

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, at_age, divide, previous

# A steeper trend than these is more likely an incomplete first origin than growth.
_SLOPE_LIMITS = np.log([0.7, 1.5])
# A slope of so many standard errors counts by half. A weaker one is mostly noise.
_SIGNIFICANT = 2.0
# The weight of an origin that is one year further away.
_DECAY = 0.6
# The weight of the trend itself, in typical origins. It keeps a volume positive among empty ones.
_TREND_WEIGHT = 0.05
_NEWTON_STEPS = 8


def smoothed_volumes(
    values: Array, observed: Mask, latest_age: Index, per_year: int
) -> tuple[Array, Array]:
    """Each origin's expected size at the last age, and each line's growth factor for one origin.

    A size is an exponential trend, times the ratio of the nearby origins' amounts to that trend. An
    origin from before the line's first claim, or from after the line was closed, has none.
    """
    # The running maximum rises with the volume, also where amounts are negative or fall.
    size = np.maximum.accumulate(np.abs(values), axis=2)
    known = observed & _in_business(size, observed, latest_age)[..., None]
    known[..., 1:] &= observed[..., :-1]
    increments = (size - previous(size)) * known
    trend, pattern = exponential_trend(increments, known, per_year)
    expected = (trend[..., None] * pattern[:, None] * known).sum(axis=2)

    years = np.arange(size.shape[1]) / per_year
    nearness = _DECAY ** np.abs(years - years[:, None])
    active = known.any(axis=2)
    prior = _TREND_WEIGHT * divide(expected.sum(axis=1), active.sum(axis=1))[:, None]
    ratio = divide(increments.sum(axis=2) @ nearness + prior, expected @ nearness + prior)
    volumes = trend * pattern.sum(axis=1, keepdims=True) * ratio * active
    growth = trend[:, min(1, len(years) - 1)] / trend[:, 0]
    return volumes, growth


def _in_business(size: Array, observed: Mask, latest_age: Index) -> Mask:
    """The origins from the first claim on, up to the line's closing.

    A line counts as closed if its newest origins, two or more, are empty, and the oldest of them
    has reached an age by which every origin with claims had an amount.
    """
    with_claims = size[..., -1] > 0
    started = np.logical_or.accumulate(with_claims, axis=1)
    followed = np.logical_or.accumulate(with_claims[:, ::-1], axis=1)[:, ::-1]
    trailing = started & ~followed & observed.any(axis=2)
    still_empty = (with_claims[..., None] & observed & (size == 0)).any(axis=1)
    overdue = trailing & ~at_age(still_empty[:, None], latest_age)
    closed = overdue.any(axis=1) & (trailing.sum(axis=1) >= 2)
    return started & ~(trailing & closed[:, None])


def exponential_trend(increments: Array, known: Mask, per_year: int) -> tuple[Array, Array]:
    """Fits increment = trend(origin) × pattern(age) to the known cells, as a Poisson GLM does.

    The increments are not negative, and are 0 where they are not known.
    """
    origins = increments.shape[1]
    years = (np.arange(origins) - (origins - 1) / 2) / per_year
    by_age = increments.sum(axis=1)
    by_origin = increments.sum(axis=2)
    cells = known.astype(float)

    def fitted(slope: Array) -> tuple[Array, Array]:
        trend = np.exp(slope[:, None] * years)
        return trend, divide(by_age, np.einsum("li,lij->lj", trend, cells))

    slope = np.zeros(len(increments))
    # Newton's method on the slope alone: for any slope, the pattern follows from the sums by age.
    for _ in range(_NEWTON_STEPS):
        trend, pattern = fitted(slope)
        expected = trend * np.einsum("lij,lj->li", cells, pattern)
        moments = np.einsum("li,lij->lj", trend * years, cells) * pattern
        information = expected @ years**2 - divide(moments**2, by_age).sum(axis=1)
        information[information <= 1e-9 * by_age.sum(axis=1)] = 0.0
        step = divide((by_origin - expected) @ years, information)
        slope = (slope + step.clip(-0.2, 0.2)).clip(*_SLOPE_LIMITS)

    freedom = np.maximum((expected > 0).sum(axis=1) - 2, 1)
    dispersion = divide((by_origin - expected) ** 2, expected).sum(axis=1) / freedom
    # The slope is shrunk by t⁴ / (t⁴ + _SIGNIFICANT⁴), where t is its size in standard errors.
    signal = (slope**2 * information) ** 2
    noise = (_SIGNIFICANT**2 * dispersion) ** 2
    return fitted(slope * divide(signal, signal + noise))
