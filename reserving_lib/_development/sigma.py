"""Variances for the ages that have too few observations to estimate one."""

from typing import Literal

import numpy as np

from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._triangles.notes import Notes

SigmaTail = Literal["mack", "loglinear"]


def mack_rule(values: Array, known: Mask, wanted: Mask) -> Array:
    """Fills `wanted` along the last axis by Mack's (1993) rule, from the two values before.

    The rule is min(b² / a, a, b) of their sizes a and b: (3.38) in Wüthrich and Merz's lecture
    notes. With one value before, it is repeated; with none, the first later one serves.
    """
    out = np.where(known, values, np.nan)
    gaps = wanted & ~known
    if not gaps.any():
        return np.nan_to_num(out)
    leading_axes = tuple(range(gaps.ndim - 1))
    ages_with_gaps = np.flatnonzero(gaps[..., 1:].any(axis=leading_axes)) + 1
    for age in ages_with_gaps:
        earlier = np.abs(out[..., :age])
        # Those with a value come last, in their order; NaN stands where there are fewer than two.
        order = np.argsort(~np.isnan(earlier), axis=-1, kind="stable")[..., -2:]
        nearest = np.take_along_axis(earlier, order, axis=-1)
        before = nearest[..., 0] if age > 1 else np.nan
        last = nearest[..., -1]
        shrunk = np.minimum(divide(last**2, before), np.minimum(before, last))
        guess = np.where(np.isnan(before), last, shrunk)
        out[..., age] = np.where(gaps[..., age], guess, out[..., age])
    first = np.take_along_axis(out, known.argmax(axis=-1)[..., None], axis=-1)
    return np.nan_to_num(np.where(gaps & np.isnan(out), first, out))


def _loglinear(variance: Array, known: Mask) -> tuple[Array, Mask]:
    """A straight line through the logs of the positive variances, and where two points exist."""
    use = known & (variance > 0)
    age = np.arange(variance.shape[-1])
    count = use.sum(axis=-1, keepdims=True)
    logs = np.log(np.where(use, variance, 1.0))
    centred = age - divide((age * use).sum(axis=-1, keepdims=True), count)
    slope = divide(
        (centred * logs).sum(-1, keepdims=True), (centred**2 * use).sum(-1, keepdims=True)
    )
    mean_log = divide(logs.sum(axis=-1, keepdims=True), count)
    return np.exp(mean_log + slope * centred), count >= 2


def complete_variances(
    variance: Array, known: Mask, wanted: Mask, rule: SigmaTail, notes: Notes
) -> Array:
    """The variances by (line, age), with those `wanted` but not `known` extrapolated and noted.

    A line with no known variance gets zeros: the caller decides what that means.
    """
    gaps = wanted & ~known & known.any(axis=1, keepdims=True)
    filled = mack_rule(variance, known, gaps)
    if rule == "loglinear":
        fitted, possible = _loglinear(variance, known)
        filled = np.where(gaps & possible, fitted, filled)
        notes.add("info", "sigma_loglinear", "σ is from a log-linear fit", ages=gaps & possible)
        gaps = gaps & ~possible
    two_before = np.cumsum(known | gaps, axis=1) > 2
    notes.add("info", "sigma_mack", "σ is extrapolated by Mack's rule", ages=gaps & two_before)
    notes.add(
        "warning",
        "sigma_repeated",
        "too few ages to extrapolate σ; the nearest estimate is repeated",
        ages=gaps & ~two_before,
    )
    return filled
