"""Grains, fiscal years and month ends, on a steady book whose true reserve is known."""

import random
from datetime import date

import pytest

from tests.support.book import payment, yearly
from tests.support.books import month_end
from tests.support.data import random_triangle
from tests.support.steady import NEXT_YEAR, TRUE_RESERVE, steady
from tests.support.valued import Extract
from tests.support.whole_book import total

CALENDARS = {
    "year": "",
    "half": 'grain = "half-year"',
    "quarter": 'grain = "quarter"',
    "month": 'grain = "month"',
    "fiscal": "year_end_month = 3",
    "fiscal_from_january": "year_end_month = 6\nskip_first_origin = true",
    "fiscal_quarter": 'year_end_month = 10\ngrain = "quarter"',
    "year_by_quarter": 'development_grain = "quarter"',
    "year_by_month": 'development_grain = "month"',
    "rolling": "rolling_origins = true",
    "lognormal": 'method = "lognormal"',
    "poisson": 'method = "poisson"\ndevelopment_grain = "quarter"',
}


MONTH_ENDS = [month_end(2025, number) for number in range(1, 13)]


@pytest.fixture(scope="module")
def book():
    starts = {"fiscal": date(2019, 4, 1), "fiscal_quarter": date(2019, 11, 1)}
    rows = [each for n in CALENDARS for each in steady(n, starts.get(n, date(2020, 1, 1)))]
    settings = (f'[portfolios.{n}]\nlines = ["{n}"]\n{text}' for n, text in CALENDARS.items())
    return Extract("\n".join(settings), rows, MONTH_ENDS)


@pytest.mark.parametrize("name", CALENDARS)
def test_all_twelve_fits_hit_the_true_reserve(book, name):
    fits = (book.valued(name, day).valuation.fitted for day in MONTH_ENDS)
    found = [fitted.booked.payments.sum() for fitted in fits]
    assert found == pytest.approx([TRUE_RESERVE] * 12, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALENDARS)
def test_all_twelve_valuations_pass_their_checks_and_show_it(book, name):
    found = [total(book.valued(name, day), "reserves") for day in MONTH_ENDS]
    assert found == pytest.approx([TRUE_RESERVE] * 12, rel=1e-9)


def test_a_may_valuation_counts_its_ages_back_and_names_fiscal_years(book):
    year, fiscal = (book.valued(name, "2025-05-31") for name in ("year", "fiscal"))
    ages = year.rows("SELECT DISTINCT age FROM reserving.triangles ORDER BY 1")
    assert [row["age"] for row in ages][:3] == [5, 17, 29]
    assert fiscal.value("SELECT max(origin) FROM reserving.reserves") == "FY2026"


@pytest.mark.parametrize("name", ["month", "quarter", "rolling"])
def test_one_year_is_twelve_months(book, name):
    opening = book.valued(name, "2025-06-30").value(
        "SELECT opening_reserve FROM reserving.cdr_runoff "
        "WHERE level = 'portfolio' AND years_ahead = 2"
    )
    assert opening == pytest.approx(TRUE_RESERVE - NEXT_YEAR)


def test_neither_the_order_of_payments_nor_a_late_booking_changes_a_valuation():
    increments = random_triangle(0, 1, 5).incremental[0].round(2)
    late = payment("b", "2023-02-01", "2024-01-10", 5000, booked_date=date(2026, 1, 1))
    shuffled = [*yearly("b", increments), late]
    random.Random(0).shuffle(shuffled)
    rows = yearly("a", increments) + shuffled
    book = Extract('[portfolios.p]\nlines = ["a", "b"]', rows, ("2025-12-31", "2026-01-31"))
    query = "SELECT origin, latest, reserve FROM reserving.reserves WHERE line = $1 AND valuation_date = $2 ORDER BY 1"  # noqa: E501
    assert book.rows(query, "a", date(2025, 12, 31)) == book.rows(query, "b", date(2025, 12, 31))
    assert book.rows(query, "a", date(2026, 1, 31)) != book.rows(query, "b", date(2026, 1, 31))
