"""The data as it was known some years back."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Mask
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.claim_fit import ClaimsBehind
from reserving_lib._development.counts import Counts
from reserving_lib._development.exposure import Exposure
from reserving_lib._methods.runoff.claims import Claims
from reserving_lib._results.result import Result
from reserving_lib._triangles.calendar import month_end, month_number
from reserving_lib._triangles.timeline import cell_ends, months_covered
from reserving_lib._triangles.triangle import Triangle

MOST_YEARS = 5
_FEWEST_YEARS_LEFT = 4


class History(Protocol):
    """What a back-test needs of a portfolio. Either method may raise `ReservingError`."""

    def paid(self, years_back: int) -> Triangle:
        """The paid triangle as it was known then."""

    def fit(self, booking: Booking, years_back: int, shape: Triangle) -> Result:
        """On what was known then, in the origins and ages of `shape`."""


def default_years(triangle: Triangle) -> list[int]:
    """A completed triangle is cut to the triangle, and any other by each of the last years."""
    known: Mask = ~np.isnan(triangle.cumulative).all(axis=0)
    months = cell_ends(triangle)
    newest = np.flatnonzero(known.any(axis=1))[-1]
    today = months_covered(triangle)
    years_past_triangle = int(today - months[newest, 0]) // 12
    if years_past_triangle:
        return [years_past_triangle]
    years_of_history = int(today - months[known].min()) // 12 + 1
    most = min(MOST_YEARS, years_of_history - _FEWEST_YEARS_LEFT)
    if most < 1:
        raise ReservingError(f"a back-test needs more than {_FEWEST_YEARS_LEFT} years of history")
    return list(range(1, most + 1))


@dataclass(frozen=True)
class Diagonals:
    """The history of one triangle: its newest diagonals are taken off."""

    triangle: Triangle
    exposure: Exposure | None
    incurred: Triangle | None
    counts: Counts | None = None
    claims: Claims | None = None

    def paid(self, years_back: int) -> Triangle:
        return self._cut(self.triangle, years_back)

    def _cut(self, triangle: Triangle, years_back: int) -> Triangle:
        known = cell_ends(self.triangle) <= months_covered(self.triangle) - 12 * years_back
        if not known.any():
            raise ReservingError(f"nothing was known {years_back} years back")
        origins = known[:, 0].sum()
        ages = known[0].sum()
        day = triangle.calendar.valuation_date
        return replace(
            triangle,
            cumulative=np.where(known, triangle.cumulative, np.nan)[:, :origins, :ages],
            origins=triangle.origins[:origins],
            calendar=replace(
                triangle.calendar,
                valuation_date=day and month_end(month_number(day) - 12 * years_back),
            ),
        )

    def fit(self, booking: Booking, years_back: int, shape: Triangle) -> Result:
        paid = self._cut(self.triangle, years_back).within(shape)
        incurred = self.incurred and self._cut(self.incurred, years_back).within(shape)
        exposure = self.exposure
        if exposure and exposure.origins is None:
            exposure = Exposure(**vars(exposure) | {"origins": self.triangle.origins})
        counts = self._counts(years_back, shape)
        uncut = self._cut(self.triangle, years_back), None
        claims = self.claims and ClaimsBehind(self.claims, uncut=uncut)
        return booking.apply(paid, exposure, incurred, counts=counts, claims=claims)

    def _counts(self, years_back: int, shape: Triangle) -> Counts | None:
        if self.counts is None:
            return None
        reported = self._cut(self.counts.reported, years_back).within(shape)
        closed = self.counts.closed and self._cut(self.counts.closed, years_back).within(shape)
        return Counts(reported, closed)
