"""Cuts the origins' time into spans, in each of which the same treaties and treaty years hold."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS, MILLS, Entries, position_of
from reserving_lib._terms.treaties import Treaty
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.triangle import Triangle

_YEAR = 12 * DAYS
# Keeps an origin that should have paid everything spread evenly over its months.
_TRACE = 1e-12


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
                anniversary = first + (self._anchor(treaty) - first) % _YEAR
                cuts |= set(range(anniversary, last + 1, _YEAR))
        return np.array(sorted(start for start in cuts if first <= start <= last))

    def _anchor(self, treaty: Treaty) -> int:
        """A day on which a year of the treaty starts."""
        if treaty.first_day:
            return position_of(treaty.first_day)
        return self.data.portfolio.year_end_month * DAYS + 1

    def covered_by(self, treaty: Treaty) -> np.ndarray:
        """Whether the treaty is in force in each span."""
        after_start = self.starts >= (position_of(treaty.first_day) if treaty.first_day else 0)
        if treaty.last_day is None:
            return after_start
        return after_start & (self.starts <= position_of(treaty.last_day))

    def years_of(self, treaty: Treaty) -> dict[str, np.ndarray]:
        """The spans of each of its years, by the month in which that year starts."""
        year = (self.starts - self._anchor(treaty)) // _YEAR
        in_force = self.covered_by(treaty)
        years = {}
        for number in np.unique(year[in_force]).tolist():
            month = (self._anchor(treaty) + number * _YEAR) // DAYS
            years[f"{month_end(month):%Y-%m}"] = in_force & (year == number)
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

    @property
    def time_shares(self) -> np.ndarray:
        """(span, origin): each span's share of a whole origin's time."""
        return self._months.mean(axis=2)

    def unpaid_shares(self, paid: Triangle, first_months: np.ndarray) -> np.ndarray:
        """(span, line, origin): each span's share of the reserve, by the monthly pattern.

        An origin's later months have paid less, and so hold more of its reserve
        (docs/reinsurance.md, "Shares").
        first_months: each line's first month with amounts, before which it had no business.
        """
        now = self.data.grid.now
        months = self.data.starts[0] + np.arange(self._months[0].size)
        weights = []
        for line, first in enumerate(first_months):
            unpaid = self._unpaid(paid, line, (now - months).clip(0)) * (months >= first) + _TRACE
            weights.append((self._months * unpaid.reshape(self._months.shape[1:])).sum(axis=2))
        unpaid_by_span = np.stack(weights, axis=1)
        return unpaid_by_span / unpaid_by_span.sum(axis=0)

    def _unpaid(self, paid: Triangle, line: int, ages: np.ndarray) -> np.ndarray:
        """What an origin month of each age has in the reserve, as a share of its ultimate."""
        if self.data.accident_lags is None:
            given = (paid.monthly_pattern or {}).get(paid.lines[line], [])
            pattern = np.abs(np.asarray(given, float))
            from_each_age = pattern[::-1].cumsum()[::-1]
            by_age = np.append(from_each_age[1:], 0.0) / (pattern.sum() or 1.0)
            return by_age[ages.clip(max=len(by_age) - 1)]
        # Only the accidents that the month's policies have had so far are in the reserve.
        timing = self.data.accident_lags.timings[line]
        later = (timing.delays.sum() - timing.delays.cumsum()) / (timing.delays.sum() or 1.0)
        by_age = np.abs(np.convolve(timing.lags, later))
        month = self.data.grid.now - ages
        return by_age[ages.clip(max=len(by_age) - 1)] * timing.season[month % 12]
