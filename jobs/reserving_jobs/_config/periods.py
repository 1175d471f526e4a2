"""Valuation dates, which are month ends."""

from datetime import date

from reserving_lib import ReservingError
from reserving_lib._internal import month_end, month_number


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
