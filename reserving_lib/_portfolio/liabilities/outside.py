"""The items outside the triangles, valued on one date. docs/liabilities.md states the rules."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, divide
from reserving_lib._booking.correlations import DEFAULT
from reserving_lib._ledger.currencies import Conversion
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._portfolio.liabilities.run_off import Due, due_after, index_factors
from reserving_lib._terms.items import OutsideItem, items_in_force
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.triangle import provenance

ITEM_WARNINGS = ("item_undated", "item_without_timing", "item_without_error")


@dataclass(frozen=True)
class Valued:
    """One entry on the valuation date, in the portfolio's currency.

    rate: the portfolio's currency for one unit of the entry's.
    due: None if it has no timing.
    paid_in_month: what the entry expected for the month that has just ended; NaN if it is not
        from before that month, or has no timing.
    """

    entry: OutsideItem
    line: str
    origin: str | None
    rate: float
    outstanding: float
    due: Due | None
    paid_in_month: float

    @property
    def has_error_of_deaths(self) -> bool:
        return self.entry.cv is None and self.entry.life_table is not None

    @property
    def correlation(self) -> float:
        """With the claims. One person's death has nothing to do with them."""
        if self.entry.correlation is not None:
            return self.entry.correlation
        return 0.0 if self.has_error_of_deaths else DEFAULT

    @cached_property
    def se(self) -> float:
        if self.due is not None and self.has_error_of_deaths:
            return float(np.sqrt(self.due.variance_of_deaths_by_year().sum()))
        if self.entry.cv is None:
            return 0.0 if self.is_settled else np.nan
        return self.entry.cv * abs(self.outstanding)

    @property
    def is_settled(self) -> bool:
        return not self.outstanding if self.due is None else not len(self.due.months)

    @cached_property
    def cdr_errors(self) -> Array:
        """By year ahead. NaN without an error or a timing."""
        if self.due is not None and self.has_error_of_deaths:
            return np.sqrt(self.due.variance_of_deaths_by_year())
        return self._spread_error(12)

    def payment_errors(self, months: int) -> Array:
        """By period ahead, if periods have so many months."""
        if self.due is not None and self.has_error_of_deaths:
            return np.sqrt(self.due.variance_of_deaths_in_payments(months))
        return self._spread_error(months)

    def _spread_error(self, months: int) -> Array:
        """Each period has the share of the variance that it has of the payments."""
        if self.due is None:
            return np.array([0.0 if self.se == 0 else np.nan])
        sizes = self.due.by_period(months, np.abs(self.due.expected))
        return self.se * np.sqrt(divide(sizes, sizes.sum()))

    @cached_property
    def notes(self) -> list[Note]:
        return [
            Note("warning", code, f"item {self.entry.name!r} {message}", self.line)
            for code, message in self._doubts()
        ]

    def _doubts(self) -> Iterator[tuple[str, str]]:
        if self.is_settled:
            return
        size = f"({self.outstanding:,.0f})"
        if self.due is None:
            message = (
                f"{size} has no payout, so it does not run off and has no present value, and the "
                "cash flows and the one-year risk leave it out"
            )
            yield "item_without_timing", message
        elif self.entry.payout is not None and self.entry.since is None:
            advice = "give the date for which the amount is stated"
            yield "item_undated", f"{size} has no since, so it does not run off: {advice}"
        if np.isnan(self.se):
            yield "item_without_error", f"{size} has no cv, so the risk leaves it out"


def item_notes(items: Sequence[Valued], fitted: Fitted) -> list[Note]:
    message = "the line has no payments or case reserves, so its liability is that of its items"
    alone = [Note("info", "items_alone", message, line) for line in provenance(fitted.paid).idle]
    return [*alone, *(note for item in items for note in item.notes)]


