"""Where a triangle lies in calendar time, as far as its calendar or its origins' names say."""

from typing import Protocol

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index
from reserving_lib._triangles.calendar import Calendar, month_number
from reserving_lib._triangles.labels import parse_period


class OnCalendar(Protocol):
    """A `Triangle`, for the modules that its own methods rest on."""

    @property
    def cumulative(self) -> Array: ...
    @property
    def lines(self) -> tuple[str, ...]: ...
    @property
    def origins(self) -> tuple[str, ...]: ...
    @property
    def ages(self) -> tuple[int, ...]: ...
    @property
    def calendar(self) -> Calendar: ...


def cell_ends(triangle: OnCalendar) -> Index:
    """(origins, ages): the months from the start of the first origin to the end of each cell."""
    starts = np.arange(len(triangle.origins)) * triangle.calendar.origin_months
    return starts[:, None] + np.array(triangle.ages)


def months_covered(triangle: OnCalendar) -> int:
    return int(cell_ends(triangle)[~np.isnan(triangle.cumulative).all(axis=0)].max())


def first_month(triangle: OnCalendar, wanted_for: str) -> int:
    """The month number in which the first origin starts."""
    if day := triangle.calendar.valuation_date:
        return month_number(day) + 1 - months_covered(triangle)
    period = parse_period(triangle.origins[0])
    if period is None or period.fiscal or period.months != triangle.calendar.origin_months:
        raise ReservingError(
            f"{wanted_for} needs dates, and the origin {triangle.origins[0]!r} gives none: "
            "set the calendar's valuation_date"
        )
    return period.start


def valuation_month(triangle: OnCalendar, wanted_for: str) -> int:
    return first_month(triangle, wanted_for) + months_covered(triangle) - 1
