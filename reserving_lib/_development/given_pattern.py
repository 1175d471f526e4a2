"""A development pattern that the user gives, at the ages of any month end."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.options import NonNegative, Vector, for_every_line
from reserving_lib._base.types import Array
from reserving_lib._development.cells import Cells
from reserving_lib._development.inflation import Inflation
from reserving_lib._triangles.monthly import line_shape, progress, smooth_shape
from reserving_lib._triangles.notes import Severity
from reserving_lib._triangles.triangle import MAX_PERIODS, Triangle

Shares = Vector | Mapping[str, NonNegative]
GivenPattern = Shares | Mapping[str, Shares] | None


def given_pattern(
    triangle: Triangle,
    given: Shares | Mapping[str, Shares],
    inflation: Inflation | None,
    name: str = "pattern",
) -> tuple[Cells, Array]:
    """The cells, with columns added to the pattern's end, and the pattern at their ages."""
    curves = pattern_curves(triangle, given, name)
    step = triangle.calendar.development_months
    last_observed = np.array(triangle.ages)[Cells(triangle).last_age]
    pattern_ends = np.array([ages[-1] for ages, _ in curves])
    periods_beyond = np.ceil((pattern_ends - last_observed) / step)
    cells = Cells(triangle, inflation, periods_beyond.clip(0).astype(np.int64))
    between = np.stack([~np.isin(cells.ages, ages) & (cells.ages < ages[-1]) for ages, _ in curves])
    # At a month end between two of the pattern's ages that is routine.
    severity: Severity = "warning" if triangle.ages[0] == step else "info"
    message = "the pattern has no share at this age; it is interpolated"
    cells.notes.add(severity, "pattern_interpolated", message, ages=between)
    cells.has_pattern = True
    shapes = (
        monthly_shares(triangle, line, *curve) if between[line].any() else curve
        for line, curve in enumerate(curves)
    )
    return cells, np.stack([np.interp(cells.ages, *shape) for shape in shapes])


def monthly_shares(
    triangle: Triangle, line: int, ages: Array, shares: Array
) -> tuple[Array, Array]:
    """The pattern at every month: by the line's own shape as far as that goes, and then smoothly.

    Whole development periods that a pattern leaves out are filled in linearly first.
    """
    step = triangle.calendar.development_months
    if not (ages % step).any():
        whole_periods = np.arange(0.0, ages[-1] + 1, step)
        shares = np.interp(whole_periods, ages, shares)
        ages = whole_periods
    monthly = smooth_shape(ages[1:], shares[1:], triangle.calendar.origin_months)
    own = line_shape(triangle, line)
    for start, end in pairwise(ages.astype(int).tolist()):
        if (moved := progress(own, start, end)) is not None:
            rise = monthly[end] - monthly[start]
            monthly[start + 1 : end] = monthly[start] + rise * moved.cumsum()[:-1]
    return np.arange(float(len(monthly))), monthly


def pattern_curves(
    triangle: Triangle, given: Shares | Mapping[str, Shares], name: str
) -> list[tuple[Array, Array]]:
    """For each line, ages in months from 0 and the cumulative shares at them."""
    by_age = isinstance(given, Mapping) and all(np.isscalar(value) for value in given.values())
    each = [given] * len(triangle.lines) if by_age else for_every_line(given, triangle.lines, name)
    step = triangle.calendar.development_months
    curves = []
    for shares in each:
        if isinstance(shares, Mapping):
            if wrong := [age for age in shares if not age.isdecimal() or not int(age)]:
                raise ReservingError(f"{name}: {some(map(repr, wrong))} is no age in months")
            points = sorted((int(age), share) for age, share in shares.items())
        else:
            points = [(step * n, share) for n, share in enumerate(np.asarray(shares), start=1)]
        ages, values = np.array([(0, 0.0), *points], dtype=float).T
        if abs(values[-1] - 1) > 1e-6 or (values < 0).any() or ages[-1] > step * MAX_PERIODS:
            raise ReservingError(
                f"{name} holds cumulative shares, which are not negative and end with 1 within "
                f"{MAX_PERIODS:,} periods; it has {some(values[1:])}"
            )
        curves.append((ages, values / values[-1]))
    return curves
