"""How each line's single claims are to be read on each date. The table of sums settles it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from reserving_lib._ledger.rows import Known, TableByLine
from reserving_lib._methods.runoff.moments import Evidence
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.terms import Company

CLAIM_RUNOFF = "claim_runoff"


def claim_features(portfolio: Portfolio) -> list[str] | None:
    """Each column that any of its uses of `claim_runoff` names. None if it has no such use."""
    bookings = (*portfolio.bookings, *portfolio.comparisons)
    choices = (choice for booking in bookings for choice in (booking, *booking.by_origin))
    users = [choice for choice in choices if choice.method == CLAIM_RUNOFF]
    if not users or portfolio.source != "payments":
        return None
    features = {name for choice in users for name in choice.options.get("features") or ()}
    if portfolio.allocation_key == "claim_reserves":
        # Only their levels tell the open claims' segments.
        features |= set(portfolio.allocate_by)
    return sorted(features)


@dataclass(frozen=True)
class ClaimReading:
    """One line on one date. Only what is known on that date has a say.

    step: the months of a period.
    is_late: whether its payments lie in the month of their booking, as in its triangles.
    currency: that of the rows which name none.
    """

    line: str
    valuation_month: int
    step: int
    evidence: Evidence
    is_late: bool
    currency: str | None


def claim_readings(
    sums: pa.Table,
    portfolios: Sequence[Portfolio],
    company: Company,
    days: Sequence[date],
    *,
    has_closed_dates: bool,
) -> list[ClaimReading]:
    by_line = TableByLine(sums)
    readings: list[ClaimReading] = []
    for portfolio in portfolios:
        rows = by_line.of(portfolio.lines)
        for day in days:
            readings += _readings(rows.on(day).sound, portfolio, company, has_closed_dates)
    return readings


def _readings(
    sums: Known, portfolio: Portfolio, company: Company, has_closed_dates: bool
) -> Iterator[ClaimReading]:
    lines = len(portfolio.lines)
    has_cases = np.bincount(sums.line, sums["case_rows"], lines) > 0
    has_cases &= portfolio.use_case_reserves
    otherwise: Evidence = "closed_dates" if has_closed_dates else "payments"
    is_late = sums.late_lines(lines)
    currency = _unnamed_currency(sums, portfolio, company)
    for place, line in enumerate(portfolio.lines):
        yield ClaimReading(
            line,
            sums.now,
            portfolio.calendar.development_months,
            "case_reserves" if has_cases[place] else otherwise,
            bool(is_late[place]),
            currency,
        )


def _unnamed_currency(sums: Known, portfolio: Portfolio, company: Company) -> str | None:
    """As `conversion_of` has it: that of the payments if they have only one, else the portfolio's.

    A claim's rows must agree on it, or its case reserves would be parted from its payments.
    """
    names, position = sums.currencies
    paid_in = {names[place] for place in np.unique(position[sums["payments"] > 0])} - {None}
    held = {names[place] for place in np.unique(position)} - {None}
    if len(paid_in) == 1:
        return paid_in.pop()
    return portfolio.currency or (held.pop() if len(held) == 1 else company.currency)
