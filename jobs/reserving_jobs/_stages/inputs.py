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
from reserving_jobs._stages.monthly import Months, read_months
from reserving_jobs._stages.triangles import on_date, read_cells, start_months, to_array
from reserving_lib import Exposure, ReservingError, Result, Triangle
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.history import with_unknown_past
from reserving_lib._calendar import month_number

# A line is new if its exposure starts at most so many months before its first paid accident.
_NEW_LINE_MONTHS = 24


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
    lenders: Callable[[], tuple[Triangle | None, Triangle | None]] = lambda: (None, None)

    @property
    def portfolio(self) -> Portfolio:
        return self.grid.portfolio

    def apply(self, booking: Booking) -> Result:
        if booking.takes_incurred and self.incurred is None:
            raise ReservingError(f"there are no sound case reserves on {self.grid.valuation_date}")
        exposure = self.exposure() if booking.takes_exposure else None
        incurred = self.incurred and self.fitted(self.incurred)
        lenders = self.lenders() if booking.pattern_from else (None, None)
        return booking.apply(self.fitted(self.paid), exposure, incurred, lenders)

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
        lenders = self._portfolio.lenders
        self._owners = {line: config.owner(line) for line in (*lines, *lenders)}
        self._paid_months = read_months(run, list(self._owners))
        self._incurred_months: dict[str, Months] = {}
        if config.warehouse.case_reserves:
            changes = CaseReserves.read(config, run, list(self._owners)).changes(list(self._owners))
            self._incurred_months = {n: self._paid_months[n] + changes[n] for n in self._owners}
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
        written = self._first_written(grid)
        starts = grid.starts(grid.start(min([first, *written.values()])))
        paid, incurred = to_array(grid, cells, starts, "cumulative_cents"), None
        last_age = (now - np.array(starts)) // grid.development_months
        past = np.arange(paid.shape[2]) <= last_age[:, None]
        for line, month in written.items():
            own = paid[grid.portfolio.lines.index(line)]
            own[np.isnan(own) & past & (np.array(starts) >= grid.start(month))[:, None]] = 0.0
        if cases:
            outstanding = cases.outstanding(grid, starts, paid.shape[2])
            # An origin may have case reserves before its line has any payment.
            reported = (np.nan_to_num(outstanding) * past).any(axis=2, keepdims=True)
            paid[np.isnan(paid) & past & np.logical_or.accumulate(reported, axis=1)] = 0.0
            if not np.isnan(outstanding[:, np.arange(len(starts)), last_age]).any():
                incurred = triangle_on(grid, starts, (paid + outstanding) / 100)
                incurred = self._timed(incurred, self._incurred_months, now)
        counts = None
        if self._counts is not None:
            claims = on_date(self._counts, grid.valuation_date)
            counts = triangle_on(
                grid, starts, to_array(grid, claims, starts, "cumulative_cents") / 100
            )
        return Inputs(
            grid,
            starts,
            self._timed(triangle_on(grid, starts, paid / 100), self._paid_months, now),
            incurred,
            cache(lambda: self._exposure.exposure(grid, starts)),
            counts,
            np.nansum(to_array(grid, cells, starts, "new_accident_cents"), axis=2) / 100,
            cache(lambda: self._lenders(grid)),
        )

    def _first_written(self, grid: Grid) -> dict[str, int]:
        """The first month of exposure of each new line that has a pattern to spread it by."""
        found, now = {}, month_number(grid.valuation_date)
        for line in grid.portfolio.patterned_lines:
            month, accidents = (
                self._exposure.first_month(grid, line),
                self._paid_months[line].on(now).accident,
            )
            if month is not None and (
                not len(accidents) or month >= accidents.min() - _NEW_LINE_MONTHS
            ):
                found[line] = month
        return found

    def _timed(self, triangle: Triangle, months: dict[str, Months], now: int) -> Triangle:
        """With the monthly patterns of its lines."""
        patterns = {}
        for line in triangle.lines:
            owner = self._owners[line]
            patterns[line] = months[line].pattern(now, owner.first_known_month if owner else None)
        return replace(triangle, monthly_pattern=patterns)

    def _lenders(self, grid: Grid) -> tuple[Triangle | None, Triangle | None]:
        """The paid and incurred triangles of other portfolios' lines, on this portfolio's grid."""
        lines, now = grid.portfolio.lenders, month_number(grid.valuation_date)
        if not lines:
            return None, None
        sides = [months for months in (self._paid_months, self._incurred_months) if months]
        firsts = [sides[-1][line].on(now).accident.min(initial=now) for line in lines]
        starts = grid.starts(grid.start(int(min(firsts))))
        values = (
            np.stack([[side[n].cumulative(grid, starts) for n in lines] for side in sides]) / 100
        )
        theirs = replace(grid, portfolio=replace(grid.portfolio, lines=lines, pattern_from={}))
        for n, line in enumerate(lines):
            values[:, n, : starts.index(grid.start(int(firsts[n])))] = np.nan
            if (owner := self._owners[line]) and owner.history_starts:
                alone = [
                    Triangle(v[n], (line,), tuple(map(grid.label, starts)), grid.calendar)
                    for v in values
                ]
                completed = with_unknown_past(alone[0], alone[-1], owner.history_starts)
                values[:, n] = [each.cumulative[0] for each in completed if each][: len(sides)]
        found = [
            self._timed(triangle_on(theirs, starts, own), side, now)
            for own, side in zip(values, sides, strict=True)
        ]
        return found[0], found[1] if len(found) > 1 else None
