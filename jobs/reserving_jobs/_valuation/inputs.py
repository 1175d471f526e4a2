"""What a valuation is given: one portfolio's data on one date."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from reserving_jobs._aggregation.accident_lags import AccidentLags
from reserving_jobs._aggregation.currencies import Conversion
from reserving_jobs._aggregation.ledger import Entries
from reserving_jobs._aggregation.monthly import Months, monthly_patterns
from reserving_jobs._config.periods import Grid
from reserving_jobs._valuation.splitting import Split
from reserving_lib import Counts, Exposure, Lender, Triangle
from reserving_lib._internal import Portfolio, month_number

# Amounts that cancel leave a little noise, which a method must not take for a payment.
_DECIMALS = 6


@dataclass(frozen=True)
class Claims:
    """The reported and the closed claims.

    source: case_reserves or payments. lack: why the counts, or only the closed ones, are unknown.
    """

    counts: Counts | None = None
    source: str | None = None
    lack: str = "they were not counted"

    def within(self, shape: Triangle) -> Claims:
        if self.counts is None:
            return self
        closed = self.counts.closed and self.counts.closed.within(shape)
        return replace(self, counts=Counts(self.counts.reported.within(shape), closed))


@dataclass(frozen=True)
class Review:
    """What a hold needs beside today's data.

    data: the reviewed month's, as it was known then, at today's exchange rates.
    new_amounts: (2, lines, origins): today's paid and incurred amounts of the accidents since.
    exposures: those of that month and of today; or what is wrong with them.
    """

    data: Data
    new_amounts: np.ndarray
    exposures: tuple[Exposure, Exposure] | str


@dataclass(frozen=True)
class Data:
    """One portfolio's data on one date.

    starts: the first month of each origin.
    new_paid: what is paid on the month's own accidents.
    exposure: or the reason that there is none, which matters only to a method that needs it.
    by_report_date: the numbers of claims with a payment, which the table `claim_counts` projects.
    parts: the paid and incurred triangles of `rest` and of each part, if the portfolio has parts.
    split: the amounts behind those, if it has parts or reinsurance.
    paid_by_currency: the latest amounts before they are converted, if they are.
    accident_lags: for underwriting origins, when their policies' accidents happen.
    has_case_reserves: whether the configuration names any, be they sound or not.
    review: for a hold that is in force; or the reason that there is none.
    """

    grid: Grid
    starts: range
    paid: Triangle
    incurred: Triangle | None = None
    exposure: Exposure | str = "there is no exposure"
    by_report_date: Triangle | None = None
    new_paid: np.ndarray = field(default_factory=lambda: np.zeros(0))
    lenders: Sequence[Lender] = ()
    claims: Claims = Claims()
    parts: Mapping[str, tuple[Triangle, Triangle | None]] = field(default_factory=dict)
    split: Split | None = None
    conversion: Conversion = field(default_factory=Conversion)
    paid_by_currency: Mapping[str, np.ndarray] = field(default_factory=dict)
    accident_lags: AccidentLags | None = None
    has_case_reserves: bool = True
    review: Review | str = "its data was not read"

    @property
    def portfolio(self) -> Portfolio:
        return self.grid.portfolio

    def origin_of(self, entries: Entries) -> np.ndarray:
        """Each row's position among the origins."""
        return (entries.origin_month - self.starts[0]) // self.grid.origin_months

    def amounts_after(self, day: date, entries: Entries) -> np.ndarray:
        """(2, lines, origins): what is paid and incurred on the accidents after this month end."""
        first = max(month_number(day) + 1, self.starts[0])
        entries = entries.take(entries.origin_month >= first)
        sums = np.zeros((2, *self.paid.cumulative.shape[:2]))
        places = entries.line, self.origin_of(entries)
        np.add.at(sums[0], places, entries.paid)
        np.add.at(sums[1], places, entries.paid + entries.case)
        return sums.round(_DECIMALS)

    def triangles_of(self, entries: Entries) -> tuple[Triangle, Triangle | None]:
        """The paid and the incurred triangle of these amounts, with the cells of the whole ones."""
        entries = entries.take(entries.origin_month >= self.starts[0])
        now = month_number(self.grid.valuation_date)
        step = self.grid.development_months
        shape = self.paid.cumulative.shape
        origin = self.origin_of(entries)
        # Development periods are counted back from the valuation date.
        latest_age = (now - np.array(self.starts)[origin]) // step
        age = latest_age - (now - entries.month) // step
        cell = np.ravel_multi_index((entries.line, origin, age), shape)

        def like(whole: Triangle, amounts: np.ndarray, *, incurred: bool) -> Triangle:
            values = np.bincount(cell, amounts, np.prod(shape)).reshape(shape).cumsum(axis=2)
            # Adding 0 × the whole triangle copies its unknown cells, which are NaN.
            values = values.round(_DECIMALS) + 0 * whole.cumulative
            months = entries.months(whole.lines, incurred=incurred)
            return with_monthly_patterns(replace(whole, cumulative=values), months, self.portfolio)

        paid = like(self.paid, entries.paid, incurred=False)
        if self.incurred is None:
            return paid, None
        return paid, like(self.incurred, entries.paid + entries.case, incurred=True)


def triangle_on(grid: Grid, starts: range, values: np.ndarray) -> Triangle:
    return Triangle.from_cumulative(
        values, lines=grid.portfolio.lines, origins=map(grid.label, starts), calendar=grid.calendar
    )


def with_monthly_patterns(
    triangle: Triangle, months: Mapping[str, Months], owner: Portfolio
) -> Triangle:
    """The triangle with the monthly patterns of its lines."""
    now = month_number(triangle.calendar.valuation_date)  # type: ignore[arg-type]
    patterns = monthly_patterns([months[n] for n in triangle.lines], now, owner.first_known_month)
    return replace(triangle, monthly_pattern=dict(zip(triangle.lines, patterns, strict=True)))
