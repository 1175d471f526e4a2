"""Conversions to and from a Triangle of the package `chainladder`."""

from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError, some, unknown
from reserving_lib._base.types import Array
from reserving_lib._triangles.calendar import (
    MONTHS,
    Calendar,
    Grain,
    month_end,
    month_number,
    month_numbers,
    month_start,
    period_label,
)
from reserving_lib._triangles.timeline import OnCalendar, cell_ends, first_month

_GRAINS: dict[str, Grain] = {"Y": "year", "S": "half-year", "Q": "quarter", "M": "month"}


def from_chainladder(
    theirs: Any, column: str | None
) -> tuple[Array, list[str], list[str], Calendar]:
    """The cumulative amounts, the lines, the origins and the calendar."""
    columns = list(map(str, theirs.columns))
    if column is None and len(columns) > 1:
        raise ReservingError(f"name one of the columns {some(columns, 12)}")
    if column is not None and column not in columns:
        raise unknown("column", column, columns)
    theirs = theirs.iloc[:, columns.index(column) if column else 0].set_backend("numpy")
    theirs = theirs.val_to_dev() if theirs.is_val_tri else theirs
    grain = _GRAINS[theirs.origin_grain]
    step = _GRAINS[theirs.development_grain]
    starts = month_numbers(theirs.odims)
    ages = np.asarray(theirs.ddims, dtype=int)
    day = theirs.valuation_date.date()
    if (np.diff(ages) != MONTHS[step]).any() or (np.diff(starts) != MONTHS[grain]).any():
        raise ReservingError("give evenly spaced origins and ages, without an ultimate or a tail")
    values = np.array(theirs.values[:, 0], dtype=float)
    ends = starts[:, None] + ages - 1
    known = ~np.isnan(values)
    past = (ends <= month_number(day)) & (ends >= ends[known.any(axis=0)].min())
    if theirs.is_cumulative is False:
        values = np.where(ends <= month_number(day), np.nancumsum(values, axis=2), np.nan)
    else:
        values[past & ~np.logical_or.accumulate(known, axis=2)] = 0.0
    return (
        values,
        ["/".join(map(str, row)) for row in theirs.index.to_numpy()],
        [period_label(start, MONTHS[grain]) for start in starts.tolist()],
        Calendar(grain=grain, development_grain=step, first_age=int(ages[0]), valuation_date=day),
    )


def to_chainladder(triangle: OnCalendar) -> Any:
    import chainladder
    import pandas as pd

    first = first_month(triangle, "a chainladder Triangle")
    if first < 12 * 1700:
        raise ReservingError("a chainladder Triangle needs origins that are dated, such as 2021")
    where = np.nonzero(~np.isnan(triangle.cumulative))
    line, origin, age = where
    starts = first + origin * triangle.calendar.origin_months
    ends = first + cell_ends(triangle)[origin, age] - 1
    frame = pd.DataFrame(
        {
            "line": np.array(triangle.lines, dtype=object)[line],
            "origin": pd.to_datetime([month_start(month) for month in starts.tolist()]),
            "valuation": pd.to_datetime([month_end(month) for month in ends.tolist()]),
            "amount": triangle.cumulative[where],
        }
    )
    return chainladder.Triangle(  # type: ignore[abstract]
        frame,
        origin="origin",
        development="valuation",
        columns="amount",
        index="line",
        cumulative=True,
        trailing=True,
    )
