"""Makes one portfolio's data on one date from the ledger."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import compress

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.borrowing import Lender
from reserving_lib._development.exposure import Exposure
from reserving_lib._ledger.accident_lags import accident_lags
from reserving_lib._ledger.aggregates import Aggregates
from reserving_lib._ledger.claim_readings import claim_features
from reserving_lib._ledger.counts import claim_counts, counted_cells
from reserving_lib._ledger.currencies import Conversion
from reserving_lib._ledger.data import Data, Input, Review
from reserving_lib._ledger.entries import ClaimEntries, Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.joining import aggregates_of, first_paid_months
from reserving_lib._ledger.late import late_notes
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.lent import Lent, LentLine, lender_of, lent_split
from reserving_lib._ledger.monthly import with_months
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.rows import Known
from reserving_lib._ledger.splitting import Split, part_names, split
from reserving_lib._ledger.summed_claims import with_claims
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.terms import Terms
from reserving_lib._triangles.calendar import month_end, month_number
from reserving_lib._triangles.triangle import Triangle, with_provenance

# A line is new if its exposure starts at most so many months before its first paid accident.
_NEW_LINE_MONTHS = 24


def data_on(
    ledger: Ledger, terms: Terms, day: date, *, with_cases: bool, rates_of: date | None = None
) -> Data:
    """The data as it was known on the day, at the exchange rates of `rates_of` or of that day.

    with_cases: whether the case reserves, if there are any, are sound.
    """
    with_cases = with_cases and ledger.has_case_reserves(terms.portfolio)
    reading = _Reading(ledger, terms, day, with_cases, rates_of or day)
    today = reading.data()
    if released := terms.portfolio.hold_released_on(day):
        portfolio = replace(today.portfolio, hold=replace(released, until=None))
        going_on = replace(today, portfolio=portfolio)
        reviewed = replace(reading, day=released.from_)
        today = replace(today, still_held=_with_review(going_on, reviewed))
    hold = terms.portfolio.hold_on(day)
    return _with_review(today, replace(reading, day=hold.from_)) if hold else today


def _with_review(today: Data, reviewed: "_Reading") -> Data:
    def lacking(name: Input, reason: str) -> Data:
        return replace(today, lacks={**today.lacks, name: reason})

    ledger = reviewed.ledger
    if reviewed.day < ledger.sources.first_date:
        return lacking("review", "the run was made without this hold; close the month again")
    try:
        then = reviewed.data()
    except ReservingError as error:
        return lacking("review", f"its triangles cannot be made: {error}")
    try:
        exposure = ledger.exposure.monthly(today.grid)
    except ReservingError as error:
        return replace(lacking("held_exposure", str(error)), review=Review(then, None))
    return replace(today, review=Review(then, exposure))


@dataclass(frozen=True)
class _Reading:
    ledger: Ledger
    terms: Terms
    day: date
    with_cases: bool
    rates_of: date

    @property
    def _portfolio(self) -> Portfolio:
        return self.terms.portfolio

    def _conversion_of(self, portfolio: Portfolio) -> Conversion:
        return self.ledger.conversion(portfolio, self.terms.company, self.rates_of).required()

    @cached_property
    def _conversion(self) -> Conversion:
        return self._conversion_of(self._portfolio)

    @cached_property
    def _idle(self) -> np.ndarray:
        """The lines of items alone. Each has the newest origin, with nothing in it."""
        idle = self.ledger.lines_of_items_alone(self._portfolio, self.day)
        return np.isin(self._portfolio.lines, idle)

    def _known(self, table: str) -> Known:
        return self.ledger.known(table, self._portfolio.lines, self.day, self._conversion)

    def _of_amounts(self, sums: Known) -> Known:
        """Without the rows that only count claims."""
        # A claim that drops out of the snapshots releases its reserve without any row.
        of_cases = (sums["case_rows"] > 0) | (sums.unconverted("case") != 0)
        return sums.where((sums["payments"] > 0) | (of_cases & self.with_cases))

    def data(self) -> Data:
        portfolio = self._portfolio
        if portfolio.source == "triangles":
            return self._of_triangles()
        all_sums = self._known("sums")
        sums = self._of_amounts(all_sums.sound)
        late_lines = sums.late_lines(len(portfolio.lines))
        whole = sums.entries(portfolio, late_lines, with_cases=self.with_cases)
        first_months = self._first_months(whole, sums["payments"] > 0)
        grid = Grid(portfolio, self.day).since(int(first_months.min()))
        # NaN before each line's first origin.
        blank = np.where(np.array(grid.starts) >= first_months[:, None], 0.0, np.nan)[..., None]

        exposure, lacks = self._exposure(grid)
        premiums = None
        # Not where only a comparison reads them, which must not move the booked reserve.
        if exposure and any(booking.takes_exposure for booking in portfolio.bookings):
            premiums = self.ledger.exposure.by_month(grid)

        idle = [*compress(portfolio.lines, self._idle)]

        def triangle(mills: np.ndarray, unknown: np.ndarray) -> Triangle:
            values = whole.cumulative(grid, mills, len(portfolio.lines)) + unknown
            made = with_provenance(grid.triangle(values), idle=idle)
            return with_months(made, grid, whole, mills, portfolio, premiums)

        paid = triangle(whole.paid, blank)
        incurred = None
        recorded = self._recorded(grid)
        if recorded is None:
            lacks["incurred"] = f"there are no sound case reserves on {self.day}"
        else:
            incurred = triangle(whole.incurred, np.where(recorded, blank, np.nan))
        counted = claim_counts(self.ledger, all_sums, grid, blank, incurred)
        by_report_date = None
        if portfolio.needs_report_dates:
            by_report_date = grid.triangle(counted_cells(all_sums, grid, "claims") + blank)
        lags = None
        if portfolio.origin == "underwriting":
            lenders = {line: self._lags_of(line) for line in portfolio.lenders}
            lags = accident_lags(self._known("accident_lags"), grid, lenders)
        with_cases = incurred is not None
        by_payment_date = None
        if late_lines.any():
            on_time = np.zeros_like(late_lines)
            dated = sums.entries(portfolio, on_time, with_cases=with_cases)
            by_payment_date = self._split(sums, dated, on_time, with_cases=with_cases).entries
        data = Data(
            portfolio,
            paid,
            incurred,
            exposure,
            counted.counts,
            lacks={**lacks, **counted.lacks},
            first_month=grid.starts[0],
            split=self._split(sums, whole, late_lines, with_cases=with_cases),
            by_payment_date=by_payment_date,
            lenders=[self._lender(line, self.day) for line in portfolio.lenders],
            lent=self._lent(with_cases=with_cases),
            counted_from=counted.source,
            by_report_date=by_report_date,
            conversion=self._conversion,
            by_currency=_by_currency(sums, whole, grid),
            accident_lags=lags,
            has_case_reserves=self.ledger.has_case_reserves(portfolio),
            premiums=premiums,
            volumes=self.ledger.exposure.volumes(grid) if exposure else None,
        )
        if claim_features(portfolio) is not None:
            data = with_claims(data, self.ledger, self.terms, has_sound_cases=self.with_cases)
        if not portfolio.parts:
            return data
        names = enumerate(part_names(portfolio))
        parts = {name: data.triangles_of(data.entries.of_part(part)) for part, name in names}
        return replace(data, parts=parts)

    def _exposure(self, grid: Grid) -> tuple[Exposure | None, dict[Input, str]]:
        if not self._portfolio.uses_exposure:
            return None, {"exposure": "the portfolio uses no exposure"}
        try:
            return _zero_in(self._idle, self.ledger.exposure.exposure(grid)), {}
        except ReservingError as error:
            return None, {"exposure": str(error)}

    def _aggregates(self, owner: Portfolio, lines: Sequence[str]) -> tuple[Aggregates, Known]:
        """With the rows of the payments that follow on the triangles."""
        now = month_number(self.day)
        has_begun = first_paid_months(owner, lines) <= now
        # Triangles alone are known for any date, also before the ledger's first.
        day = self.day if has_begun.any() else max(self.day, self.ledger.sources.first_date)
        sums = self.ledger.known("sums", lines, day, self._conversion_of(owner)).sound
        sums = replace(self._of_amounts(sums.where(has_begun[sums.line])), now=now)
        return aggregates_of(self.ledger, owner, lines, sums, with_cases=self.with_cases), sums

    @cached_property
    def _lent_triangles(self) -> dict[str, Aggregates]:
        owners = {line: self.terms.owner(line) for line in self._portfolio.lenders}
        return {
            line: self._aggregates(owner, [line])[0]
            for line, owner in owners.items()
            if owner.source == "triangles"
        }

    def _lending_notes(self, day: date) -> list[Note]:
        grid = Grid(self._portfolio, day)
        lenders = self._lent_triangles.values()
        return [note for each in lenders for note in each.lending_notes(each.since_first(grid))]

    def _of_triangles(self) -> Data:
        portfolio = self._portfolio
        aggregates, sums = self._aggregates(portfolio, portfolio.lines)
        whole = aggregates.entries(aggregates.now)
        # An origin of the triangles counts even if it has paid nothing.
        counts = whole.paid != 0
        counts[: len(aggregates.of_triangles.paid)] = True
        first_months = self._first_months(whole, counts)

        def on(day: date) -> Data:
            grid = Grid(portfolio, day).since(int(first_months.min()))
            has_begun = np.array(grid.starts) >= first_months[:, None]
            blank = np.where(has_begun[..., None] & (grid.cell_ends <= grid.now), 0.0, np.nan)
            exposure, lacks = self._exposure(grid)
            return Data(
                portfolio,
                with_provenance(
                    grid.triangle(blank), idle=[*compress(portfolio.lines, self._idle)]
                ),
                exposure=exposure,
                lacks={**lacks, "counts": "triangles have no numbers of claims"},
                first_month=grid.starts[0],
                lenders=[self._lender(line, day) for line in portfolio.lenders],
                conversion=self._conversion,
                volumes=self.ledger.exposure.volumes(grid) if exposure else None,
            )

        today = on(self.day)
        by_currency = _by_currency(sums, aggregates.payments, today.grid)
        fitted_on = month_end(aggregates.now - int(aggregates.months_behind.max()))
        remarks = [*aggregates.remarks, *self._lending_notes(fitted_on)]
        aggregates = replace(aggregates, payments_by_currency=by_currency, remarks=remarks)
        today = today.with_aggregates(aggregates)
        premiums = None
        if today.exposure and portfolio.rests_on_exposure:
            premiums = self.ledger.exposure.monthly(today.grid)
        diagonals = [
            Review(on(month_end(aggregates.now - behind)).with_aggregates(aggregates), premiums)
            for behind in sorted(set(aggregates.months_behind.tolist()) - {0})
        ]
        return replace(today, diagonals=diagonals)

    def _first_months(self, whole: Entries, is_payment: np.ndarray) -> np.ndarray:
        """The start of each line's oldest origin; or, if it has none, the next month."""
        lines = self._portfolio.lines
        grid = Grid(self._portfolio, self.day)
        first = np.full(len(lines), grid.now + 1)
        np.minimum.at(first, whole.line[is_payment], whole.origin_month[is_payment])
        first[self._idle] = grid.now
        for line in self._portfolio.patterned_lines:
            # A new line has exposure to spread by a pattern, before it has any payment.
            place = lines.index(line)
            written = self.ledger.exposure.first_month(grid, line)
            is_unpaid = first[place] > grid.now
            if written is not None and (is_unpaid or written >= first[place] - _NEW_LINE_MONTHS):
                first[place] = min(first[place], written)
        if self.with_cases:
            # An origin may have case reserves before its line has any payment.
            early = whole.take(whole.origin_month < first[whole.line])
            wide = grid.since(int(early.origin_month.min(initial=grid.now)))
            has_cases = np.nan_to_num(early.cumulative(wide, early.case, len(lines))).any(axis=2)
            first = np.minimum(first, np.where(has_cases, wide.starts, grid.now + 1).min(axis=1))
        return np.array([grid.start(month) if month <= grid.now else month for month in first])

    def _recorded(self, grid: Grid) -> np.ndarray | None:
        """The cells whose case reserves are known; None unless all the latest ones are.

        They are known from a line's first row on; but with snapshots, only in months that have one.
        """
        if not self.with_cases:
            return None
        by_line, months = self.ledger.case_months
        first = np.array([by_line.get(line) or grid.now + 1 for line in self._portfolio.lines])
        recorded = grid.cell_ends >= first[:, None, None]
        if self.ledger.sources.case_reserves == "snapshots":
            recorded &= np.isin(grid.cell_ends, months)
        recorded[self._idle] = True
        return recorded if recorded[:, grid.cell_ends == grid.now].all() else None

    def _split(
        self, sums: Known, whole: Entries, late_lines: np.ndarray, *, with_cases: bool
    ) -> Split:
        portfolio = self._portfolio
        if not with_cases:
            whole = replace(whole, case=np.zeros(len(whole.case)))
        unseen = self._unseen_parts(with_cases=with_cases)
        claims = None
        if portfolio.parts or portfolio.reinsurance:
            rows = self._known("large_claims")
            claims = ClaimEntries(
                **vars(rows.entries(portfolio, late_lines, with_cases=with_cases)),
                claim=rows.numbered("claim_id") * len(portfolio.lines) + rows.line,
                event=rows.numbered("event"),
                is_payment=rows["is_payment"] == 1,
            )
        amounts = split(whole, claims, unseen, portfolio)
        late = late_notes(portfolio.lines, late_lines)
        amounts = replace(amounts, notes=[*amounts.notes, *late, *self._lending_notes(self.day)])
        if not self.ledger.sources.has_ceded_amounts:
            return amounts
        ceded = replace(whole, paid=sums.mills("ceded"), case=np.zeros(len(whole.case)))
        return replace(
            amounts,
            ceded=ceded if ceded.paid.any() else None,
            unreadable_ceded=int(sums["ceded_unreadable"].sum()),
        )

    def _lags_of(self, lender: str) -> tuple[Known, Portfolio]:
        owner = self.terms.owner(lender)
        rows = self.ledger.known("accident_lags", [lender], self.day, self._conversion_of(owner))
        return rows, owner

    def _lender(self, line: str, day: date) -> Lender:
        """A line of another portfolio up to the day, on this portfolio's calendar."""
        owner = self.terms.owner(line)
        grid = Grid(self._portfolio, day)
        if owner.source == "triangles":
            aggregates = self._lent_triangles[line]
            grid = aggregates.since_first(grid)
            return Lender(*aggregates.triangles(grid, np.zeros(1)))
        sums = self.ledger.known("sums", [line], self.day, self._conversion_of(owner))
        sums = self._of_amounts(sums.sound)
        entries = sums.entries(owner, sums.late_lines(1), with_cases=self.with_cases)
        entries = entries.take(entries.month <= grid.now)
        grid = grid.since(int(entries.origin_month.min(initial=grid.now)))
        return lender_of(line, owner, grid, entries, with_cases=self.with_cases)

    def _lent(self, *, with_cases: bool) -> Lent | None:
        """None if no lender is needed in parts or net.

        One in another currency is left out, as is one of triangles.
        """
        portfolio = self._portfolio
        has_ceded = self.ledger.sources.has_ceded_amounts
        if not (portfolio.parts or portfolio.reinsurance or has_ceded):
            return None
        owners = {}
        lines = []
        for line, lender in portfolio.lent_as_if.items():
            owner = portfolio if lender in portfolio.lines else self.terms.owner(lender)
            conversion = self._conversion_of(owner)
            if conversion.currency == self._conversion.currency and owner.source == "payments":
                owners[line] = owner
                sums, claims = (
                    self.ledger.known(table, [lender], self.day, conversion)
                    for table in ("sums", "large_claims")
                )
                sums = self._of_amounts(sums.sound)
                lines.append(LentLine(portfolio, line, owner, sums, claims, with_cases))
        if not lines:
            return None
        amounts = lent_split(portfolio, lines, self._unseen_parts(with_cases=with_cases))
        return Lent(portfolio, self.day, amounts, owners, with_cases)

    def _unseen_parts(self, *, with_cases: bool) -> list[str]:
        """Those that pick by a column which the case reserves lack."""
        lacking = set(self.ledger.sources.lacking_in_cases) if with_cases else set()
        return [name for name, part in self._portfolio.parts.items() if lacking & set(part.where)]


