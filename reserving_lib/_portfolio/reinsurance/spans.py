"""Cuts the origins' time into spans, in each of which the same treaties and treaty years hold."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from reserving_lib._base.types import HALF_A_CENT, divide
from reserving_lib._booking.booking import Booking
from reserving_lib._ledger.accident_lags import AccidentLags
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS, MILLS, Entries, position_of
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.accident_months import (
    developed,
    due_by_period,
    months_since,
    reserve_by_month,
    unpaid_shares,
)
from reserving_lib._portfolio.events import unreported
from reserving_lib._results.result import Result
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.treaties import Treaty
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.monthly import accident_levels
from reserving_lib._triangles.triangle import Triangle

YEAR = 12 * DAYS
# Keeps an origin that should have paid everything spread evenly over its months.
_TRACE = 1e-12


def anchor(treaty: Treaty, portfolio: Portfolio) -> int:
    """The position of a day on which a year of the treaty starts."""
    if treaty.first_day:
        return position_of(treaty.first_day)
    return portfolio.year_end_month * DAYS + 1


@dataclass(frozen=True)
class Spans:
    data: Data

    @cached_property
    def starts(self) -> np.ndarray:
        """The position of each span's first day."""
        first = self.data.starts[0] * DAYS + 1
        last = position_of(self.data.grid.valuation_date)
        cuts = {first}
        for treaty in self.data.portfolio.reinsurance:
            cuts |= set(map(position_of, treaty.boundaries))
            if treaty.has_aggregate_terms:
                anniversary = first + (anchor(treaty, self.data.portfolio) - first) % YEAR
                cuts |= set(range(anniversary, last + 1, YEAR))
        return np.array(sorted(start for start in cuts if first <= start <= last))

    def covered_by(self, treaty: Treaty) -> np.ndarray:
        """Whether the treaty is in force in each span."""
        after_start = self.starts >= (position_of(treaty.first_day) if treaty.first_day else 0)
        if treaty.last_day is None:
            return after_start
        return after_start & (self.starts <= position_of(treaty.last_day))

    def years_of(self, treaty: Treaty) -> dict[date, np.ndarray]:
        """The spans of each of its years, by the day on which that year starts."""
        year = (self.starts - anchor(treaty, self.data.portfolio)) // YEAR
        in_force = self.covered_by(treaty)
        years = {}
        for number in np.unique(year[in_force]).tolist():
            month, day = divmod(anchor(treaty, self.data.portfolio) + number * YEAR, DAYS)
            last = month_end(month)
            years[last.replace(day=min(day, last.day))] = in_force & (year == number)
        return years

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Spans, parts, lines and origins."""
        lines, origins, _ = self.data.paid.cumulative.shape
        return len(self.starts), 1 + len(self.data.portfolio.parts), lines, origins

    def sums(self, entries: Entries, mills: np.ndarray) -> np.ndarray:
        """Adds up one column of these entries by (span, part, line, origin), in units."""
        spans, parts, lines, _ = self.shape
        span = (np.searchsorted(self.starts, entries.start, "right") - 1).clip(0)
        row = (span * parts + entries.part) * lines + entries.line
        sums = self.data.grid.by_origin(spans * parts * lines, row, entries.origin_month, mills)
        return sums.reshape(self.shape) / MILLS

    @cached_property
    def _months(self) -> np.ndarray:
        """(span, origin, month of the origin): the share of each past month in a span."""
        length = self.data.grid.origin_months
        now = self.data.grid.now
        months = np.arange(self.data.starts[0], now + 1)
        days = np.array([month_end(month).day for month in months.tolist()])
        ends = [*self.starts.tolist(), (now + 1) * DAYS]
        passed = [((end - months * DAYS - 1) / days).clip(0, 1) for end in ends]
        shares = np.array([after - before for before, after in pairwise(passed)])
        shares = np.pad(shares, ((0, 0), (0, len(self.data.starts) * length - len(months))))
        return shares.reshape(len(self.starts), -1, length)

    @cached_property
    def earned_premiums(self) -> np.ndarray | None:
        """By (span, line, origin): the volume for the accidents so far; NaN if unknown."""
        if (volumes := self.data.volumes) is None:
            return None
        ages = months_since(self.data.grid)
        volumes = np.pad(volumes, ((0, 0), (0, ages.size - volumes.shape[1])))
        volumes = volumes.reshape(-1, *ages.shape)
        if self.data.accident_lags is not None:
            for line, timing in enumerate(self.data.accident_lags.timings):
                volumes[line] *= timing.lags.cumsum()[ages.clip(0, len(timing.lags) - 1)]
        is_unknown = self._by_span(1.0 * np.isnan(volumes)) > 0
        return np.where(is_unknown, np.nan, self._by_span(np.nan_to_num(volumes)))

    def _by_span(self, by_month: np.ndarray) -> np.ndarray:
        """From (line, origin, month of the origin, …) to (span, line, origin, …)."""
        return np.einsum("som,lom...->slo...", self._months, by_month)

    def reserve_shares(self, result: Result, settings: Booking, entries: Entries) -> np.ndarray:
        """(span, line, origin): each span's share of the reserve (docs/reinsurance.md, "Shares").

        entries: the amounts that the result rests on.
        """
        grid = self.data.grid
        unpaid = unpaid_shares(result.triangle, grid)
        if self.data.accident_lags is not None:
            unpaid = self._of_past_accidents(self.data.accident_lags, result.triangle)
        otherwise = self._by_span(unpaid + _TRACE)
        otherwise /= otherwise.sum(axis=0)
        if declared(result.method).holds_only_known_claims:
            # The reserve is the case reserves, whose days are known.
            entries += unreported(settings, self.data.paid, grid, entries, developed(result))
            reserve = self.sums(entries, entries.case).sum(axis=1)
        elif self.data.accident_lags is None:
            reserve = self._by_span(reserve_by_month(result, settings, grid, entries))
        else:
            return otherwise
        total = reserve.sum(axis=0)
        # Amounts that nearly cancel give no shares.
        is_telling = np.abs(total) > np.maximum(np.abs(reserve).sum(axis=0) / 2, HALF_A_CENT)
        return np.divide(reserve, total, out=otherwise, where=is_telling)

    def _of_past_accidents(self, lags: AccidentLags, paid: Triangle) -> np.ndarray:
        """By (line, origin, month): what that month's policies owe for their accidents so far."""
        ages = months_since(self.data.grid).clip(0)
        unpaid = []
        for line, timing in enumerate(lags.timings):
            later = (timing.delays.sum() - timing.delays.cumsum()) / (timing.delays.sum() or 1.0)
            by_age = np.abs(np.convolve(timing.lags, later))
            unpaid.append(by_age[ages.clip(max=len(by_age) - 1)] * accident_levels(paid, line))
        return np.array(unpaid)

    def due(self, result: Result, periods: int, months: int) -> np.ndarray:
        """By (span, line, origin, period of so many months): the size of its payments then."""
        return self._by_span(due_by_period(result.triangle, self.data.grid, periods, months))

    def flows(self, result: Result, shares: np.ndarray) -> np.ndarray:
        """By (span, line, origin, period): the payments, of which each span has these shares.

        An origin's later months are paid later. A line without a result counts as 0, since a fit
        fails only where the line has no amounts.
        """
        whole = np.nan_to_num(result.payments_by_period)
        even = shares[..., None] * whole
        if len(self.starts) == 1 or self.data.accident_lags is not None:
            return even
        due = self.due(result, whole.shape[2], self.data.grid.development_months)
        due *= shares[..., None] != 0
        total = due.sum(axis=0)
        moved = np.where(total > 0, divide(due, total) * whole - even, 0.0)
        # What moves between the periods must leave each span's reserve as it is.
        size = np.abs(whole)
        spread = divide(size, size.sum(axis=2, keepdims=True))
        return even + moved - moved.sum(axis=3, keepdims=True) * spread
