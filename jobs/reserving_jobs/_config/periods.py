"""Valuation dates, and where a portfolio's origins and diagonals fall on one."""

from dataclasses import dataclass
from datetime import date

from reserving_lib import Calendar, Period, ReservingError
from reserving_lib._internal import Portfolio, month_end, month_number


def valuation_date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
        end = month_end(month_number(day))
    except ValueError as error:
        raise ReservingError(f"{text!r} is not a date such as 2025-12-31") from error
    if day != end:
        raise ReservingError(f"a valuation date is a month end: {end}, not {day}")
    return day


def month_ends(first: date, last: date) -> tuple[date, ...]:
    if first > last:
        raise ReservingError(f"the range starts on {first}, after its end on {last}")
    return tuple(map(month_end, range(month_number(first), month_number(last) + 1)))


@dataclass(frozen=True)
class Grid:
    """A portfolio's periods on one valuation date, in month numbers."""

    portfolio: Portfolio
    valuation_date: date

    @property
    def origin_months(self) -> int:
        return self.portfolio.calendar.origin_months

    @property
    def development_months(self) -> int:
        return self.portfolio.calendar.development_months

    @property
    def anchor(self) -> int:
        """A month in which an origin starts."""
        if self.portfolio.rolling_origins:
            return month_number(self.valuation_date) + 1
        return self.portfolio.year_end_month

    def start(self, month: int) -> int:
        """The first month of the origin that holds this month."""
        return month - (month - self.anchor) % self.origin_months

    def starts(self, first: int) -> range:
        """The first month of each origin, from the one that starts in month `first`."""
        return range(first, month_number(self.valuation_date) + 1, self.origin_months)

    def label(self, start: int) -> str:
        """An origin's name. A fiscal year is named after the year in which it ends."""
        year_end = self.portfolio.year_end_month
        if year_end == 12 or self.origin_months == 1:
            return Period(start, self.origin_months).label
        return Period(start + 12 - year_end, self.origin_months, fiscal=True).label

    @property
    def calendar(self) -> Calendar:
        now = month_number(self.valuation_date)
        return Calendar(
            grain=self.portfolio.grain,
            development_grain=self.portfolio.development_grain,
            first_age=(now - self.start(now)) % self.development_months + 1,
            valuation_date=self.valuation_date,
        )
