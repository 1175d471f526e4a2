"""How an origin develops from month to month, between the ages that a triangle has.

A shape is an origin's cumulative share at the ages of 0, 1, 2, … months.
"""

import numpy as np

from reserving_lib._base.types import Array, divide, product_after
from reserving_lib._triangles.triangle import Triangle, provenance


def origin_shape(pattern: Array, accidents: Array, last_age: int) -> Array:
    """The shape of an origin whose first months have these ultimates, each paid by `pattern`."""
    paid = np.zeros(last_age + 1)
    known = min(len(pattern), last_age)
    paid[1 : known + 1] = pattern[:known] / pattern.sum()
    return np.convolve(paid.cumsum(), accidents)[: last_age + 1]


def monthly_pattern_of(triangle: Triangle, line: int) -> Array | None:
    """The line's monthly pattern, if the triangle has one that says anything."""
    pattern = np.asarray((triangle.monthly_pattern or {}).get(triangle.lines[line], []))
    return pattern if abs(pattern.sum()) > 1e-9 * np.abs(pattern).sum() else None


def accident_levels(triangle: Triangle, line: int) -> Array:
    """By (origin, month of the origin), in any unit. An origin without any has the usual ones."""
    even = np.ones((len(triangle.origins), triangle.calendar.origin_months))
    if (accidents := provenance(triangle).accidents.get(triangle.lines[line])) is None:
        return even
    levels = accidents.of_origins(triangle.origins)
    return np.where(levels.any(axis=1, keepdims=True), levels, usual_origin(triangle, line) * even)


def usual_origin(triangle: Triangle, line: int, is_given: bool = False) -> Array:
    """By month: the shares of the accidents in an origin that the line's factors stand for.

    is_given: whether the user gave the pattern, which then is not that of the older origins.
    """
    shape: Array = np.ones(triangle.calendar.origin_months)
    if accidents := provenance(triangle).accidents.get(triangle.lines[line]):
        shape = accidents.normal if is_given else accidents.usual
    return shape / shape.sum() if shape.any() else np.full(len(shape), 1 / len(shape))


def line_shape(triangle: Triangle, line: int) -> Array:
    """The line's shape up to its oldest age: from its monthly pattern, or else from its factors."""
    length = triangle.calendar.origin_months
    if (pattern := monthly_pattern_of(triangle, line)) is not None:
        return origin_shape(pattern, usual_origin(triangle, line), len(pattern))
    values = triangle.cumulative[line]
    columns = np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=0) + 1
    before = values[:, : columns - 1]
    after = values[:, 1:columns]
    both_known = ~np.isnan(before + after)
    # The inverse of the chain-ladder factors: Wüthrich and Merz's lecture notes, (2.7).
    inverse_factors = divide(
        before.sum(axis=0, where=both_known), after.sum(axis=0, where=both_known), 1.0
    )
    shares = product_after(np.append(1.0, inverse_factors))
    ages = np.array(triangle.ages[:columns])
    return smooth_shape(ages, shares, length)


def smooth_shape(ages: np.ndarray, shares: Array, origin_length: int) -> Array:
    """The shape through these points, up to the last.

    An origin's share rises both as accidents happen and as they are paid. Only the second is
    smooth, so it alone is interpolated, over the mean time since the accidents.
    """
    from scipy.interpolate import PchipInterpolator

    months = np.arange(int(ages[-1]) + 1)
    share_happened = np.minimum(months / origin_length, 1.0)
    mean_time_since = np.maximum(months - origin_length / 2, months / 2)
    points = ages.astype(int)
    curve = PchipInterpolator(
        np.append(0.0, mean_time_since[points]), np.append(0.0, shares / share_happened[points])
    )
    return curve(mean_time_since) * share_happened


def progress(shape: Array, start: int, end: int) -> Array | None:
    """For each month from age `start` to age `end`, its share of all that moves in that span.

    None if the shape does not reach so far, or stands still.
    """
    moves = np.abs(np.diff(shape[start : end + 1]))
    if len(moves) < end - start or moves.sum() <= 1e-12:
        return None
    return moves / moves.sum()
