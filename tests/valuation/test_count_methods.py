"""The methods that rest on case reserves and numbers of claims."""

from datetime import date
from functools import cache

import numpy as np
import pytest

import reserving_lib as rl
from reserving_lib._triangles.calendar import month_number
from tests.support.claims import (
    by_case_reserves,
    known_payments,
    level_on,
    looped,
    simulated,
    tables,
)
from tests.support.data import total
from tests.support.totals import company_of
from tests.support.valued import Extract, Together, configured, valued, with_months_of

DECEMBER, JANUARY = date(2024, 12, 31), date(2025, 1, 31)
APRIL, MAY = date(2025, 4, 30), date(2025, 5, 31)
BOOKINGS = {
    "no_development": 'method = "no_development"',
    "case_outstanding": 'method = "case_outstanding"',
    "frequency_severity": 'method = "frequency_severity"',
    "fisher_lange": 'method = "fisher_lange"',
    "speed": "berquist_sherman.settlement_speed = true",
    "adequacy": 'basis = "incurred"\n'
    "berquist_sherman = { case_adequacy = true, severity_trend = 0.03 }",
    "newest": 'by_origin = [{ newest = 2, method = "fisher_lange" }]',
}
EVERY_KIND = BOOKINGS | {
    "expected_loss": 'method = "expected_loss"\noptions.loss_ratio = 0.7',
    "weights": 'by_origin = [{ weight = 0.5, basis = "incurred" }]',
    "latest_by_age": "options.selection.latest = { 12 = 2, 24 = 1 }",
}
PORTFOLIO = '[portfolios.p]\nlines = ["year"]\n'
CLAIMS = simulated("year")
PAYMENTS, LEVELS = tables(CLAIMS, "levels")
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'
# Claims without a payment leave the paid triangle as it is.
NIL = [claim["id"] for claim in CLAIMS[100:] if not claim["payments"]]
WITHOUT_NIL = [claim for claim in CLAIMS if claim["id"] not in NIL]


