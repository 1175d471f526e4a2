"""The methods that rest on case reserves and numbers of claims, in a close."""

import json
from datetime import date

import numpy as np
import pytest

import reserving_lib as rl
from reserving_jobs._config import load_config
from tests.support.claims import (
    by_case_reserves,
    known_payments,
    level_on,
    load,
    looped,
    simulated,
)
from tests.support.data import total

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
PORTFOLIO = '[portfolios.p]\nlines = ["year"]\n'
CLAIMS = simulated("year")


def triangles(day, claims=CLAIMS):
    """Paid, incurred, reported and closed, made one claim at a time."""
    size = day.year - 2020
    blank = np.where(np.add.outer(range(size), range(size)) < size, 0.0, np.nan)
    paid, states = blank.copy(), np.stack([blank] * 3)
    for (_, origin, age), state in looped(claims, by_case_reserves, "levels", day).items():
        states[:, int(origin) - 2021, (age - 1) // 12] = state
    for claim in claims:
        for row in known_payments(claim, day):
            paid_on, year = min(row["payment_date"], day), claim["accident"].year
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
    return total(applied(booking, *triangles(day, claims)))


class HistoryByHand:
    def paid(self, years_back):
        return triangles(date(2025 - years_back, 12, 31))[0]

    def fit(self, booking, years_back, shape):
        known = triangles(date(2025 - years_back, 12, 31))
        return applied(booking, *(triangle.within(shape) for triangle in known))


def booking_of(book):
    return load_config(book.config).portfolios["p"]


def reserve_on(book, day):
    return book.value("SELECT sum(reserve) FROM reserving.reserves WHERE valuation_date = $1", day)


@pytest.mark.parametrize("name", BOOKINGS)
def test_a_close_books_what_the_library_gives_on_counts_by_hand(embedded, name):
    embedded.configure(PORTFOLIO + BOOKINGS[name], load(embedded, CLAIMS))
    embedded.close(DECEMBER)
    expected = by_hand(booking_of(embedded), DECEMBER)
    assert reserve_on(embedded, DECEMBER) == pytest.approx(expected["reserve"])
    assert embedded.value("SELECT se FROM reserving.company") == pytest.approx(expected["se"])


def test_a_comparison_alone_has_its_claims_counted(embedded):
    embedded.configure(PORTFOLIO + 'compare = ["fisher_lange"]', load(embedded, CLAIMS))
    embedded.close(MAY)
    query = (
        "SELECT reserve FROM reserving.method_comparison WHERE level = 'portfolio' AND NOT booked"
    )
    expected = by_hand(rl.Booking(method="fisher_lange"), MAY)
    assert embedded.value(query) == pytest.approx(expected["reserve"])


def test_restated_counts_and_a_changed_method_are_told_apart(book):
    source = load(book, CLAIMS)
    book.configure(PORTFOLIO + BOOKINGS["frequency_severity"], source)
    book.close(APRIL)
    # Claims without a payment leave the paid triangle as it is.
    nil = [claim["id"] for claim in CLAIMS[100:] if not claim["payments"]]
    book.execute(f"DELETE FROM cases WHERE claim_id IN {tuple(nil)}")
    book.configure(PORTFOLIO + BOOKINGS["fisher_lange"], source)
    book.close(MAY)

    booking, left = booking_of(book), [claim for claim in CLAIMS if claim["id"] not in nil]
    published, restated = (by_hand(booking, APRIL, each)["reserve"] for each in (CLAIMS, left))
    rows = book.rows("SELECT step, sum(amount) AS amount FROM reserving.movements GROUP BY step")
    steps = {row["step"]: row["amount"] for row in rows}
    assert abs(restated - published) > 100
    assert steps["restated_history"] == pytest.approx(restated - published)
    assert steps["changed_assumptions"] == pytest.approx(published - reserve_on(book, APRIL))
    assert sum(steps.values()) == pytest.approx(reserve_on(book, MAY) - reserve_on(book, APRIL))
    assert book.value("SELECT count(note) FROM reserving.movements") == 0


EVERY_KIND = BOOKINGS | {
    "expected_loss": 'method = "expected_loss"\noptions.loss_ratio = 0.7',
    "weights": 'by_origin = [{ weight = 0.5, basis = "incurred" }]',
    "latest_by_age": "options.selection.latest = { 12 = 2, 24 = 1 }",
}


@pytest.mark.parametrize(
    ("grain", "before", "day"), [("year", DECEMBER, JANUARY), ("quarter", APRIL, MAY)]
)
def test_each_kind_of_booking_moves_from_one_month_to_the_next(embedded, grain, before, day):
    """Each booking has a line of its own with the same claims, so that two closes serve for all."""
    claims = simulated(grain)
    source = load(embedded, claims)
    names = ", ".join(f"('{name}')" for name in ["plain", *EVERY_KIND])
    embedded.execute(f"CREATE TABLE names AS FROM (VALUES {names}) AS t(name)")
    embedded.execute(
        "CREATE OR REPLACE TABLE paid AS "
        "SELECT paid.* REPLACE (name AS line, name || payment_id AS payment_id) FROM paid, names"
    )
    embedded.execute(
        "CREATE OR REPLACE TABLE cases AS SELECT cases.* REPLACE (name AS line) FROM cases, names"
    )
    embedded.execute(
        "CREATE TABLE exposure AS SELECT name AS line, year::TEXT AS origin, 30000.0 AS volume "
        "FROM names, range(2021, 2026) AS t(year)"
    )
    portfolios = [
        f'[portfolios.{name}]\nlines = ["{name}"]\ngrain = "{grain}"\n{booking}\n'
        for name, booking in (EVERY_KIND | {"plain": ""}).items()
    ]
    embedded.configure("".join(portfolios), source)
    embedded.close(before)
    embedded.close(day)

    def sums(column, table, valuation_date, where="true"):
        query = (
            f"SELECT portfolio, sum({column}) AS amount FROM reserving.{table} "
            f"WHERE valuation_date = $1 AND {where} GROUP BY portfolio"
        )
        return {row["portfolio"]: row["amount"] for row in embedded.rows(query, valuation_date)}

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
    assert embedded.value("SELECT count(note) FROM reserving.movements") == 0
    assert embedded.value("SELECT se FROM reserving.company WHERE valuation_date = $1", day) > 0

    assert closing["no_development"] == pytest.approx(sum(level_on(each, day) for each in claims))
    if grain == "year":
        portfolios = load_config(embedded.config).portfolios
        for name in EVERY_KIND.keys() - {"expected_loss"}:
            assert closing[name] == pytest.approx(by_hand(portfolios[name], day)["reserve"]), name


def test_a_back_test_counts_the_claims_as_they_were_known(embedded):
    embedded.configure(PORTFOLIO, load(embedded, CLAIMS))
    flags = "--as-of", "2025-12-31", "--years-back", 1, "--table", "outcomes", "--format", "json"
    done = embedded.run("backtest", *flags, "--method", "fisher_lange")
    assert done.status == 0, done.err
    bookings = {"fisher_lange": rl.Booking(method="fisher_lange")}
    expected = rl.backtest_outcomes(HistoryByHand(), bookings, [1])["reserve"].to_pylist()
    assert all(expected)
    assert [row["reserve"] for row in json.loads(done.out)] == pytest.approx(expected)


def test_a_method_that_needs_closed_claims_names_their_sources(embedded):
    load(embedded, CLAIMS)
    embedded.execute("ALTER TABLE paid DROP closed_date")
    embedded.configure(PORTFOLIO + BOOKINGS["fisher_lange"], 'payments = "paid"')
    error = embedded.close(MAY, status=1).err
    assert "fisher_lange needs the numbers of closed claims" in error
    assert "give warehouse.case_reserves, or dates in a column closed_date" in error
    embedded.configure(PORTFOLIO + BOOKINGS["frequency_severity"], 'payments = "paid"')
    embedded.close(MAY)


def test_faulty_case_reserves_are_not_replaced_by_closed_dates(embedded):
    embedded.configure(PORTFOLIO + BOOKINGS["fisher_lange"], load(embedded, CLAIMS))
    embedded.execute("UPDATE cases SET case_reserve = NULL WHERE claim_id = 'year1'")
    error = embedded.close(MAY, status=1).err
    assert "they come from case reserves, and none are sound" in error
    assert "such as claim 'year1'" in error


def test_a_loaded_closed_date_is_a_date(embedded):
    path = embedded.folder / "payments.csv"
    path.write_text(
        "Payment ID;Claim ID;Line;Accident Date;Payment Date;Amount;Closed Date\n"
        "1;7;year;15.03.2024;20.04.2024;10,50;30.06.2024\n"
        "2;8;year;15.03.2024;20.04.2024;10,50;\n"
    )
    embedded.configure(PORTFOLIO, 'payments = "loaded"')
    done = embedded.run("load", path)
    assert done.status == 0, done.err
    rows = embedded.rows("SELECT closed_date FROM loaded ORDER BY payment_id")
    assert [row["closed_date"] for row in rows] == [date(2024, 6, 30), None]
