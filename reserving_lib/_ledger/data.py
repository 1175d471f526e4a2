"""What is fitted: one portfolio's data on one date."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.borrowing import Lender
from reserving_lib._booking.claim_fit import ClaimsBehind
from reserving_lib._development.counts import Counts
from reserving_lib._development.exposure import Exposure
from reserving_lib._ledger.accident_lags import AccidentLags
from reserving_lib._ledger.aggregates import Aggregates
from reserving_lib._ledger.claim_sums import ClaimSums
from reserving_lib._ledger.currencies import Conversion
from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.lent import Lent
from reserving_lib._ledger.monthly import with_months
from reserving_lib._ledger.splitting import Split, no_claims
from reserving_lib._terms.parts import REST
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.triangle import Triangle, provenance, with_provenance

# `review` is the reviewed month of a hold, and `held_exposure` the exposure of its two months.
Input = Literal[
    "incurred", "exposure", "counts", "closed_counts", "claims", "review", "held_exposure"
]


@dataclass(frozen=True)
class Review:
    """What a hold needs beside today's data.

    data: the reviewed month's, as it was known then, at today's exchange rates.
    exposure: by (measure, line, month) of today's origins, up to today.
    """

    data: Data
    exposure: np.ndarray | None


@dataclass(frozen=True)
class Data:
    """One portfolio's data on one date. Triangles from a file have only the first few fields.

    lacks: for each input that a ledger could not give, the reason. It matters only to a method
        that needs that input.
    first_month: that of the oldest origin.
    split: the amounts behind the triangles, each in its part.
    parts: the paid and incurred triangles of `rest` and of each part, if the portfolio has parts.
    lent: the lenders' amounts in the portfolio's own parts and single claims, if it needs them.
    counted_from: the source of `counts`: case_reserves or payments.
    by_report_date: the paid claims by the date of their report, for the handling costs.
    by_currency: if amounts are converted, the mills that are paid and in case reserves before that,
        by (2, part, line, origin). What lies above a threshold is still in `rest`.
    accident_lags: for underwriting origins, when their policies' accidents happen.
    uncut: the data that a back-test has cut these triangles from. The entries are still its.
    has_case_reserves: whether the portfolio has a source of them, be they sound or not.
    still_held: in a month that releases a hold, the same data as if that hold went on.
    premiums: by (line, month), if a booked method takes exposure.
    volumes: the exposure's by (line, month), with NaN where it has none.
    by_payment_date: the entries by their month of payment, if some are by that of booking.
    aggregates: where the amounts come from, if the portfolio's source is triangles.
    diagonals: the data on each date that is the last diagonal of a line which is behind.
    claims: the single claims behind the triangles, if a method takes them.
    claim_sums: the same, for all parts.
    """

    portfolio: Portfolio
    paid: Triangle
    incurred: Triangle | None = None
    exposure: Exposure | None = None
    counts: Counts | None = None
    lacks: Mapping[Input, str] = field(default_factory=dict)
    first_month: int | None = None
    split: Split | None = None
    parts: Mapping[str, tuple[Triangle, Triangle | None]] = field(default_factory=dict)
    lenders: Sequence[Lender] = ()
    lent: Lent | None = None
    counted_from: str | None = None
    by_report_date: Triangle | None = None
    conversion: Conversion = field(default_factory=Conversion)
    by_currency: Mapping[str, np.ndarray] = field(default_factory=dict)
    accident_lags: AccidentLags | None = None
    has_case_reserves: bool = True
    review: Review | None = None
    uncut: Data | None = None
    still_held: Data | None = None
    premiums: np.ndarray | None = None
    by_payment_date: Entries | None = None
    volumes: np.ndarray | None = None
    aggregates: Aggregates | None = None
    diagonals: Sequence[Review] = ()
    claims: ClaimsBehind | None = None
    claim_sums: ClaimSums | None = None

    def require(self, name: Input) -> None:
        if name in self.lacks:
            raise ReservingError(self.lacks[name])

    @cached_property
    def grid(self) -> Grid:
        day = self.paid.calendar.valuation_date
        assert day is not None and self.first_month is not None, "a file's triangles have no grid"
        return Grid(self.portfolio, day, self.first_month)

    @property
    def starts(self) -> range:
        return self.grid.starts

    @property
    def entries(self) -> Entries:
        assert self.split is not None, "a file's triangles have no entries"
        return self.split.entries

    @property
    def months_behind(self) -> np.ndarray:
        """By line: for how many months its amounts are assumed."""
        if self.aggregates is None or not self.diagonals:
            return np.zeros(len(self.paid.lines), dtype=int)
        return self.aggregates.months_behind

    @property
    def assumed_paid(self) -> float:
        return float(self.aggregates.assumed_paid.sum()) if self.aggregates else 0.0

    def with_aggregates(self, aggregates: Aggregates) -> Data:
        """The data with these amounts in place of its own, in the same cells."""
        grid = self.grid
        has_begun = ~np.isnan(self.paid.cumulative).all(axis=2, keepdims=True)
        paid, incurred = aggregates.triangles(grid, np.where(has_begun, 0.0, np.nan))
        idle = provenance(self.paid).idle
        paid = with_provenance(paid, idle=idle)
        incurred = incurred and with_provenance(incurred, idle=idle)
        entries = aggregates.entries(grid.now)
        lacks = dict(self.lacks)
        if incurred is None:
            entries = replace(entries, case=np.zeros(len(entries.case)))
            lacks["incurred"] = f"not every line has incurred amounts on {grid.valuation_date}"
        # The figures of an earlier diagonal are only fitted, and never published.
        is_today = grid.now == aggregates.now
        return replace(
            self,
            paid=paid,
            incurred=incurred,
            lacks=lacks,
            split=Split(entries, no_claims(), list(aggregates.notes(grid)) if is_today else ()),
            by_payment_date=aggregates.dated and aggregates.entries(grid.now, aggregates.dated),
            by_currency=aggregates.by_currency(grid, self.conversion) if is_today else {},
            has_case_reserves=incurred is not None,
            aggregates=aggregates,
        )

    def amounts_after(self, day: date, entries: Entries) -> np.ndarray:
        """(2, lines, origins): what is paid and incurred on the accidents after this month end."""
        new = entries.take(entries.origin_month > month_number(day))
        return np.stack([new.by_origin(self.grid, mills) for mills in (new.paid, new.incurred)])

    def triangles_of(self, entries: Entries) -> tuple[Triangle, Triangle | None]:
        """The paid and the incurred triangle of one part's amounts, in the cells of the whole."""
        # Large claims and recoveries show late, so their newest months follow the other claims'.
        rest = self._rest if entries.part.any() else None

        def like(whole: Triangle, mills: np.ndarray) -> Triangle:
            own = self._like(whole, entries, mills)
            return with_months(own, self.grid, entries, mills, self.portfolio, self.premiums, rest)

        paid = like(self.paid, entries.paid)
        return paid, self.incurred and like(self.incurred, entries.incurred)

    @cached_property
    def _rest(self) -> Triangle:
        return self.parts[REST][0] if self.parts else self.triangles_of(self.entries.of_part(0))[0]

    def lenders_of(self, amounts: Callable[[Split], Entries], part: int) -> list[Lender]:
        """The lenders of one part of these amounts. One that has none of them lends its whole."""
        own = self.lent.lenders(amounts(self.lent.split).of_part(part)) if self.lent else []
        return [*own, *self.lenders]

    def as_dated(self, part: int | None = None) -> tuple[Triangle, Triangle | None]:
        """The triangles of the whole or of a part, with each payment in the period of its date."""
        if (entries := self.by_payment_date) is None:
            return (self.paid, self.incurred) if part is None else [*self.parts.values()][part]
        entries = entries if part is None else entries.of_part(part)
        paid = self._like(self.paid, entries, entries.paid)
        return paid, self.incurred and self._like(self.incurred, entries, entries.incurred)

    def _like(self, whole: Triangle, entries: Entries, mills: np.ndarray) -> Triangle:
        values = entries.cumulative(self.grid, mills, len(whole.lines))
        # Adding 0 × the whole triangle copies its unknown cells, which are NaN.
        return replace(whole, cumulative=values + 0 * whole.cumulative)
