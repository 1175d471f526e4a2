"""Makes the inputs of a valuation from the files of a run."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.cells import months_of, on_date, read_cells, with_lines
from reserving_jobs._aggregation.count_sources import CountSources
from reserving_jobs._aggregation.exposure import ExposureRows
from reserving_jobs._aggregation.monthly import Months, monthly_patterns, read_months
from reserving_jobs._base.months import month_number
from reserving_jobs._config import Config, Portfolio
from reserving_jobs._config.periods import Grid
from reserving_jobs._storage.files import SUMS
from reserving_jobs._storage.run import Run
from reserving_jobs._valuation import counts
from reserving_jobs._valuation.value import Claims, Inputs, triangle_on
from reserving_lib import Exposure, Lender, ReservingError, Triangle

# A line is new if its exposure starts at most so many months before its first paid accident.
_NEW_LINE_MONTHS = 24


class Sources:
    """These portfolios' part of a run folder, read once for all of the run's dates."""

    def __init__(self, config: Config, run: Run, portfolios: Sequence[str]) -> None:
        self._config, self._run = config, run
        chosen = [config.portfolios[name] for name in portfolios]
        self._lines = list({line: 0 for p in chosen for line in (*p.lines, *p.lenders)})
        self._exposure = ExposureRows.read(run)
        self._count_sources = CountSources(run)
        self._paid = read_months(run, self._lines)
        self._cells: tuple[str, pa.Table] | None = None
        self._last: tuple[tuple[str, date, bool], Inputs] | None = None

    def on(self, name: str, day: date, *, incurred: bool) -> Inputs:
        """The last is kept, since a backfill's closing month is the next one's opening month."""
        portfolio = self._config.portfolios[name]
        incurred = incurred and self._config.warehouse.case_reserves is not None
        if self._cells is None or self._cells[0] != name:
            self._cells = name, with_lines(read_cells(self._run, portfolio.lines))
        if self._last is None or self._last[0] != (name, day, incurred):
            inputs = self._inputs(Grid(portfolio, day), on_date(self._cells[1], day), incurred)
            self._last = (name, day, incurred), inputs
        return self._last[1]

    def _inputs(self, grid: Grid, cells: pa.Table, with_cases: bool) -> Inputs:
        portfolio, now = grid.portfolio, month_number(grid.valuation_date)
        written, origin_start = self._first_written(grid), months_of(cells["origin_start"])
        # An origin may have case reserves before its line has any payment.
        active = cells["payments"].to_numpy() > 0
        if with_cases:
            active |= cells["case_cents"].to_numpy() != 0
        first = np.full(len(portfolio.lines), now + 1)
        np.minimum.at(first, cells["line"].to_numpy()[active], origin_start[active])
        for line, month in written.items():
            place = portfolio.lines.index(line)
            first[place] = min(first[place], grid.start(month))
        starts = grid.starts(grid.start(min(int(first.min()), now)))
        arrays = _Arrays(grid, starts, cells, origin_start, first)

        paid, incurred = arrays.of("cumulative_cents"), None
        if with_cases:
            outstanding = arrays.of("case_cents")
            recorded = self._recorded(grid, starts, paid.shape[2])
            if recorded[:, np.arange(len(starts)), arrays.last_age].all():
                values = np.where(recorded, paid + outstanding, np.nan) / 100
                incurred = _timed(triangle_on(grid, starts, values), self._incurred, portfolio)
        return Inputs(
            grid,
            starts,
            _timed(triangle_on(grid, starts, paid / 100), self._paid, portfolio),
            incurred,
            self._exposure_or_reason(grid, starts),
            triangle_on(grid, starts, arrays.of("claims")) if portfolio.projects_counts else None,
            np.nansum(arrays.of("new_accident_cents"), axis=2) / 100,
            [self._lender(grid, line, with_cases) for line in portfolio.lenders],
            self._claims(grid, starts, arrays, incurred),
        )

    def _claims(
        self, grid: Grid, starts: range, arrays: "_Arrays", incurred: Triangle | None
    ) -> Claims:
        portfolio, day = grid.portfolio, grid.valuation_date
        if not portfolio.follows_claims:
            return Claims()
        if not self._count_sources.by_case_reserves(portfolio, day):
            totals = (self._count_sources.totals(line, day) for line in portfolio.lines)
            invalid = sum(total["invalid_closed_dates"] for total in totals)
            return counts.by_payments(grid, starts, arrays.of, invalid)
        if incurred is None:
            return Claims(lack=f"they come from case reserves, and none are sound on {day}")
        first_rows = np.array([self._case_months[0][line] for line in portfolio.lines])
        recorded = ~np.isnan(incurred.cumulative)
        return counts.by_case_reserves(grid, starts, arrays.of, recorded, first_rows)

    def _exposure_or_reason(self, grid: Grid, starts: range) -> Exposure | str:
        if not grid.portfolio.uses_exposure:
            return "the portfolio uses no exposure"
        try:
            return self._exposure.exposure(grid, starts)
        except ReservingError as error:
            return str(error)

    @cached_property
    def _incurred(self) -> dict[str, Months]:
        return read_months(self._run, self._lines, incurred=True)

    @cached_property
    def _case_months(self) -> tuple[dict[str, int], np.ndarray]:
        """Each line's first month with a row of case reserves, and all months with any."""
        rows = SUMS.read(self._run.folder, ["line", "paid_month"], pc.field("case_rows") > 0)
        firsts = rows.group_by("line").aggregate([("paid_month", "min")]).to_pydict()
        by_line = dict(zip(firsts["line"], firsts["paid_month_min"], strict=True))
        return by_line, pc.unique(rows["paid_month"]).drop_null().to_numpy()

    def _recorded(self, grid: Grid, starts: range, ages: int) -> np.ndarray:
        """The cells whose case reserves are known: from a line's first row on, in snapshots."""
        now, step, start = (
            month_number(grid.valuation_date),
            grid.development_months,
            np.array(starts),
        )
        ends = (start + (now - start) % step)[:, None] + step * np.arange(ages)
        by_line, months = self._case_months
        first = np.array([by_line.get(line) or now + 1 for line in grid.portfolio.lines])
        recorded = ends >= first[:, None, None]
        if self._config.warehouse.case_reserve_rows == "snapshots":
            recorded &= np.isin(ends, months)
        return recorded

    def _first_written(self, grid: Grid) -> dict[str, int]:
        """The first month of exposure of each new line that has a pattern to spread it by."""
        found, now = {}, month_number(grid.valuation_date)
        for line in grid.portfolio.patterned_lines:
            month, accidents = (
                self._exposure.first_month(grid, line),
                self._paid[line].on(now).accident,
            )
            if month is not None and (
                not len(accidents) or month >= accidents.min() - _NEW_LINE_MONTHS
            ):
                found[line] = month
        return found

    def _lender(self, grid: Grid, line: str, with_cases: bool) -> Lender:
        """A line of another portfolio, on this portfolio's calendar."""
        now, owner = month_number(grid.valuation_date), self._config.owner(line) or grid.portfolio
        sides = [self._paid, self._incurred] if with_cases else [self._paid]
        starts = grid.starts(grid.start(int(sides[-1][line].on(now).accident.min(initial=now))))
        origins = tuple(map(grid.label, starts))
        triangles = [
            _timed(
                Triangle(
                    side[line].cumulative(grid, starts) / 100, (line,), origins, grid.calendar
                ),
                side,
                owner,
            )
            for side in sides
        ]
        return Lender(triangles[0], triangles[1] if with_cases else None, owner.history_starts)


