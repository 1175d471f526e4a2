"""Array types, and the arithmetic that every method needs on them."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.floating]
# numpy's stubs say that `any(axis=…)` may give a scalar. Any lets that in, and uses stay checked.
Mask = NDArray[np.bool_] | Any
Index = NDArray[np.signedinteger]
Scalar = TypeVar("Scalar", bound=np.generic)

# A relative difference below this is rounding, between amounts that are in truth equal.
ROUNDING = 1e-13

# An amount below this is rounding.
HALF_A_CENT = 0.005


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = 0.0) -> Array:
    """The quotient, or `otherwise` where the denominator is zero."""
    top = np.asarray(numerator)
    bottom = np.asarray(denominator)
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=out, where=bottom != 0)


def sum_by(place: Index, values: ArrayLike, places: int) -> Array:
    """For each of at least so many places, the sum of the values that fall on it."""
    return np.bincount(place, np.asarray(values), places).astype(float, copy=False)


def previous(values: Array, first: float = 0.0) -> Array:
    """Each cell's value one age earlier."""
    out = np.empty_like(values)
    out[..., 0] = first
    out[..., 1:] = values[..., :-1]
    return out


def product_after(values: Array) -> Array:
    """For each age, the product of the values at all later ages."""
    out = np.ones_like(values)
    out[..., :-1] = np.cumprod(values[..., :0:-1], axis=-1)[..., ::-1]
    return out


def sum_from(values: Array) -> Array:
    """For each age, the sum of the values at that age and all later ones."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def last_true(mask: Mask) -> Index:
    """Along the ages, the last column that is true; the last of all if none is."""
    return mask.shape[-1] - 1 - mask[..., ::-1].argmax(axis=-1)


def at_age(values: NDArray[Scalar], age: Index) -> NDArray[Scalar]:
    """From (lines, origins, ages) or (lines, 1, ages), the cell at each origin's `age`."""
    return np.take_along_axis(values, age[..., None], axis=-1)[..., 0]
