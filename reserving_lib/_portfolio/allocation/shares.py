"""Turns a key into shares, with rules for keys that are empty, negative or cancel."""

from dataclasses import dataclass

import numpy as np

# An origin's key says nothing once its negative amounts cancel more than this of the positive.
_MOST_CANCELLED = 0.5


@dataclass(frozen=True)
class Shares:
    """The shares in which a line's segments take its reserve.

    values: by (origin, segment); each origin's are from 0 to 1, and sum to 1.
    is_borrowed: by origin, whether its own key was of no use, so that it took its neighbours'.
    is_clipped: by origin, whether some segments' negative keys were taken as 0.
    has_key: false if no origin has one, so that the first segment takes everything.
    """

    values: np.ndarray
    is_borrowed: np.ndarray
    is_clipped: np.ndarray
    has_key: bool


def shares(key: np.ndarray, neighbours: int) -> Shares:
    """The shares for one line's key, which is by (origin, segment).

    `neighbours` origins lend their keys to one that has none. The rules are those of
    docs/allocation.md, "Empty, negative and cancelling keys".
    """
    # In a line of recoveries the negative amounts are the ordinary ones.
    signed = -key if key.sum() < 0 else key
    weights = signed.clip(0)
    positive = weights.sum(axis=1)
    negative = (-signed).clip(0).sum(axis=1)
    is_usable = (positive > 0) & (negative <= _MOST_CANCELLED * positive)
    lenders = np.flatnonzero(is_usable if is_usable.any() else positive > 0)
    used = weights.copy()
    for origin in np.flatnonzero(~is_usable):
        # Of two that are equally near, the older one comes first.
        nearest = lenders[np.argsort(np.abs(lenders - origin), kind="stable")[:neighbours]]
        used[origin] = weights[nearest].sum(axis=0)
    if not len(lenders):
        used[:, 0] = 1.0
    values = used / used.sum(axis=1, keepdims=True)
    return Shares(
        values,
        is_borrowed=~is_usable,
        is_clipped=is_usable & (negative > 0),
        has_key=len(lenders) > 0,
    )


@dataclass(frozen=True)
class Spread:
    """A reserve by origin, and the shares in which the segments take it.

    part: whose reserve it is; None for all that has no key of its own.
    takes_line_key: it has no key in any origin, so the shares are those of the whole line.
    """

    part: str | None
    reserve: np.ndarray
    shares: Shares
    takes_line_key: bool

    @property
    def allocated(self) -> np.ndarray:
        """By (origin, segment)."""
        return self.reserve[:, None] * self.shares.values


def spread(
    part: str | None, reserve: np.ndarray, key: np.ndarray, line_key: np.ndarray, neighbours: int
) -> Spread:
    takes_line_key = bool(line_key.any() and not key.any())
    used = line_key if takes_line_key else key
    return Spread(part, reserve, shares(used, neighbours), takes_line_key)
