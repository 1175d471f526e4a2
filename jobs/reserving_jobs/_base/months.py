"""Months as whole numbers, year × 12 + month − 1, so that their arithmetic is exact."""

from datetime import date, timedelta


def month_number(day: date) -> int:
    return day.year * 12 + day.month - 1


def month_start(number: int) -> date:
    year, month = divmod(number, 12)
    return date(year, month + 1, 1)


def month_end(number: int) -> date:
    return month_start(number + 1) - timedelta(days=1)


def month_before(day: date) -> date:
    """The last month end before this day."""
    return month_end(month_number(day) - 1)
