"""Arrays that remember how they were computed, so that their derivatives can be read off.

A first-order error needs the derivative of each origin's reserve by every cell's shock. The claims
methods chain several estimates, so the chain rule is applied here once, from the result backwards.

Every value has the axes (lines, origins, ages), of which the last two may have length 1. A
gradient has one more axis in front, for the several results that are differentiated together.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from reserving_lib._base.types import Array, Mask, divide, previous

# From the gradient of a value, and the lines that it is for, to that of one of its inputs.
Pullback = Callable[[Array, slice], Array]
_CLOCK = count()


class Traced:
    """A value, and the traced values that it was computed from."""

    # Makes NumPy leave `array * traced` to this class.
    __array_ufunc__ = None

    def __init__(self, value: Array, *inputs: tuple[Operand, Pullback]) -> None:
        self.value = value
        self.inputs = [(given, back) for given, back in inputs if isinstance(given, Traced)]
        self.made_at = next(_CLOCK)

    def __add__(self, other: Operand) -> Traced:
        return Traced(self.value + value_of(other), (self, _unchanged), (other, _unchanged))

    def __mul__(self, other: Operand) -> Traced:
        product = self.value * value_of(other)
        by_self = _times(value_of(other), product)
        by_other = _times(self.value, product)
        return Traced(product, (self, by_self), (other, by_other))

    def __sub__(self, other: Operand) -> Traced:
        return self + other * -1.0

    def __rsub__(self, other: Operand) -> Traced:
        return self * -1.0 + other

    def __radd__(self, other: Operand) -> Traced:
        return self + other

    def __rmul__(self, other: Operand) -> Traced:
        return self * other

    def over(self, other: Traced, otherwise: Array | float = 0.0) -> Traced:
        """The quotient, or `otherwise` where the denominator is zero."""
        inverse = divide(1.0, other.value)
        quotient = np.where(other.value == 0, otherwise, self.value * inverse)
        by_other = _times(-quotient * inverse, quotient)
        return Traced(quotient, (self, _times(inverse, quotient)), (other, by_other))

    def clipped(self, low: float, high: float) -> Traced:
        inside = (self.value >= low) & (self.value <= high)
        return Traced(self.value.clip(low, high), (self, _times(inside, self.value)))

    def total(self, axis: int) -> Traced:
        """The sum over the origins (1) or the ages (2)."""
        return Traced(self.value.sum(axis=axis, keepdims=True), (self, _unchanged))

    def previous(self) -> Traced:
        """Each cell's value one age earlier, and 0 at the first age."""
        return Traced(previous(self.value), (self, lambda gradient, _: _following(gradient)))

    def pooled(self, pools: Array) -> Traced:
        """The sums over each age's pool. `pools` is (lines, ages, ages), and symmetric."""
        return Traced(self.value @ pools, (self, lambda gradient, lines: gradient @ pools[lines]))


Operand = Traced | Array | Mask | float


def value_of(operand: Operand) -> Array:
    return operand.value if isinstance(operand, Traced) else np.asarray(operand)


def where(condition: Mask, chosen: Traced, otherwise: Operand) -> Traced:
    """As `np.where`, but written as a sum so that it is traced."""
    return chosen * condition + otherwise * ~condition


def recurrence(growth: Operand, added: Operand) -> Traced:
    """x(age) = growth(age) × x(age − 1) + added(age), from nothing before the first age."""
    factor, values = np.broadcast_arrays(value_of(growth), value_of(added))
    values = values.astype(float)
    for age in range(1, values.shape[2]):
        values[..., age] += factor[..., age] * values[..., age - 1]

    def backwards(gradient: Array, lines: slice) -> Array:
        carried = gradient.copy()
        for age in reversed(range(1, values.shape[2])):
            carried[..., age - 1] += factor[lines, :, age] * carried[..., age]
        return carried

    # To first order, a change in the growth acts as an addition of that change times x(age − 1).
    pushed = Traced(values, (added, _unchanged), (growth, _times(previous(values), values)))
    return Traced(values, (pushed, backwards))


def continued(actual: Operand, known: Mask, growth: Operand, added: Operand = 0.0) -> Traced:
    """The actual values where they are known, and the recurrence from there on."""
    return recurrence(growth * ~known, actual * known + added * ~known)


def gradients(result: Traced, seeds: Array, lines: slice, by: Sequence[Traced]) -> list[Array]:
    """The derivatives of several weighted sums of `result` by each of these, for these lines.

    seeds: (sums, lines, origins, ages), the weights.
    """
    found = {result: seeds}
    waiting = {result}
    while waiting:
        # All that was computed from a value is newer than it, so the newest one is complete.
        newest = max(waiting, key=lambda traced: traced.made_at)
        waiting.remove(newest)
        gradient = found.pop(newest) if newest.inputs else found[newest]
        for given, back in newest.inputs:
            part = _shaped_like(given, back(gradient, lines))
            found[given] = found[given] + part if given in found else part
            waiting.add(given)
    return [found[leaf] if leaf in found else _shaped_like(leaf, 0.0 * seeds) for leaf in by]


def _shaped_like(traced: Traced, gradient: Array) -> Array:
    """Sums over the axes along which a value was repeated, and repeats where it was summed."""
    shape = traced.value.shape
    repeated = tuple(axis + 1 for axis in (1, 2) if shape[axis] == 1)
    summed = gradient.sum(axis=repeated, keepdims=True) if repeated else gradient
    return np.broadcast_to(summed, gradient.shape[:2] + shape[1:])


def _unchanged(gradient: Array, _: slice) -> Array:
    return gradient


def _times(derivative: Array | Mask, result: Array) -> Pullback:
    """The pullback of an operation on single cells that has this derivative."""
    by_cell = np.broadcast_to(np.asarray(derivative, dtype=float), result.shape)
    return lambda gradient, lines: gradient * by_cell[lines]


def _following(values: Array) -> Array:
    return previous(values[..., ::-1])[..., ::-1]