def valued_items(fitted: Fitted) -> list[Valued]:
    portfolio = fitted.portfolio
    found = []
    for entry in items_in_force(portfolio.items, portfolio.lines, fitted.grid.valuation_date):
        try:
            found.append(_valued(entry, fitted))
        except ReservingError as error:
            raise ReservingError(f"items {entry.name!r}: {error}") from error
    return found


def _valued(entry: OutsideItem, fitted: Fitted) -> Valued:
    portfolio = fitted.portfolio
    now = fitted.grid.now
    _, line, origin = entry.key(portfolio.lines)
    rate = _rate(entry.currency, fitted.conversion)
    stated = now if entry.stated_month is None else entry.stated_month
    if (due := due_after(entry, portfolio, now)) is None:
        assert entry.amount is not None
        (factor,) = index_factors(entry, portfolio, stated, np.array([now - stated]))
        return Valued(entry, line, origin, rate, entry.amount * factor * rate, None, np.nan)
    paid = np.nan
    is_earlier = stated < now or (entry.payments is not None and entry.since is None)
    if is_earlier and (before := due_after(entry, portfolio, now - 1)) is not None:
        paid = before.by_period(1, before.expected)[0] * rate
    due = replace(due, promised=due.promised * rate)
    outstanding = float(due.expected.sum())
    if entry.amount is not None and stated == now and entry.index is None:
        # Exactly as it is stated, whatever the rounding of its twelfths.
        outstanding = entry.amount * rate
    return Valued(entry, line, origin, rate, outstanding, due, paid)


def _rate(currency: str | None, conversion: Conversion) -> float:
    if currency is None or currency == conversion.currency:
        return 1.0
    if conversion.currency is None:
        raise ReservingError(f"it is in {currency}, and the portfolio's currency is not given")
    if currency not in conversion.rates:
        raise ReservingError(f"it has ended by the date of the rates, which lack {currency}")
    return conversion.rates[currency].value / conversion.rates[conversion.currency].value


def as_item(valued: Valued, months: int) -> Item:
    """months: the length of a development period."""
    entry = valued.entry
    item = Item(
        name=entry.name,
        kind="item",
        lines=[valued.line],
        origins=[valued.origin],
        gross=np.array([valued.outstanding]),
        ceded=np.array([valued.outstanding * entry.ceded]),
        se=np.array([valued.se]),
        cdr_se=valued.cdr_errors[:1],
        notes=["; ".join(note.message for note in valued.notes) or None],
        currency=entry.currency,
        reinsurers=entry.reinsurers,
    )
    if (due := valued.due) is None:
        nothing = np.zeros((1, 1)) if valued.is_settled else None
        return replace(item, gross_payments=nothing, ceded_payments=nothing)
    gross = due.by_period(months, due.expected)[None]
    years = due.mean_years(months)
    return replace(item, gross_payments=gross, ceded_payments=gross * entry.ceded, years=years)


def items_table(items: Sequence[Valued]) -> pa.Table:
    def next_month(due: Due | None) -> float | None:
        return None if due is None else due.by_period(1, due.expected)[0]

    def stated_on(entry: OutsideItem) -> object:
        return None if entry.stated_month is None else month_end(entry.stated_month)

    rows = [
        {
            "line": item.line,
            "origin": item.origin,
            "item": item.entry.name,
            "stated_on": stated_on(item.entry),
            "currency": item.entry.currency,
            "rate": item.rate,
            "outstanding": item.outstanding,
            "ceded_share": item.entry.ceded,
            "expected_in_month": None if np.isnan(item.paid_in_month) else item.paid_in_month,
            "expected_next_month": next_month(item.due),
            "reason": item.entry.reason,
        }
        for item in items
    ]
    return pa.Table.from_pylist(rows, _ITEMS)


_ITEMS = pa.schema(
    dict.fromkeys(("line", "origin", "item", "currency", "reason"), pa.string())
    | {"stated_on": pa.date32()}
    | dict.fromkeys(("rate", "outstanding", "ceded_share"), pa.float64())
    | dict.fromkeys(("expected_in_month", "expected_next_month"), pa.float64())
)