def _zero_in(lines: np.ndarray, exposure: Exposure) -> Exposure:
    """The exposure with none in these lines, where their rows may also be missing."""
    if not lines.any():
        return exposure
    measures = exposure.volume, exposure.prior_ultimate
    volume, prior = (np.where(lines[:, None], 0.0, np.asarray(each)) for each in measures)
    return Exposure(volume=volume, prior_ultimate=prior, origins=exposure.origins)


def _by_currency(sums: Known, whole: Entries, grid: Grid) -> dict[str, np.ndarray]:
    """The latest amounts in each currency, if any is converted. `whole` has the rows of `sums`."""
    if not sums.conversion.factors:
        return {}
    names, position = sums.currencies
    currency = np.array([name or sums.conversion.currency for name in names])[position]
    lines = len(grid.portfolio.lines)
    parts = len(part_names(grid.portfolio))

    def latest(mills: np.ndarray) -> np.ndarray:
        row = whole.part * lines + whole.line
        sums = grid.by_origin(parts * lines, row, whole.origin_month, mills)
        return sums.reshape(parts, lines, -1)

    sides = (
        sums.unconverted("paid") * (whole.paid != 0),
        sums.unconverted("case") * (whole.case != 0),
    )
    return {
        name: np.stack([latest(mills * (currency == name)) for mills in sides])
        for name in np.unique(currency).tolist()
    }
