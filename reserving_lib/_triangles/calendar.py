"""How a triangle's origins and ages lie in time."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Count, check_fields
from reserving_lib._base.types import Index

Grain = Literal["year", "half-year", "quarter", "month"]
MONTHS: dict[Grain, int] = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}


@dataclass(frozen=True, kw_only=True)
class Calendar:
    """The lengths of a triangle's origin and development periods, and its date.

    Parameters
    ----------
    grain : {"year", "half-year", "quarter", "month"}, default "year"
        The length of an origin.
    development_grain : {"year", "half-year", "quarter", "month"}, optional
        The distance between two ages. By default it is `grain`, and it is never longer.
    first_age : int, optional
        The age of the first column, in months. By default one development period. A May close on
        accident years has 5.
    valuation_date : date, optional
        The date of the newest diagonal, where it is known.

    Examples
    --------
    Accident years, valued at the end of May:

    >>> import reserving_lib as rl
    >>> may = rl.Calendar(first_age=5)
    >>> rl.Triangle.from_cumulative([[40, 150], [45, None]], calendar=may).ages
    (5, 17)
    """

    grain: Grain = "year"
    development_grain: Grain | None = None
    first_age: Count | None = None
    valuation_date: date | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        object.__setattr__(self, "development_grain", self.development_grain or self.grain)
        object.__setattr__(self, "first_age", self.first_age or self.development_months)
        if self.development_months > self.origin_months:
            raise ReservingError(
                f"development_grain {self.development_grain!r} is longer than grain {self.grain!r}"
            )

    @property
    def origin_months(self) -> int:
        """The length of an origin, in months."""
        return MONTHS[self.grain]

    @property
    def development_months(self) -> int:
        """The distance between two ages, in months."""
        return MONTHS[self.development_grain or self.grain]


def month_number(day: date) -> int:
    """Months since January of year 0, so that month arithmetic is integer arithmetic."""
    return day.year * 12 + day.month - 1


def month_numbers(days: ArrayLike) -> Index:
    """The `month_number` of each date in a NumPy or an Arrow array. None may be missing."""
    return np.asarray(days).astype("datetime64[M]").astype(int) + month_number(date(1970, 1, 1))


def month_start(number: int) -> date:
    return date(number // 12, number % 12 + 1, 1)


def month_end(number: int) -> date:
    return date.fromordinal(month_start(number + 1).toordinal() - 1)


def month_before(day: date) -> date:
    """The last month end before this day."""
    return month_end(month_number(day) - 1)


def period_label(start: int, months: int) -> str:
    """The name of the `months` months that begin at month number `start`."""
    year, month = divmod(start, 12)
    if months == 1:
        return f"{year}-{month + 1:02}"
    # A period that does not start with a calendar quarter or year is named by its two ends.
    if month % months:
        return f"{period_label(start, 1)}/{period_label(start + months - 1, 1)}"
    names = {12: f"{year}", 6: f"{year}H{month // 6 + 1}", 3: f"{year}Q{month // 3 + 1}"}
    return names[months]
