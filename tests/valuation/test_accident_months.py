"""Books whose accidents are not spread evenly, against sums of their own later payments."""

import re
from datetime import date, timedelta

import numpy as np
import pytest

from reserving_lib._triangles.calendar import month_end, month_number, month_start
from tests.support.book import payment
from tests.support.valued import Extract, valued

APRIL, MAY, DECEMBER = date(2025, 4, 30), date(2025, 5, 31), date(2025, 12, 31)
PORTFOLIO = '[portfolios.p]\nlines = ["a"]\n'
STORM_PART = 'parts.storm = { where = { event = ["hail"] }, method = "no_development" }'
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'
SHARES = 0.9 ** np.arange(24) / (0.9 ** np.arange(24)).sum()


def book(size=100_000, first=date(2021, 1, 1), last=DECEMBER, event=None):
    """One claim a month, which pays 24 falling instalments. `size` may depend on the month."""
    return [
        payment(
            "a",
            month_start(month) + timedelta(14),
            month_start(month + lag) + timedelta(19),
            round((size(month) if callable(size) else size) * share, 2),
            claim_id=f"{event}{month}",
            event=event,
        )
        for month in range(month_number(first), month_number(last) + 1)
        for lag, share in enumerate(SHARES)
    ]


def storm(day):
    return book(2_000_000, day, day, "hail")


def exact_case_reserves(payments):
    left = {}
    for row in reversed(payments):
        place = {key: row[key] for key in ("claim_id", "line", "accident_date", "event")}
        amount = left.get(row["claim_id"], 0)
        yield place | {"reserve_date": row["payment_date"], "case_reserve": amount}
        left[row["claim_id"]] = amount + row["amount"]


def unpaid(payments, day, since=date.min, column="payment_date"):
    later = [row for row in payments if since < row["accident_date"] <= day < row[column]]
    return float(sum(row["amount"] for row in later))


def reserve(found):
    return found.value("SELECT sum(reserve) FROM reserving.reserves")


def steps(found):
    rows = found.rows("SELECT step, sum(amount) AS amount FROM reserving.movements GROUP BY step")
    return {row["step"]: row["amount"] for row in rows}


def codes(found):
    return {row["code"] for row in found.rows("SELECT code FROM reserving.notes")}


def test_a_line_that_has_stopped_has_no_new_accidents():
    payments = book(last=date(2025, 2, 1))
    may = Extract(PORTFOLIO, payments, (APRIL, MAY)).valued("p")
    assert reserve(may) == pytest.approx(452_929, abs=1)
    assert steps(may)["new_accident_periods"] == pytest.approx(0, abs=1)
    assert steps(may)["re_estimation"] == pytest.approx(0, abs=1)


@pytest.mark.parametrize("day", [date(2025, 1, 31), MAY])
def test_a_growing_line_is_reserved_for_the_accidents_that_it_has_had(day):
    payments = book(lambda month: 100_000 * 1.3 ** (month / 12 - 2025))
    assert reserve(valued(PORTFOLIO, payments, day)) == pytest.approx(unpaid(payments, day), 1e-5)


@pytest.mark.parametrize(
    ("settings", "event_day"),
    [
        (STORM_PART, date(2025, 2, 1)),
        (STORM_PART, date(2025, 5, 1)),
        ('adjustments = [{ origin = 2025, amount = 1e6, reason = "x", since = 2025-02-28 }]', None),
    ],
)
def test_a_month_in_which_nothing_is_learnt_has_no_re_estimation(settings, event_day):
    payments = book() + (storm(event_day) if event_day else [])
    cases = list(exact_case_reserves(payments))
    found = steps(
        Extract(PORTFOLIO + settings, payments, (APRIL, MAY), CASES, cases=cases).valued("p")
    )
    assert found["re_estimation"] == pytest.approx(0, abs=1)
    assert found["new_accident_periods"] == pytest.approx(unpaid(payments, MAY, APRIL), abs=1)


def test_a_storm_in_last_years_unfinished_origin_is_no_release():
    payments = book() + storm(date(2024, 2, 1))
    cases = list(exact_case_reserves(payments))
    days = date(2024, 5, 31), MAY
    found = Extract(PORTFOLIO + STORM_PART, payments, days, CASES, cases=cases).valued("p")
    (row,) = found.rows("SELECT * FROM reserving.realised_cdr WHERE level = 'portfolio'")
    assert row["cdr"] == pytest.approx(0, abs=1)


def test_a_storm_that_is_left_in_a_finished_origin_is_a_warning_of_the_right_size():
    payments = book() + storm(date(2025, 1, 1))
    found = valued(PORTFOLIO, payments, DECEMBER)
    message = found.value("SELECT message FROM reserving.notes WHERE code = 'accidents_uneven'")
    stated = float(re.search(r"about ([\d,]+) lower", message)[1].replace(",", ""))
    assert stated == pytest.approx(reserve(found) - unpaid(payments, DECEMBER), rel=0.01)
    assert "accidents_uneven" not in codes(valued(PORTFOLIO, book(), DECEMBER))


def booked_after(payments, days, suffix=""):
    return [
        row
        | {"booked_date": row["payment_date"] + timedelta(days)}
        | {"claim_id": row["claim_id"] + suffix}
        for row in payments
    ]


@pytest.mark.parametrize("day", [date(2025, 1, 31), MAY, DECEMBER])
def test_the_reserve_covers_what_is_not_yet_booked(day):
    payments = booked_after(book(75_000), 0) + booked_after(book(25_000), 14, "late")
    found = valued(PORTFOLIO, payments, day)
    assert reserve(found) == pytest.approx(716_967, abs=1)
    assert "booked_late" in codes(found)


def test_one_late_batch_is_no_rule():
    payments = booked_after(book(), 0)
    for row in payments:
        if month_end(month_number(row["payment_date"])) == date(2023, 12, 31):
            row["booked_date"] += timedelta(14)
    found = valued(PORTFOLIO, payments, DECEMBER)
    assert reserve(found) == pytest.approx(unpaid(payments, DECEMBER))
    assert "booked_late" not in codes(found)
