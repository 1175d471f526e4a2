"""A history of whole periods whose last diagonal came early, as at the end of September.

A triangle's ages are evenly spaced, so the history is carried to the last diagonal's true ages.
Each column is scaled by one ratio, from a smooth curve through the whole periods' factors. Its link
ratios then keep their scatter, and their product to the last age is that of the whole periods.
"""

from dataclasses import replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._triangles.calendar import month_end, month_number
from reserving_lib._triangles.monthly import line_shape
from reserving_lib._triangles.triangle import Triangle, with_provenance, with_remarks

_FASTEST_RUN_OFF = 0.01  # the least share of what is open that outlasts a step
_STEEPEST_START = 2.0


def at_true_ages(triangle: Triangle, months_short: int) -> Triangle:
    """`triangle` has its last diagonal where that of a whole period would be."""
    calendar = triangle.calendar
    values = triangle.cumulative
    steps_per_origin = calendar.origin_months // calendar.development_months
    diagonal = np.add.outer(
        steps_per_origin * np.arange(values.shape[1]), np.arange(values.shape[2])
    )
    known: Mask = ~np.isnan(values)
    newest = int(diagonal[known.any(axis=0)].max())
    ends_early = known.any(axis=2) & ~(known & (diagonal == newest)).any(axis=2)
    if ends_early.any():
        line, position = np.argwhere(ends_early)[0].tolist()
        raise ReservingError(
            f"line {triangle.lines[line]!r}, origin {triangle.origins[position]} has no amount on "
            "the last valuation date, which comes before the end of a whole period"
        )

    history = replace(triangle, cumulative=np.where(diagonal < newest, values, np.nan))
    ages = np.array(triangle.ages)
    carried = values.copy()
    for line in np.flatnonzero(~np.isnan(history.cumulative).all(axis=(1, 2))).tolist():
        shape = line_shape(history, line)
        reached = ages[ages < len(shape)]
        ratio = np.ones(len(ages))
        ratio[: len(reached)] = divide(shape[reached - months_short], shape[reached], 1.0)
        if len(reached) > 1 and reached[0] <= calendar.origin_months:
            ratio[0] = _first_ratio(shape, reached, months_short, calendar.origin_months)
        carried[line] = np.where(diagonal < newest, values[line] * ratio, values[line])

    assert calendar.valuation_date
    day = month_end(month_number(calendar.valuation_date) - months_short)
    remark = (
        f"the last diagonal, of {day}, is {months_short} months short of a whole period. The "
        "factors are from the whole periods, interpolated to its true ages; the earlier amounts "
        "are scaled to those ages too"
    )
    calendar = replace(calendar, first_age=int(ages[0]) - months_short, valuation_date=day)
    moved = replace(triangle, cumulative=carried, calendar=calendar)
    return with_remarks(with_provenance(moved, unlinked_diagonal=newest), ("warning", remark))


def _first_ratio(shape: Array, ages: Index, months_short: int, origin_months: int) -> float:
    """The share of the first age's amount that was there some months earlier.

    No data lie before the first age. Payments start slowly, but incurred amounts are nearly whole
    at once, so one curve up from zero cannot serve both. A power of the age can: its exponent
    gives it the slope of an exponential run-off through the first two ages.
    """
    happened = np.minimum(ages[:2] / origin_months, 1.0)
    maturity = np.maximum(ages[:2] - origin_months / 2, ages[:2] / 2)
    first, second = shape[ages[:2]] / happened
    exponent = 0.0
    if 0 < first < min(second, 1.0):
        still_open = max((1 - second) / (1 - first), _FASTEST_RUN_OFF)
        slope = -np.log(still_open) * (1 - first) / (maturity[1] - maturity[0])
        exponent = min(slope * maturity[0] / first, _STEEPEST_START)
    # The accidents that have happened grow in proportion to the age, which adds the 1.
    return float((1 - months_short / ages[0]) ** (1 + exponent))
