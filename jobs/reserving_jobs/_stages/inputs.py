"""What one portfolio's methods are applied to, on one date."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property

import numpy as np

from reserving_jobs._config import Config, Portfolio
from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_jobs._stages.case_reserves import CaseReserves
from reserving_jobs._stages.exposure import ExposureRows
from reserving_jobs._stages.triangles import on_date, read_cells, start_months, to_array
from reserving_lib import Exposure, ReservingError, Result, Triangle
from reserving_lib._booking.booking import Booking
from reserving_lib._calendar import month_number


@dataclass(frozen=True)
class Inputs:
    """starts: the first month of each origin. new_paid: what is paid on the month's accidents."""

    grid: Grid
    starts: range
    paid: Triangle
    incurred: Triangle | None
    exposure: Callable[[], Exposure]
    counts: Triangle | None = None
    new_paid: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def portfolio(self) -> Portfolio:
        return self.grid.portfolio

    def apply(self, booking: Booking) -> Result:
        if booking.takes_incurred and self.incurred is None:
            raise ReservingError(f"there are no sound case reserves on {self.grid.valuation_date}")
        exposure = self.exposure() if booking.takes_exposure else None
        return booking.apply(
            self.fitted(self.paid), exposure, self.incurred and self.fitted(self.incurred)
        )

    @cached_property
    def booked(self) -> Result:
        return self.apply(self.portfolio)

    def fitted(self, triangle: Triangle) -> Triangle:
        """The triangle that a method sees.

        A book that starts in the middle of an origin has only that origin's late accidents, whose
        link ratios are too high. They are kept only at the ages that no other origin has reached.
        """
        skip = self.portfolio.skip_first_origin
        if not (self.portfolio.rolling_origins if skip is None else skip):
            return triangle
        values = triangle.cumulative.copy()
        kept = self.grid.origin_months // self.grid.development_months + 1
        for line, paid in zip(values, self.paid.cumulative, strict=True):
            known = (~np.isnan(paid)).sum(axis=1)
            first = np.argmax(known > 0)
            line[first, : max(known[first] - kept, 0)] = np.nan
        remark = "the first origin may be incomplete, so only its last step is used"
        return replace(triangle, cumulative=values, _remarks=(("info", remark),))


def triangle_on(grid: Grid, starts: range, values: np.ndarray) -> Triangle:
    origins, lines = map(grid.label, starts), grid.portfolio.lines
    return Triangle.from_cumulative(values, lines=lines, origins=origins, calendar=grid.calendar)


class Sources:
    """One portfolio's part of a run folder, read once for all of the run's dates."""

    def __init__(self, config: Config, run: Run, name: str, exposure: ExposureRows) -> None:
        self._portfolio, self._exposure = config.portfolios[name], exposure
        lines, counted = list(self._portfolio.lines), self._portfolio.counts_claims
        self._cells = read_cells(run, lines)
        self._counts = read_cells(run, lines, "counts") if counted else None
        self._cases = config.warehouse.case_reserves and CaseReserves.read(config, run, lines)
        self._last: tuple[tuple[date, bool], Inputs] | None = None

    def on(self, day: date, *, incurred: bool) -> Inputs:
        """The last is kept, since a backfill's closing month is the next one's opening month."""
        if self._last is None or self._last[0] != (day, incurred):
            self._last = (day, incurred), self._inputs(Grid(self._portfolio, day), incurred)
        return self._last[1]

    def _inputs(self, grid: Grid, with_cases: bool) -> Inputs:
        now, cells = month_number(grid.valuation_date), on_date(self._cells, grid.valuation_date)
        cases = self._cases if with_cases and self._cases else None
        first = int(start_months(cells).min(initial=now))
        if cases:
            first = int(cases.known(grid)["accident"].to_numpy().min(initial=first))
        starts = grid.starts(grid.start(first))
        paid, incurred = to_array(grid, cells, starts, "cumulative_cents"), None
        if cases:
            outstanding = cases.outstanding(grid, starts, paid.shape[2])
            last_age = (now - np.array(starts)) // grid.development_months
            past = np.arange(paid.shape[2]) <= last_age[:, None]
            # An origin may have case reserves before its line has any payment.
            reported = (np.nan_to_num(outstanding) * past).any(axis=2, keepdims=True)
            paid[np.isnan(paid) & past & np.logical_or.accumulate(reported, axis=1)] = 0.0
            if not np.isnan(outstanding[:, np.arange(len(starts)), last_age]).any():
                incurred = triangle_on(grid, starts, (paid + outstanding) / 100)
        counts = None
        if self._counts is not None:
            claims = on_date(self._counts, grid.valuation_date)
            counts = triangle_on(
                grid, starts, to_array(grid, claims, starts, "cumulative_cents") / 100
            )
        return Inputs(
            grid,
            starts,
            triangle_on(grid, starts, paid / 100),
            incurred,
            cache(lambda: self._exposure.exposure(grid, starts)),
            counts,
            np.nansum(to_array(grid, cells, starts, "new_accident_cents"), axis=2) / 100,
        )
