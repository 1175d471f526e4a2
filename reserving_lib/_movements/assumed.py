"""Months whose payments were assumed, since a line's triangles were behind the close."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._movements.at_new_rates import at_new_rates
from reserving_lib._movements.month import ByPlace, Month, Place


@dataclass(frozen=True)
class Assumed:
    """By place.

    is_assumed: whether this month's payments are, so that they cannot differ from the expected.
    has_arrived: whether a diagonal has come in that last month's close did not have. What it
        changes is experience, although it is dated before this month.
    paid_beyond: what that diagonal shows to be paid by last month, less what was then assumed.
    """

    is_assumed: np.ndarray
    has_arrived: np.ndarray
    paid_beyond: np.ndarray

    @classmethod
    def of(cls, then: Month, now: Month, places: Sequence[Place]) -> "Assumed":
        published, opening, closing = (
            _months_behind(each, places) for each in (then.closing, now.opening, now.closing)
        )
        has_arrived = published > opening
        beyond = np.zeros(len(places))
        if has_arrived.any():
            paid = now.opening.at(places, "latest") - at_new_rates(then, now).at(places, "latest")
            beyond[has_arrived] = paid[has_arrived]
        return cls(closing > 0, has_arrived, beyond)


def _months_behind(side: ByPlace, places: Sequence[Place]) -> np.ndarray:
    """That of each place's line, or NaN."""
    by_line = dict(zip((line for line, _ in side.places), side["months_behind"], strict=True))
    return np.array([by_line.get(line, np.nan) for line, _ in places])
