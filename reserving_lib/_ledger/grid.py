"""Where a portfolio's origins and diagonals fall on a date. This alone places amounts in cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import Calendar, month_number
from reserving_lib._triangles.labels import Period
from reserving_lib._triangles.triangle import Triangle, check_size


@dataclass(frozen=True)
class Grid:
    """A portfolio's periods on one valuation date, in month numbers.

    first_month: a month of the oldest origin. By default there is only the newest.
    """

    portfolio: Portfolio
    valuation_date: date
    first_month: int | None = None

    @property
    def now(self) -> int:
        return month_number(self.valuation_date)

    @property
    def origin_months(self) -> int:
        return self.portfolio.calendar.origin_months

    @property
    def development_months(self) -> int:
        return self.portfolio.calendar.development_months

    @property
    def anchor(self) -> int:
        """A month in which an origin starts."""
        return self.now + 1 if self.portfolio.rolling_origins else self.portfolio.year_end_month

    def start(self, month: int) -> int:
        """The first month of the origin that holds this month."""
        return month - (month - self.anchor) % self.origin_months

    def since(self, month: int) -> Grid:
        """The grid whose oldest origin holds this month."""
        return replace(self, first_month=min(month, self.now))

    @cached_property
    def starts(self) -> range:
        """The first month of each origin."""
        first = self.now if self.first_month is None else self.first_month
        return range(self.start(first), self.now + 1, self.origin_months)

    @cached_property
    def origins(self) -> tuple[str, ...]:
        """Their names. A fiscal year is named after the year in which it ends."""
        year_end = self.portfolio.year_end_month
        is_fiscal = year_end != 12 and self.origin_months > 1
        shift = 12 - year_end if is_fiscal else 0
        periods = (Period(start + shift, self.origin_months, is_fiscal) for start in self.starts)
        return tuple(period.label for period in periods)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(
            grain=self.portfolio.grain,
            development_grain=self.portfolio.development_grain,
            first_age=(self.now - self.start(self.now)) % self.development_months + 1,
            valuation_date=self.valuation_date,
        )

    @cached_property
    def last_ages(self) -> np.ndarray:
        """The column of each origin's latest cell."""
        return (self.now - np.array(self.starts)) // self.development_months

    @cached_property
    def cell_ends(self) -> np.ndarray:
        """By (origin, age): the month in which the cell ends."""
        periods_ago = self.last_ages[:, None] - np.arange(self.last_ages[0] + 1)
        return self.now - periods_ago * self.development_months

    def origin_of(self, months: np.ndarray) -> np.ndarray:
        """The position of each month's origin, which is negative before the oldest."""
        return (months - self.starts[0]) // self.origin_months

    def age_of(self, origin: np.ndarray | int, months: np.ndarray | int) -> np.ndarray:
        """The column of each month. Development periods count back from the valuation date."""
        return self.last_ages[origin] - (self.now - months) // self.development_months

    def by_origin(
        self, rows: int, row: np.ndarray, origin_month: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The sums by (row, origin), where a row is a line or any other group.

        What lies before the oldest origin is left out. That can only be case reserves which have
        been released.
        """
        origin = self.origin_of(origin_month)
        inside = origin >= 0
        cell = row * len(self.starts) + origin
        sums = np.bincount(cell[inside], values[inside], rows * len(self.starts))
        return sums.reshape(rows, -1).astype(float)

    def cumulative(
        self,
        rows: int,
        row: np.ndarray,
        origin_month: np.ndarray,
        month: np.ndarray,
        values: np.ndarray,
    ) -> np.ndarray:
        """As `by_origin`, by (row, origin, age) and summed up to each age. NaN is the future."""
        shape = rows, len(self.starts), int(self.last_ages[0]) + 1
        check_size(*shape)
        origin = self.origin_of(origin_month)
        if not (inside := origin >= 0).all():
            row, origin, month, values = (each[inside] for each in (row, origin, month, values))
        cell = (row * shape[1] + origin) * shape[2] + self.age_of(origin, month)
        sums = np.bincount(cell, values, np.prod(shape)).reshape(shape).cumsum(axis=2)
        return np.where(self.cell_ends <= self.now, sums, np.nan)

    def triangle(self, values: np.ndarray, lines: Sequence[str] | None = None) -> Triangle:
        return Triangle.from_cumulative(
            values,
            lines=lines or self.portfolio.lines,
            origins=self.origins,
            calendar=self.calendar,
        )
