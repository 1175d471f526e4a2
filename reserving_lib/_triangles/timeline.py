"""Where a triangle lies in calendar time, as far as its calendar or its origins' names say."""

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Index
from reserving_lib._triangles.calendar import month_number, origin_months
from reserving_lib._triangles.labels import parse_period
from reserving_lib._triangles.triangle import Triangle


def cell_ends(triangle: Triangle) -> Index:
    """(origins, ages): the months from the start of the first origin to the end of each cell."""
    starts = np.arange(len(triangle.origins)) * origin_months(triangle.calendar)
    return starts[:, None] + np.array(triangle.ages)


def months_covered(triangle: Triangle) -> int:
    return int(cell_ends(triangle)[~np.isnan(triangle.cumulative).all(axis=0)].max())


def first_month(triangle: Triangle, wanted_for: str) -> int:
    """The month number in which the first origin starts."""
    if day := triangle.calendar.valuation_date:
        return month_number(day) + 1 - months_covered(triangle)
    period = parse_period(triangle.origins[0])
    if period is None or period.fiscal or period.months != origin_months(triangle.calendar):
        raise ReservingError(
            f"{wanted_for} needs dates, and the origin {triangle.origins[0]!r} gives none: "
            "set the calendar's valuation_date"
        )
    return period.start


def valuation_month(triangle: Triangle, wanted_for: str) -> int:
    return first_month(triangle, wanted_for) + months_covered(triangle) - 1
