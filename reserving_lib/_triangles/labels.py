"""Reads the names of periods, such as 2021, 2021Q3, 2021-07 and dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import gcd
from typing import Literal

from reserving_lib._triangles.calendar import month_number, period_label

DateOrder = Literal["day-first", "month-first"]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = f"(?P<name>{'|'.join(_MONTHS)})[a-z]*\\.?"
_YEAR, _GAP = r"(?P<year>\d{4})", r"[-/._ ]?"
_LAST_WORKING_DAYS = 25
_PARTS = {"q": 3, "h": 6, "s": 6, "m": 1}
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

    start: its first month, as year × 12 + month − 1. A fiscal period's is that of the calendar
        period of the same name.
    """

    start: int
    months: int
    fiscal: bool = False

    @property
    def label(self) -> str:
        """Its name, such as 2021, 2021Q3, 2021-07 or FY2021."""
        return "FY" * self.fiscal + period_label(self.start, self.months)

    @staticmethod
    def from_labels(labels: Sequence[str], year_end_month: int = 12) -> "list[Period | None]":
        """The calendar months that each name or date stands for; None where that is unclear.

        Dates stand for periods as long as their spacing. FY2021 ends in `year_end_month` of 2021.
        """
        days = {label: day for label in labels if "/" not in label and (day := parse_date(label))}
        dated = dict(zip(days, periods_of_dates(list(days.values())), strict=True))
        return [dated.get(label) or _named(label, year_end_month) for label in labels]


def _named(label: str, year_end: int) -> Period | None:
    period = parse_period(label)
    if period and period.fiscal:
        return Period(period.start - 12 + year_end, period.months)
    # In a fiscal year, 2021 or 2021Q3 could mean either of two periods.
    return None if period and year_end != 12 and period.months > 1 and "/" not in label else period


def _full_year(text: str) -> int:
    return int(text) if len(text) > 2 else 1950 + (int(text) - 50) % 100


def parse_period(label: str) -> Period | None:
    text = label.strip().lower()
    if span := re.fullmatch(r"(\d{4})-(\d\d)/(\d{4})-(\d\d)", text):
        first, last = (int(span[n]) * 12 + int(span[n + 1]) - 1 for n in (1, 3))
        return Period(first, last - first + 1) if last >= first else None
    for pattern in _PERIODS:
        if match := pattern.fullmatch(text):
            found, fiscal = match.groupdict(), bool(match["fiscal"])
            if "name" in found:
                return Period(_full_year(found["year"]) * 12 + _MONTHS.index(found["name"]), 1)
            months = _PARTS[found.get("kind", "m")] if "part" in found else 12
            offset = (int(found.get("part", 1)) - 1) * months
            return (
                Period(int(found["year"]) * 12 + offset, months, fiscal)
                if 0 <= offset < 12
                else None
            )
    return None


def parse_date(label: str, order: DateOrder = "day-first") -> date | None:
    """`order` settles a date such as 03/04/2021."""
    text = label.strip().lower()
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            found = match.groupdict()
            if "one" in found:
                day, month = (found["one"], found["other"])[:: 1 if order == "day-first" else -1]
            else:
                day = found["day"]
                month = found.get("month") or str(_MONTHS.index(found["name"]) + 1)
            try:
                return date(_full_year(found["year"]), int(month), int(day))
            except ValueError:
                return None
    return None


def periods_of_dates(days: Sequence[date], longest: int = 12) -> list[Period]:
    """Periods as long as the dates' spacing. Month ends close theirs; other dates open them."""
    months = [month_number(day) for day in days]
    length = gcd(longest, *(month - months[0] for month in months))
    closing = all(day.day >= _LAST_WORKING_DAYS for day in days)
    return [Period(month - closing * (length - 1), length) for month in months]
