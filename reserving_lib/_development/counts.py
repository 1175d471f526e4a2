"""The numbers of claims behind a triangle's amounts."""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._triangles.triangle import Triangle


class NoClosedCounts(ReservingError):
    """`need` says what needs them, so that a close can name its own source for them."""

    def __init__(self, need: str) -> None:
        super().__init__(need)
        self.need = need

    def __str__(self) -> str:
        return f"{self.need}, as counts.closed"


@dataclass(frozen=True)
class Counts:
    """Cumulative numbers of claims, in the origins and ages of the amounts.

    Parameters
    ----------
    reported : Triangle
        The claims that are known, whether or not anything is paid on them. NaN stands where a
        number is unknown.
    closed : Triangle, optional
        Those of them that are settled, with or without a payment. The others are open.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> paid = rl.Triangle.from_cumulative([[1000, 1500], [1200, None]])
    >>> counts = rl.Counts(reported=rl.Triangle.from_cumulative([[20, 25], [24, None]]))
    >>> result = rl.frequency_severity(paid, counts=counts)
    >>> round(result.total()["reserve"][0].as_py())
    600
    """

    reported: Triangle
    closed: Triangle | None = None

    def __post_init__(self) -> None:
        given = [self.reported] if self.closed is None else [self.reported, self.closed]
        for numbers in given:
            if not isinstance(numbers, Triangle):
                raise ReservingError(f"Counts takes Triangles, not {type(numbers).__name__}")


def matched_counts(
    triangle: Triangle, counts: Counts | None, needed_by: str, *, closed: bool
) -> Counts:
    """The counts in the triangle's lines, origins, ages and calendar.

    needed_by: the name that an error gives to what needs them.
    closed: whether the closed claims are needed too.

    Counts that are newer than an origin's latest amount become NaN, so that a triangle that is cut
    back to an earlier date learns nothing from them.
    """
    if counts is None:
        raise ReservingError(f"{needed_by} needs the numbers of claims, as counts")
    if closed and counts.closed is None:
        raise NoClosedCounts(f"{needed_by} needs the numbers of closed claims")
    return Counts(
        _matched(triangle, counts.reported, "reported"),
        None if counts.closed is None else _matched(triangle, counts.closed, "closed"),
    )


def _matched(triangle: Triangle, numbers: Triangle, kind: str) -> Triangle:
    name = f"the numbers of {kind} claims"
    if len(triangle.lines) > 1 or len(numbers.lines) > 1:
        if lacking := sorted(set(triangle.lines) - set(numbers.lines)):
            raise ReservingError(f"{name} lack the line {some(map(repr, lacking))}")
        numbers = numbers.select(triangle.lines)
    if lacking := [origin for origin in triangle.origins if origin not in numbers.origins]:
        raise ReservingError(f"{name} lack the origin {some(lacking)}")
    if numbers.ages[: len(triangle.ages)] != triangle.ages:
        raise ReservingError(
            f"the amounts have the ages {some(triangle.ages)}, and {name} {some(numbers.ages)}"
        )
    has_amount = ~np.isnan(triangle.cumulative)
    up_to_latest = np.logical_or.accumulate(has_amount[..., ::-1], axis=2)[..., ::-1]
    values = np.where(up_to_latest, numbers.within(triangle).cumulative, np.nan)
    if np.isnan(values).all():
        raise ReservingError(f"{name} are unknown wherever there is an amount")
    return Triangle(values, triangle.lines, triangle.origins, triangle.calendar)
