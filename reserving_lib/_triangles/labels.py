"""Reads the names of periods, such as 2021, 2021Q3, 2021-07 and dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import pairwise
from math import gcd
from typing import Literal

from reserving_lib._triangles.calendar import MONTHS, Grain, month_number, period_label

DateOrder = Literal["day-first", "month-first"]
_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = f"(?P<name>{'|'.join(_MONTH_NAMES)})[a-z]*\\.?"
_YEAR = r"(?P<year>\d{4})"
_GAP = r"[-/._ ]?"
# A date from this day of the month on is taken as a month end.
_LAST_WORKING_DAYS = 25
_MONTHS_IN_PART = {"q": 3, "h": 6, "s": 6, "m": 1}
_PERIODS = [
    re.compile(rf"(?P<fiscal>fy)?(?:ay|uy|cy)? ?{pattern}")
    for pattern in (
        r"(?P<year>\d{1,4})(?:\.0+)?",
        rf"{_YEAR}{_GAP}(?P<kind>[qhsm])(?P<part>\d\d?)",
        rf"(?P<kind>[qh])(?P<part>\d){_GAP}{_YEAR}",
        rf"{_YEAR}(?:[-/](?=\d\d?$)|\.?(?=\d\d$))(?P<part>\d\d?)",
        rf"(?P<part>\d\d?)[-/.]{_YEAR}",
        rf"{_NAME}{_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"{_YEAR}{_GAP}{_NAME}",
    )
]
_TIME = r"(?:(?:t|,? )\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:z|[+-]\d\d:?\d\d)?)?"
_DATES = [
    re.compile(pattern + _TIME)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4}|\d\d)",
        rf"(?P<day>\d\d?){_GAP}{_NAME}{_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<day>\d\d?),? {_YEAR}",
        r"(?P<one>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4}|\d\d)",
    )
]


@dataclass(frozen=True)
class Period:
    """A run of whole months, such as an origin.

    Parameters
    ----------
    start : int
        Its first month, as year × 12 + month − 1. A fiscal period has the start of the calendar
        period of the same name.
    months : int
        Its length.
    fiscal : bool, default False
        Whether it is named after a fiscal year, as FY2021 is.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> rl.Period(start=2021 * 12 + 6, months=3).label
    '2021Q3'
    """

    start: int
    months: int
    fiscal: bool = False

    @property
    def label(self) -> str:
        """Its name, such as 2021, 2021Q3, 2021-07 or FY2021."""
        prefix = "FY" if self.fiscal else ""
        return prefix + period_label(self.start, self.months)

    @staticmethod
    def from_labels(labels: Sequence[str], year_end_month: int = 12) -> "list[Period | None]":
        """The calendar months that each name or date stands for.

        Parameters
        ----------
        labels : sequence of str
            Names such as "2021", "2021Q3", "2021-07" or "FY2021", or dates. Dates stand for periods
            as long as their spacing.
        year_end_month : int, default 12
            The month of 2021 in which FY2021 ends.

        Returns
        -------
        list of Period or None
            None where a label cannot be read or is ambiguous, as "2021" is if the year does not
            end in December.

        Examples
        --------
        >>> import reserving_lib as rl
        >>> fiscal, unclear = rl.Period.from_labels(["FY2021", "2021"], year_end_month=6)
        >>> fiscal.label, unclear
        ('2020-07/2021-06', None)
        """
        days = {label: day for label in labels if "/" not in label and (day := parse_date(label))}
        dated = dict(zip(days, periods_of_dates(list(days.values())), strict=True))
        return [dated.get(label) or _named(label, year_end_month) for label in labels]


def _named(label: str, year_end: int) -> Period | None:
    period = parse_period(label)
    if period and period.fiscal:
        return Period(period.start - 12 + year_end, period.months)
    # In a fiscal year, 2021 or 2021Q3 could mean either of two periods.
    if period and year_end != 12 and period.months > 1 and "/" not in label:
        return None
    return period


@lru_cache(maxsize=64)
def short_grain(origins: tuple[str, ...]) -> Grain | None:
    """The grain, if the origins' names show that they are less than a year apart."""
    periods = [parse_period(name) for name in origins]
    days = [day for name in origins if "/" not in name and (day := parse_date(name))]
    starts = [period.start for period in periods if period] or list(map(month_number, days))
    if len(starts) < len(origins):
        return None
    gaps = [abs(later - earlier) for earlier, later in pairwise(starts)]
    # Alone, 2010/11 may be a month or a fiscal year.
    alone = periods[0].months if periods[0] and "/" not in origins[0] else 12
    closest = min(gaps, default=alone)
    return next((grain for grain, months in MONTHS.items() if months == closest < 12), None)


def _full_year(text: str) -> int:
    """A year of two digits is one from 1950 to 2049."""
    return int(text) if len(text) > 2 else 1950 + (int(text) - 50) % 100


def parse_period(label: str) -> Period | None:
    text = label.strip().lower()
    if span := re.fullmatch(r"(\d{4})-(\d\d)/(\d{4})-(\d\d)", text):
        first = int(span[1]) * 12 + int(span[2]) - 1
        last = int(span[3]) * 12 + int(span[4]) - 1
        return Period(first, last - first + 1) if last >= first else None
    for pattern in _PERIODS:
        if match := pattern.fullmatch(text):
            found = match.groupdict()
            if "name" in found:
                return Period(_full_year(found["year"]) * 12 + _MONTH_NAMES.index(found["name"]), 1)
            months = _MONTHS_IN_PART[found.get("kind", "m")] if "part" in found else 12
            offset = (int(found.get("part", 1)) - 1) * months
            if not 0 <= offset < 12:
                return None
            return Period(int(found["year"]) * 12 + offset, months, fiscal=bool(match["fiscal"]))
    return None


def parse_date(label: str, order: DateOrder = "day-first") -> date | None:
    """`order` settles a date such as 03/04/2021."""
    text = label.strip().lower()
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            found = match.groupdict()
            if "one" in found:
                day, month = found["one"], found["other"]
                if order != "day-first":
                    day, month = month, day
            else:
                day = found["day"]
                month = found.get("month") or str(_MONTH_NAMES.index(found["name"]) + 1)
            try:
                return date(_full_year(found["year"]), int(month), int(day))
            except ValueError:
                return None
    return None


def periods_of_dates(days: Sequence[date], longest: int = 12) -> list[Period]:
    """Periods as long as the dates' spacing. Month ends close theirs; other dates open them."""
    months = [month_number(day) for day in days]
    length = gcd(longest, *(month - months[0] for month in months))
    are_month_ends = all(day.day >= _LAST_WORKING_DAYS for day in days)
    months_from_start = length - 1 if are_month_ends else 0
    return [Period(month - months_from_start, length) for month in months]
