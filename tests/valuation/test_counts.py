"""Reported, closed and open claims, against a loop over the claims one at a time."""

from datetime import date

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from reserving_jobs._aggregation.query import counts as queries
from tests.support.claims import (
    GRAINS,
    by_case_reserves,
    by_closed_dates,
    known_payments,
    looped,
    simulated,
    tables,
)
from tests.support.valued import Extract

JANUARY, MAY = date(2025, 1, 31), date(2025, 5, 31)
PORTFOLIOS = "\n".join(
    f'[portfolios.{grain}]\nlines = ["{grain}"]\ngrain = "{grain}"\nclaim_counts = true'
    for grain in GRAINS
)
CLAIMS = [claim for grain in GRAINS for claim in simulated(grain)]
PAYMENTS, LEVELS = tables(CLAIMS, "levels")


def assert_counted(book, rule, kind, days=(JANUARY, MAY)):
    for day in days:
        rows = book.rows("SELECT * FROM reserving.count_triangles WHERE valuation_date = $1", day)
        found = {(row["line"], row["origin"], row["age"]): row for row in rows}
        expected = looped(CLAIMS, rule, kind, day)
        assert {place for place, cell in expected.items() if cell[0]} <= found.keys()
        assert len(found) == len(rows) > 150
        for place, row in found.items():
            reported, closed, cases = expected[place]
            assert (row["reported"], row["closed"]) == (reported, closed), (day, place)
            assert row["open"] == reported - closed
            assert row["settlement_rate"] == (closed / reported if reported else None)
            averaged = rule is by_case_reserves and row["open"]
            assert row["average_case_reserve"] == (cases / row["open"] if averaged else None)


def with_cases(settings, days=MAY, kind="levels", cases=LEVELS):
    source = {"case_reserves": "cases", "case_reserve_rows": kind}
    return Extract(settings, PAYMENTS, days, source, cases=cases)


def replaced(rows, column, values):
    return rows.set_column(rows.column_names.index(column), column, pa.array(values))


def warned(book, check):
    query = "SELECT portfolio FROM reserving.checks WHERE check_name = $1 AND status = 'warning'"
    return book.value(query, check)


@pytest.mark.parametrize("kind", ["levels", "snapshots", "movements"])
def test_claims_are_counted_from_case_reserves_as_known_on_each_date(kind):
    book = with_cases(PORTFOLIOS, (JANUARY, MAY), kind, tables(CLAIMS, kind)[1])
    assert_counted(book, by_case_reserves, kind)


def test_claims_are_counted_from_closed_dates_as_known_on_each_date():
    payments = PAYMENTS.rename_columns({"closed_date": "settled"})
    book = Extract(PORTFOLIOS, payments, (JANUARY, MAY), 'columns = { closed_date = "settled" }')
    assert_counted(book, by_closed_dates, None)


def test_closed_dates_may_be_chosen_over_case_reserves():
    chosen = PORTFOLIOS.replace("claim_counts = true", 'counts_from = "payments"')
    assert_counted(with_cases(chosen), by_closed_dates, None, [MAY])


@pytest.mark.parametrize("source", ["case_reserves", "payments"])
def test_the_projected_claims_are_those_of_the_triangle_and_never_fewer(source):
    book = with_cases(
        f'[portfolios.p]\nlines = ["year"]\nclaim_counts = true\ncounts_from = "{source}"'
    )
    rows = book.rows(
        "SELECT c.reported, c.ultimate, max(t.reported) AS in_triangle "
        "FROM reserving.claim_counts c JOIN reserving.count_triangles t USING (origin) "
        "GROUP BY origin, 1, 2 ORDER BY origin"
    )
    assert all(row["in_triangle"] == row["reported"] <= row["ultimate"] for row in rows)
    assert rows[-1]["ultimate"] > rows[-1]["reported"]
    paid = [claim for claim in CLAIMS if claim["line"] == "year" and known_payments(claim, MAY)]
    assert (sum(row["reported"] for row in rows) == len(paid)) == (source == "payments")


def test_case_reserves_leave_ulae_as_it_is():
    portfolio = '[portfolios.p]\nlines = ["year"]\nulae.paid_to_paid = 0.1'
    query = "SELECT ulae_reserve FROM reserving.ulae ORDER BY origin"
    found = [
        book.rows(query) for book in (with_cases(portfolio), Extract(portfolio, PAYMENTS, MAY))
    ]
    assert found[0] == found[1]


def test_a_portfolio_that_needs_no_counts_runs_no_query_for_them(monkeypatch):
    for name in ("_paid_claims", "_closings", "case_events"):
        monkeypatch.delattr(queries, name)
    book = with_cases('[portfolios.p]\nlines = ["year"]')
    assert book.value("SELECT count(*) FROM reserving.count_triangles") == 0


def test_counts_are_unknown_between_snapshots_and_before_a_migration():
    day = pc.field("reserve_date")
    is_kept = (day >= date(2022, 6, 1)) & (day != date(2024, 5, 31))
    cases = tables(CLAIMS, "snapshots")[1].filter(is_kept)
    book = with_cases(
        '[portfolios.p]\nlines = ["year"]\nclaim_counts = true', MAY, "snapshots", cases
    )
    query = "SELECT origin, age FROM reserving.count_triangles ORDER BY ALL"
    since_2023 = [("2023", 5), ("2023", 29), ("2024", 17), ("2025", 5)]
    for starts, expected in (
        (None, [("2021", 29), ("2021", 53), ("2022", 17), ("2022", 41), *since_2023]),
        (date(2022, 6, 1), since_2023),
    ):
        rows = book.valued(history_starts=starts).rows(query)
        assert [tuple(row.values()) for row in rows] == expected


@pytest.mark.parametrize("written", ["31.12.2024", "1900-01-01"])
def test_a_closed_date_that_cannot_be_right_is_not_taken_for_an_open_claim(written):
    texts = PAYMENTS["closed_date"].cast(pa.string()).to_pylist()
    book = Extract(PORTFOLIOS, replaced(PAYMENTS, "closed_date", [written, *texts[1:]]), MAY)
    assert warned(book, "closed_date_valid") == "year"
    closed = "SELECT DISTINCT line FROM reserving.count_triangles WHERE closed IS NOT NULL"
    assert book.value(closed) == "quarter"


def test_ids_that_differ_between_the_sources_are_noticed():
    ids = ["0" * (row["line"] == "year") + row["claim_id"] for row in LEVELS.to_pylist()]
    book = with_cases(PORTFOLIOS, cases=replaced(LEVELS, "claim_id", ids))
    assert warned(book, "claim_ids_match") == "year"
