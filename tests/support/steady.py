"""A book in which every accident month pays the same instalments, so that the truth is known."""

from datetime import date

from reserving_lib._triangles.calendar import month_end, month_number, month_start
from tests.support.book import payment

INSTALMENTS = [50, 120, 90, 70, 60, 40, 30, 30, 20, 20, 10, 10, 8, 6, 4, 2, 1, 1]
TRUE_RESERVE = sum(lag * amount for lag, amount in enumerate(INSTALMENTS))
NEXT_YEAR = sum(min(lag, 12) * amount for lag, amount in enumerate(INSTALMENTS))


def steady(line, first=date(2020, 1, 1)):
    return [
        payment(line, month_start(month), month_end(month + lag), amount)
        for month in range(month_number(first), month_number(date(2026, 6, 1)))
        for lag, amount in enumerate(INSTALMENTS)
    ]