def triangles(day, claims=CLAIMS):
    """Paid, incurred, reported and closed, made one claim at a time."""
    size = day.year - 2020
    blank = np.where(np.add.outer(range(size), range(size)) < size, 0.0, np.nan)
    paid, states = blank.copy(), np.stack([blank] * 3)
    for (_, origin, age), state in looped(claims, by_case_reserves, "levels", day).items():
        states[:, int(origin) - 2021, (age - 1) // 12] = state
    for claim in claims:
        for row in known_payments(claim, day):
            # This line books late as a rule, so it is developed by the month of booking.
            months_late = month_number(row["booked_date"]) - month_number(row["payment_date"])
            counts_on = row["booked_date" if 0 < months_late <= 6 else "payment_date"]
            paid_on, year = min(counts_on, day), claim["accident"].year
            age = paid_on.year - year + (paid_on.month > day.month)
            paid[year - 2021, age:] += float(row["amount"])
    calendar = rl.Calendar(valuation_date=day, first_age=day.month)
    return [
        rl.Triangle.from_cumulative(values, origins=range(2021, day.year + 1), calendar=calendar)
        for values in (paid, paid + states[2], states[0], states[1])
    ]


def applied(booking, paid, incurred, reported, closed):
    return booking.apply(paid, incurred=incurred, counts=rl.Counts(reported, closed))


def by_hand(booking, day, claims=CLAIMS):
    """Only the shares of the newest origin's months come from a ledger."""
    paid, incurred, reported, closed = triangles(day, claims)
    if day.month < 12:
        own = ledger_data(day, len(claims))
        paid, incurred = with_months_of(paid, own.paid), with_months_of(incurred, own.incurred)
    return total(applied(booking, paid, incurred, reported, closed))


@cache
def ledger_data(day, number_of_claims):
    claims = CLAIMS if number_of_claims == len(CLAIMS) else WITHOUT_NIL
    payments, cases = tables(claims, "levels")
    return valued(PORTFOLIO, payments, day, CASES, cases=cases).valuation.fitted


def reserve_on(book, day):
    return book.value("SELECT sum(reserve) FROM reserving.reserves WHERE valuation_date = $1", day)


@cache
def every_kind(grain, before, day):
    """Each booking has a line of its own with the same claims, so that one ledger serves all."""
    bookings = EVERY_KIND | {"plain": ""}
    payments, cases = (rows.to_pylist() for rows in tables(simulated(grain), "levels"))
    payments = [
        row | {"line": name, "payment_id": f"{name}{row['payment_id']}"}
        for name in bookings
        for row in payments
    ]
    cases = [row | {"line": name} for name in bookings for row in cases]
    exposure = [
        {"line": name, "origin": str(year), "volume": 30_000}
        for name in bookings
        for year in range(2021, 2026)
    ]
    portfolios = "".join(
        f'[portfolios.{name}]\nlines = ["{name}"]\ngrain = "{grain}"\n{booking}\n'
        for name, booking in bookings.items()
    )
    return Extract(portfolios, payments, (before, day), CASES, cases=cases, exposure=exposure)


@pytest.mark.parametrize("name", BOOKINGS)
def test_a_valuation_books_what_the_library_gives_on_counts_by_hand(name):
    book = every_kind("year", DECEMBER, JANUARY)
    found = book.valued(name, DECEMBER)
    expected = by_hand(book.config.portfolios[name], DECEMBER)
    assert reserve_on(found, DECEMBER) == pytest.approx(expected["reserve"])
    assert company_of(found)["se"] == pytest.approx(expected["se"])


def test_a_comparison_alone_has_its_claims_counted():
    book = valued(PORTFOLIO + 'compare = ["fisher_lange"]', PAYMENTS, MAY, CASES, cases=LEVELS)
    query = (
        "SELECT reserve FROM reserving.method_comparison WHERE level = 'portfolio' AND NOT booked"
    )
    expected = by_hand(rl.Booking(method="fisher_lange"), MAY)
    assert book.value(query) == pytest.approx(expected["reserve"])


def assert_restated_counts_are_apart_from_the_changed_method(book):
    """April was valued by frequency and severity, and May by Fisher-Lange without `NIL`."""
    booking = configured(PORTFOLIO + BOOKINGS["fisher_lange"], CASES).portfolios["p"]
    published, restated = (
        by_hand(booking, APRIL, each)["reserve"] for each in (CLAIMS, WITHOUT_NIL)
    )
    rows = book.rows("SELECT step, sum(amount) AS amount FROM reserving.movements GROUP BY step")
    steps = {row["step"]: row["amount"] for row in rows}
    assert abs(restated - published) > 100
    assert steps["restated_history"] == pytest.approx(restated - published)
    assert steps["changed_assumptions"] == pytest.approx(published - reserve_on(book, APRIL))
    assert sum(steps.values()) == pytest.approx(reserve_on(book, MAY) - reserve_on(book, APRIL))
    assert book.value("SELECT count(note) FROM reserving.movements") == 0


def test_restated_counts_and_a_changed_method_are_told_apart():
    left = [row for row in LEVELS.to_pylist() if row["claim_id"] not in NIL]
    april = valued(PORTFOLIO + BOOKINGS["frequency_severity"], PAYMENTS, APRIL, CASES, cases=LEVELS)
    may = valued(PORTFOLIO + BOOKINGS["fisher_lange"], PAYMENTS, MAY, CASES, cases=left)
    assert_restated_counts_are_apart_from_the_changed_method(Together(april, may.since(april)))


@pytest.mark.parametrize(
    ("grain", "before", "day"), [("year", DECEMBER, JANUARY), ("quarter", APRIL, MAY)]
)
def test_each_kind_of_booking_moves_from_one_month_to_the_next(grain, before, day):
    claims = simulated(grain)
    book = every_kind(grain, before, day)

    def sums(column, table, valuation_date, where="true"):
        query = (
            f"SELECT portfolio, sum({column}) AS amount FROM reserving.{table} "
            f"WHERE valuation_date = $1 AND {where} GROUP BY portfolio"
        )
        return {row["portfolio"]: row["amount"] for row in book.rows(query, valuation_date)}

    opening, closing = (sums("reserve", "reserves", each) for each in (before, day))
    moved = sums("amount", "movements", day)
    # Neither the history nor a setting has changed.
    unexplained = sums(
        "abs(amount)", "movements", day, "step IN ('restated_history', 'changed_assumptions')"
    )
    for name in EVERY_KIND:
        assert closing[name] != pytest.approx(closing["plain"]), name
        assert moved[name] == pytest.approx(closing[name] - opening[name]), name
        assert unexplained[name] == pytest.approx(0, abs=1e-6), name
    assert book.value("SELECT count(note) FROM reserving.movements") == 0
    assert company_of(*(book.valued(name, day) for name in closing))["se"] > 0

    assert closing["no_development"] == pytest.approx(sum(level_on(each, day) for each in claims))
    if grain == "year":
        portfolios = book.config.portfolios
        for name in EVERY_KIND.keys() - {"expected_loss"}:
            assert closing[name] == pytest.approx(by_hand(portfolios[name], day)["reserve"]), name


def test_a_method_that_needs_closed_claims_names_their_sources():
    payments = PAYMENTS.drop_columns("closed_date")
    error = valued(PORTFOLIO + BOOKINGS["fisher_lange"], payments, MAY).failure
    assert "fisher_lange needs the numbers of closed claims" in error
    assert "give warehouse.case_reserves, or dates in a column closed_date" in error
    assert valued(PORTFOLIO + BOOKINGS["frequency_severity"], payments, MAY).failure is None


def test_faulty_case_reserves_are_not_replaced_by_closed_dates():
    cases = [
        row | {"case_reserve": None} if row["claim_id"] == "year1" else row
        for row in LEVELS.to_pylist()
    ]
    found = valued(PORTFOLIO + BOOKINGS["fisher_lange"], PAYMENTS, MAY, CASES, cases=cases)
    assert "they come from case reserves, and none are sound" in found.failure
    warnings = found.rows("SELECT detail FROM reserving.checks WHERE status = 'warning'")
    assert any("such as claim 'year1'" in row["detail"] for row in warnings)
