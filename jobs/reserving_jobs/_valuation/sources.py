"""Makes the inputs of a valuation from the files of a run."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.accident_lags import read_accident_lags
from reserving_jobs._aggregation.cells import months_of, on_date, read_cells, with_lines
from reserving_jobs._aggregation.count_sources import CountSources
from reserving_jobs._aggregation.currencies import Conversion, Currencies
from reserving_jobs._aggregation.exposure import ExposureRows
from reserving_jobs._aggregation.ledger import LedgerFiles
from reserving_jobs._aggregation.monthly import Months, read_months
from reserving_jobs._aggregation.query.keys import Keys
from reserving_jobs._config import Config
from reserving_jobs._config.periods import Grid
from reserving_jobs._storage.files import SUMS, Extracted
from reserving_jobs._storage.run import Run
from reserving_jobs._valuation import counts
from reserving_jobs._valuation.cell_arrays import CellArrays
from reserving_jobs._valuation.inputs import Claims, Review, triangle_on, with_monthly_patterns
from reserving_jobs._valuation.splitting import part_names, split
from reserving_jobs._valuation.value import Inputs
from reserving_lib import Exposure, Lender, ReservingError, Triangle
from reserving_lib._internal import month_number

# A line is new if its exposure starts at most so many months before its first paid accident.
_NEW_LINE_MONTHS = 24


class Sources:
    """These portfolios' part of a run folder, read once for all of the run's dates."""

    def __init__(self, config: Config, run: Run, portfolios: Sequence[str]) -> None:
        self._config = config
        self._run = run
        chosen = [config.portfolios[name] for name in portfolios]
        lines = (line for portfolio in chosen for line in (*portfolio.lines, *portfolio.lenders))
        self._lines = list(dict.fromkeys(lines))
        self._exposure = ExposureRows.read(run)
        self._count_sources = CountSources(run)
        self._paid = read_months(run, self._lines)
        self._cells: tuple[str, pa.Table] | None = None
        self._last: tuple[tuple, Inputs] | None = None
        self._ledgers = lru_cache(2)(self._ledger_files)
        self._columns = Extracted.read(run.folder).columns
        self.currencies = Currencies(config, run)

    def on(self, name: str, day: date, *, incurred: bool, rates_of: date | None = None) -> Inputs:
        """The inputs of a portfolio on a day, at the exchange rates of `rates_of` or of that day.

        The last inputs are kept, since a backfill's closing month is the next one's opening month.
        """
        incurred = incurred and self._config.has_case_reserves(self._config.portfolios[name])
        key = name, day, incurred, self._conversion(name, day, rates_of).factors
        if self._last is None or self._last[0] != key:
            inputs = self._unheld(name, day, incurred, rates_of)
            if hold := inputs.portfolio.hold_on(day):
                review = self._review(name, inputs, hold.from_, incurred, rates_of or day)
                inputs = replace(inputs, review=review)
            self._last = key, inputs
        return self._last[1]

    def _conversion(self, name: str, day: date, rates_of: date | None) -> Conversion:
        conversion = self.currencies.on(name, day, rates_of)
        if conversion.problems:
            raise ReservingError("; ".join(conversion.problems))
        return conversion

    def _unheld(self, name: str, day: date, incurred: bool, rates_of: date | None) -> Inputs:
        portfolio = self._config.portfolios[name]
        conversion = self._conversion(name, day, rates_of)
        if self._cells is None or self._cells[0] != name:
            self._cells = name, with_lines(read_cells(self._run, portfolio.lines))
        cells = on_date(self._cells[1], day)
        inputs = self._inputs(Grid(portfolio, day), cells, incurred, conversion, rates_of)
        return self._with_split(name, inputs)

    def _review(
        self, name: str, today: Inputs, reviewed_on: date, incurred: bool, rates_of: date
    ) -> Review | str:
        if reviewed_on not in self._run.valuations:
            return "the run was made without this hold; close the month again"
        try:
            then = self._unheld(name, reviewed_on, incurred, rates_of)
        except ReservingError as error:
            return f"its triangles cannot be made: {error}"
        exposures: tuple[Exposure, Exposure] | str
        try:
            exposures = (
                self._exposure.exposure(then.grid, then.starts),
                self._exposure.exposure(today.grid, today.starts),
            )
        except ReservingError as error:
            exposures = str(error)
        return Review(then, self._amounts_after(reviewed_on, today, rates_of), exposures)

    def _amounts_after(self, reviewed_on: date, today: Inputs, rates_of: date) -> np.ndarray:
        """As `Data.amounts_after`, from the sums by month, which every portfolio has."""
        grid = today.grid
        day = grid.valuation_date
        lines = grid.portfolio.lines
        first = max(month_number(reviewed_on) + 1, today.starts[0])
        cents = np.zeros((2, len(lines), len(today.starts)))
        for side, place in np.ndindex(cents.shape[:2]):
            with_cases = bool(side) and today.incurred is not None
            months = self._months(lines[place], day, rates_of, incurred=with_cases)
            months = months.on(month_number(day))
            is_new = months.accident >= first
            origin = (months.accident[is_new] - today.starts[0]) // grid.origin_months
            np.add.at(cents[side, place], origin, months.cents[is_new])
        return cents / 100

    def _ledger_files(self, name: str) -> LedgerFiles:
        portfolio = self._config.portfolios[name]
        extra = Keys.of(self._config).extra
        present = self._columns.get("case_reserves", ())
        unseen = [
            part_name
            for part_name, part in portfolio.parts.items()
            if any(extra[column] not in present for column in part.where)
        ]
        return LedgerFiles(self._run, portfolio, unseen)

    def _with_split(self, name: str, inputs: Inputs) -> Inputs:
        """The inputs with their parts' triangles, and the amounts that reinsurance applies to."""
        portfolio = inputs.portfolio
        day = inputs.grid.valuation_date
        may_cede = portfolio.reinsurance or "ceded_mills" in self._columns.get("payments", ())
        if not (portfolio.parts or may_cede):
            return inputs
        with_cases = inputs.incurred is not None
        ledger = self._ledgers(name).on(day, inputs.conversion, with_cases=with_cases)
        amounts = split(ledger, portfolio)
        entries = amounts.entries
        parts = {}
        if portfolio.parts:
            for position, part in enumerate(part_names(portfolio)):
                parts[part] = inputs.triangles_of(entries.take(entries.part == position))
        return replace(inputs, split=amounts, parts=parts)

    def _months(self, line: str, day: date, rates_of: date | None, *, incurred: bool) -> Months:
        """A line's sums by month, in the currency of its portfolio."""
        name = next(
            owner for owner, portfolio in self._config.portfolios.items() if line in portfolio.lines
        )
        conversion = self._conversion(name, day, rates_of)
        if not conversion.factors:
            return (self._incurred if incurred else self._paid)[line]
        entries = self._ledgers(name).on(day, conversion, with_cases=incurred).whole
        return entries.months(self._config.portfolios[name].lines, incurred=incurred)[line]

    def _inputs(
        self,
        grid: Grid,
        cells: pa.Table,
        with_cases: bool,
        conversion: Conversion,
        rates_of: date | None,
    ) -> Inputs:
        portfolio = grid.portfolio
        now = month_number(grid.valuation_date)
        written = self._first_written(grid)
        origin_start = months_of(cells["origin_start"])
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
        arrays = CellArrays(grid, starts, cells, first, conversion)

        def with_pattern(cents: np.ndarray, *, incurred: bool) -> Triangle:
            day = grid.valuation_date
            months = {n: self._months(n, day, rates_of, incurred=incurred) for n in portfolio.lines}
            return with_monthly_patterns(triangle_on(grid, starts, cents / 100), months, portfolio)

        paid = arrays.cents("cumulative")
        incurred = None
        if with_cases:
            recorded = self._recorded(grid, starts, paid.shape[2])
            if recorded[:, np.arange(len(starts)), arrays.last_age].all():
                cents = np.where(recorded, paid + arrays.cents("case"), np.nan)
                incurred = with_pattern(cents, incurred=True)
        return Inputs(
            grid,
            starts,
            paid=with_pattern(paid, incurred=False),
            incurred=incurred,
            exposure=self._exposure_or_reason(grid, starts),
            by_report_date=(
                triangle_on(grid, starts, arrays.of("claims"))
                if portfolio.projects_counts
                else None
            ),
            new_paid=np.nansum(arrays.cents("new_accident"), axis=2) / 100,
            lenders=[self._lender(grid, line, with_cases, rates_of) for line in portfolio.lenders],
            claims=self._claims(grid, starts, arrays, incurred),
            conversion=conversion,
            paid_by_currency=arrays.latest_by_currency(),
            accident_lags=read_accident_lags(self._run, grid, conversion),
            has_case_reserves=self._config.has_case_reserves(portfolio),
        )

    def _claims(
        self, grid: Grid, starts: range, arrays: CellArrays, incurred: Triangle | None
    ) -> Claims:
        portfolio = grid.portfolio
        day = grid.valuation_date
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
        """The cells whose case reserves are known.

        They are known from a line's first row on; but with snapshots, only in months that have one.
        """
        now = month_number(grid.valuation_date)
        step = grid.development_months
        start = np.array(starts)
        # The month in which each (origin, age) ends.
        ends = (start + (now - start) % step)[:, None] + step * np.arange(ages)
        by_line, months = self._case_months
        first = np.array([by_line.get(line) or now + 1 for line in grid.portfolio.lines])
        recorded = ends >= first[:, None, None]
        if self._config.warehouse.case_reserve_rows == "snapshots":
            recorded &= np.isin(ends, months)
        return recorded

    def _first_written(self, grid: Grid) -> dict[str, int]:
        """The first month of exposure of each new line that has a pattern to spread it by."""
        now = month_number(grid.valuation_date)
        first_months = {}
        for line in grid.portfolio.patterned_lines:
            month = self._exposure.first_month(grid, line)
            accidents = self._paid[line].on(now).accident
            if month is None:
                continue
            if not len(accidents) or month >= accidents.min() - _NEW_LINE_MONTHS:
                first_months[line] = month
        return first_months

    def _lender(self, grid: Grid, line: str, with_cases: bool, rates_of: date | None) -> Lender:
        """A line of another portfolio, on this portfolio's calendar."""
        day = grid.valuation_date
        now = month_number(day)
        owner = self._config.owner(line) or grid.portfolio
        paid = self._months(line, day, rates_of, incurred=False)
        incurred = self._months(line, day, rates_of, incurred=True) if with_cases else None
        accidents = (paid if incurred is None else incurred).on(now).accident
        starts = grid.starts(grid.start(int(accidents.min(initial=now))))
        origins = tuple(map(grid.label, starts))

        def triangle(months: Months) -> Triangle:
            plain = Triangle(months.cumulative(grid, starts) / 100, (line,), origins, grid.calendar)
            return with_monthly_patterns(plain, {line: months}, owner)

        return Lender(
            triangle(paid), None if incurred is None else triangle(incurred), owner.history_starts
        )
