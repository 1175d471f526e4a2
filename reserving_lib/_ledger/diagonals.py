"""One line's rows of the table `triangles`, as they were known on a date."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.currencies import Conversion
from reserving_lib._ledger.entries import MILLS
from reserving_lib._ledger.grid import Grid
from reserving_lib._triangles.calendar import month_end, month_number
from reserving_lib._triangles.labels import Period

Row = Mapping[str, Any]


@dataclass(frozen=True)
class SourceOrigin:
    """An origin as the source has it. Amounts are in mills of the portfolio's currency.

    months: its accident months, up to the line's last diagonal.
    dates: the months at whose end it has a row.
    paid, case: at each of those. The case reserves are NaN where they are not given.
    by_currency: what is paid and in case reserves at the last of them.
    """

    label: str
    months: range
    dates: np.ndarray
    paid: np.ndarray
    case: np.ndarray
    by_currency: Mapping[str | None, np.ndarray]

    def gaps(self, months: np.ndarray, *, of_cases: bool) -> np.ndarray:
        """For each month end, how far apart the rows around it are; 0 on a row and outside them."""
        dates = self.dates[~np.isnan(self.case)] if of_cases else self.dates
        known = np.append(self.months.start - 1, dates)
        apart = np.concatenate([[0], np.diff(known), [0]])
        return apart[np.searchsorted(known, months)] * ~np.isin(months, known)


@dataclass(frozen=True)
class Diagonals:
    """origins: from the oldest, and at least one."""

    line: str
    origins: Sequence[SourceOrigin]

    @cached_property
    def dates(self) -> np.ndarray:
        return np.unique(np.concatenate([origin.dates for origin in self.origins]))

    @property
    def first(self) -> int:
        return self.origins[0].months.start

    @property
    def last(self) -> int:
        return int(self.dates[-1])

    @property
    def has_cases(self) -> bool:
        return not any(
            np.isnan(each.case[-1]) for each in self.origins if each.dates[-1] == self.last
        )

    def check_grain(self, grid: Grid) -> None:
        """Refuses periods that are finer than the rows', or that cut through them."""
        portfolio = grid.portfolio
        for origin in self.origins:
            if grid.start(origin.months[0]) != grid.start(origin.months[-1]):
                raise ReservingError(
                    f"line {self.line!r}: the triangles' origin {origin.label} lies in several "
                    f"origins of grain = {portfolio.grain!r} and year_end_month = "
                    f"{portfolio.year_end_month}; choose those that the triangles have"
                )
        apart = np.diff(self.dates)
        step = grid.development_months
        # A few missing diagonals are only holes.
        if len(apart) and (apart.min() > step or apart.mean() > 1.5 * step):
            key = "development_grain" if portfolio.development_grain else "grain"
            raise ReservingError(
                f"line {self.line!r}: {key} = {getattr(portfolio, key)!r} is finer than the "
                f"triangles, whose diagonals are up to {apart.max()} months apart"
            )


def diagonals_of(
    line: str, rows: Sequence[Row], until: int, year_end_month: int, conversion: Conversion
) -> Diagonals | None:
    """Those up to the end of the month `until`, or None if there are none."""
    labels = sorted({row["origin"] or "" for row in rows})
    periods = dict(zip(labels, Period.from_labels(labels, year_end_month), strict=True))
    by_origin: dict[str, list[Row]] = defaultdict(list)
    starts = {}
    for row in rows:
        label, day = row["origin"] or "", row["valuation_date"]
        if day is not None and month_number(day) > until:
            continue
        place = f"triangles: line {line!r}, origin {label!r}"
        if (period := periods[label]) is None:
            fiscal = "" if year_end_month == 12 else "; name a fiscal year as FY2021"
            raise ReservingError(f"{place} is no year, quarter, month or date{fiscal}")
        if day is None or row["paid"] is None or not np.isfinite(row["paid"]):
            raise ReservingError(f"{place} has a row without a valuation_date or a paid amount")
        if month_number(day) >= period.start:
            by_origin[label].append(row)
            starts[label] = range(period.start, period.start + period.months)
        elif row["paid"] or row["incurred"]:
            raise ReservingError(f"{place} has amounts on {day}, before it begins")
    if not by_origin:
        return None
    last = max(month_number(row["valuation_date"]) for own in by_origin.values() for row in own)
    origins = [
        _origin(line, label, months[: last + 1 - months.start], by_origin[label], conversion)
        for label, months in sorted(starts.items(), key=lambda item: item[1].start)
    ]
    for earlier, later in pairwise(origins):
        if later.months.start < earlier.months.stop:
            raise ReservingError(
                f"triangles: line {line!r} has the origins {earlier.label} and {later.label}, "
                "which overlap"
            )
    return Diagonals(line, origins)


def _origin(
    line: str, label: str, months: range, rows: Sequence[Row], conversion: Conversion
) -> SourceOrigin:
    """A currency without a row on one of the origin's dates keeps the amounts that it had."""
    by_date: dict[int, dict[str | None, np.ndarray]] = defaultdict(dict)
    for row in rows:
        month = month_number(row["valuation_date"])
        if row["currency"] in by_date[month]:
            raise ReservingError(
                f"triangles: line {line!r}, origin {label!r} has two rows for {month_end(month)}"
            )
        paid, incurred = np.rint(MILLS * np.array([row["paid"], row["incurred"]], dtype=float))
        factor = conversion.factor(row["currency"])
        by_date[month][row["currency"]] = factor * np.array([paid, incurred - paid])
    dates = sorted(by_date)
    latest: dict[str | None, np.ndarray] = {}
    totals = []
    for month in dates:
        latest |= by_date[month]
        totals.append(np.sum([latest[name] for name in sorted(latest, key=str)], axis=0))
    paid, case = np.transpose(totals)
    return SourceOrigin(label, months, np.array(dates), paid, case, latest)