class _Arrays:
    """One date's cells as (lines, origins, ages): NaN in the future, and before `first` month."""

    def __init__(
        self,
        grid: Grid,
        starts: range,
        cells: pa.Table,
        origin_start: np.ndarray,
        first: np.ndarray,
    ) -> None:
        step, start = grid.development_months, np.array(starts)
        self.last_age = (month_number(grid.valuation_date) - start) // step
        Triangle.check_size(len(first), len(starts), int(self.last_age[0]) + 1)
        past = np.arange(self.last_age[0] + 1) <= self.last_age[:, None]
        self._blank = np.where(past & (start >= first[:, None])[..., None], 0.0, np.nan)
        line = cells["line"].to_numpy()
        self._cells, self._kept = cells, origin_start >= first[line]
        origin, age = (
            (origin_start - starts[0]) // grid.origin_months,
            (cells["age"].to_numpy() - 1) // step,
        )
        self._places = line[self._kept], origin[self._kept], age[self._kept]

    def of(self, column: str) -> np.ndarray:
        values = self._blank.copy()
        values[self._places] = self._cells[column].to_numpy()[self._kept]
        return values


def _timed(triangle: Triangle, months: dict[str, Months], owner: Portfolio) -> Triangle:
    """With the monthly patterns of its lines."""
    now = month_number(triangle.calendar.valuation_date)  # type: ignore[arg-type]
    patterns = monthly_patterns([months[n] for n in triangle.lines], now, owner.first_known_month)
    return replace(triangle, monthly_pattern=dict(zip(triangle.lines, patterns, strict=True)))
