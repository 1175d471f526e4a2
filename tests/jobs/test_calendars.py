import random
from datetime import date

import pyarrow.parquet as pq
import pytest

from tests.support.book import Book, payment, yearly
from tests.support.data import random_triangle
from tests.support.steady import NEXT_YEAR, TRUE_RESERVE, steady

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


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    book = Book(tmp_path_factory.mktemp("steady"))
    starts = {"fiscal": date(2019, 4, 1), "fiscal_quarter": date(2019, 11, 1)}
    for name in CALENDARS:
        book.load(steady(name, starts.get(name, date(2020, 1, 1))))
    book.configure(
        "\n".join(f'[portfolios.{n}]\nlines = ["{n}"]\n{text}' for n, text in CALENDARS.items())
    )
    done = book.run("backfill", "--from", "2025-01-31", "--to", "2025-12-31")
    assert done.status == 0, done.err
    return book


@pytest.mark.parametrize("name", CALENDARS)
def test_all_twelve_closes_hit_the_true_reserve(closed, name):
    rows = closed.rows(
        "SELECT sum(reserve) AS reserve FROM reserving.reserves WHERE portfolio = $1 "
        "GROUP BY valuation_date",
        name,
    )
    assert [row["reserve"] for row in rows] == pytest.approx([TRUE_RESERVE] * 12, rel=1e-9)


def test_a_may_close_counts_its_ages_back_and_names_fiscal_years(closed):
    where = "WHERE valuation_date = '2025-05-31' AND portfolio = $1"
    ages = closed.rows(f"SELECT DISTINCT age FROM reserving.triangles {where} ORDER BY 1", "year")
    assert [row["age"] for row in ages][:3] == [5, 17, 29]
    assert closed.value(f"SELECT max(origin) FROM reserving.reserves {where}", "fiscal") == "FY2026"


@pytest.mark.parametrize("name", ["month", "quarter", "rolling"])
def test_one_year_is_twelve_months(closed, name):
    opening = closed.value(
        "SELECT opening_reserve FROM reserving.cdr_runoff WHERE valuation_date = '2025-06-30' "
        "AND level = 'portfolio' AND years_ahead = 2 AND portfolio = $1",
        name,
    )
    assert opening == pytest.approx(TRUE_RESERVE - NEXT_YEAR)


def test_neither_the_order_of_payments_nor_a_late_booking_changes_a_close(embedded):
    book = embedded
    increments = random_triangle(0, 1, 5).incremental[0].round(2)
    late = payment("b", "2023-02-01", "2024-01-10", 5000, booked_date=date(2026, 1, 1))
    shuffled = [*yearly("b", increments), late]
    random.Random(0).shuffle(shuffled)
    book.load(yearly("a", increments) + shuffled)
    book.configure('[portfolios.p]\nlines = ["a", "b"]')
    book.close()
    book.close("2026-01-31")
    query = "SELECT origin, latest, reserve FROM reserving.reserves WHERE line = $1 AND valuation_date = $2 ORDER BY 1"  # noqa: E501
    assert book.rows(query, "a", date(2025, 12, 31)) == book.rows(query, "b", date(2025, 12, 31))
    assert book.rows(query, "a", date(2026, 1, 31)) != book.rows(query, "b", date(2026, 1, 31))


@pytest.mark.parametrize("machine", ["Pacific/Kiritimati", "America/Los_Angeles"])
@pytest.mark.parametrize(
    ("kind", "zone", "origin"),
    [
        ("DATE", "UTC", "2024"),
        ("TIMESTAMP", "Asia/Tokyo", "2024"),
        ("TEXT", "UTC", "2024"),
        ("TIMESTAMPTZ", "UTC", "2024"),
        ("TIMESTAMPTZ", "Europe/Zurich", "2025"),
    ],
)
def test_the_machines_time_zone_moves_no_date(book, monkeypatch, machine, kind, zone, origin):
    from reserving_jobs import tasks

    monkeypatch.setenv("TZ", machine)
    monkeypatch.setenv("PGTZ", machine)
    moment = "2024-12-31 23:30:00" + "+00" * (kind == "TIMESTAMPTZ")
    book.execute(
        "CREATE TABLE moments AS SELECT 1 AS payment_id, 1 AS claim_id, 'a' AS line, 1 AS amount, "
        f"CAST('{moment}' AS {kind}) AS accident_date, CAST('{moment}' AS {kind}) AS payment_date"
    )
    book.engine = "spark"
    book.configure('[portfolios.p]\nlines = ["a"]', f'payments = "moments"\ntime_zone = "{zone}"')
    run = tasks.start(str(book.config), "2025-12-31")
    book.in_new_process(f"tasks.extract({str(book.config)!r}, {run!r})")
    (row,) = pq.read_table(f"{run}/payments.parquet").to_pylist()
    assert str(row["accident_date"].year) == str(row["payment_date"].year) == origin
