"""The methods that rest on numbers of claims, through two closes, a back-test and a load."""

import json
from datetime import date

import pytest

import reserving_lib as rl
from tests.support.claims import load
from tests.valuation.test_count_methods import (
    APRIL,
    BOOKINGS,
    CLAIMS,
    MAY,
    NIL,
    PORTFOLIO,
    applied,
    assert_restated_counts_are_apart_from_the_changed_method,
    triangles,
)


class HistoryByHand:
    def paid(self, years_back):
        return triangles(date(2025 - years_back, 12, 31))[0]

    def fit(self, booking, years_back, shape):
        known = triangles(date(2025 - years_back, 12, 31))
        return applied(booking, *(triangle.within(shape) for triangle in known))


def test_last_months_counts_are_valued_again_from_its_run(book):
    source = load(book, CLAIMS)
    book.configure(PORTFOLIO + BOOKINGS["frequency_severity"], source)
    book.close(APRIL)
    book.execute(f"DELETE FROM cases WHERE claim_id IN {tuple(NIL)}")
    book.configure(PORTFOLIO + BOOKINGS["fisher_lange"], source)
    book.close(MAY)
    assert_restated_counts_are_apart_from_the_changed_method(book)


def test_a_back_test_counts_the_claims_as_they_were_known(embedded):
    embedded.configure(PORTFOLIO, load(embedded, CLAIMS))
    flags = "--as-of", "2025-12-31", "--years-back", 1, "--table", "outcomes", "--format", "json"
    done = embedded.run("backtest", *flags, "--method", "fisher_lange")
    assert done.status == 0, done.err
    bookings = {"fisher_lange": rl.Booking(method="fisher_lange")}
    expected = rl.backtest_outcomes(HistoryByHand(), bookings, [1])["reserve"].to_pylist()
    assert all(expected)
    assert [row["reserve"] for row in json.loads(done.out)] == pytest.approx(expected)


def test_a_failed_close_prints_the_warning_that_explains_it(embedded):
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
