"""Reported, closed and open claims, against a loop over the claims one at a time."""

from datetime import date

import pyarrow.parquet as pq
import pytest

from reserving_jobs._aggregation.query import counts as queries
from tests.support.claims import (
    GRAINS,
    by_case_reserves,
    by_closed_dates,
    known_payments,
    load,
    looped,
    simulated,
    store,
    tables,
)

JANUARY, MAY = date(2025, 1, 31), date(2025, 5, 31)
PORTFOLIOS = "\n".join(
    f'[portfolios.{grain}]\nlines = ["{grain}"]\ngrain = "{grain}"\nclaim_counts = true'
    for grain in GRAINS
)


def assert_counted(book, claims, rule, kind, days=(JANUARY, MAY)):
    for day in days:
        rows = book.rows("SELECT * FROM reserving.count_triangles WHERE valuation_date = $1", day)
        found = {(row["line"], row["origin"], row["age"]): row for row in rows}
        expected = looped(claims, rule, kind, day)
        assert {place for place, cell in expected.items() if cell[0]} <= found.keys()
        assert len(found) == len(rows) > 150
        for place, row in found.items():
            reported, closed, cases = expected[place]
            assert (row["reported"], row["closed"]) == (reported, closed), (day, place)
            assert row["open"] == reported - closed
            assert row["settlement_rate"] == (closed / reported if reported else None)
            averaged = rule is by_case_reserves and row["open"]
            assert row["average_case_reserve"] == (cases / row["open"] if averaged else None)


@pytest.fixture(scope="module")
def claims():
    return [claim for grain in GRAINS for claim in simulated(grain)]


def backfill(book):
    done = book.run("backfill", "--from", JANUARY, "--to", MAY)
    assert done.status == 0, done.err


@pytest.mark.parametrize("kind", ["levels", "snapshots", "movements"])
def test_a_backfill_counts_from_case_reserves_as_known_on_each_date(embedded, claims, kind):
    embedded.configure(PORTFOLIOS, load(embedded, claims, kind))
    backfill(embedded)
    assert_counted(embedded, claims, by_case_reserves, kind)


def test_a_backfill_counts_from_closed_dates_as_known_on_each_date(book, claims):
    payments, _ = tables(claims, "levels")
    store(book, "paid", payments.rename_columns({"closed_date": "settled"}))
    book.configure(PORTFOLIOS, 'payments = "paid"\ncolumns = { closed_date = "settled" }')
    backfill(book)
    assert_counted(book, claims, by_closed_dates, None)


def test_the_two_sources_may_be_in_different_places(embedded, claims):
    source = load(embedded, claims).replace('"paid"', '{ parquet = "paid.parquet" }')
    pq.write_table(tables(claims, "levels")[0], embedded.folder / "paid.parquet")
    embedded.configure(PORTFOLIOS, source)
    embedded.close(MAY)
    assert_counted(embedded, claims, by_case_reserves, "levels", [MAY])
    page = (embedded.folder / "reports" / f"{MAY}.html").read_text("utf-8")
    newest = embedded.rows("SELECT * FROM reserving.count_triangles WHERE origin = '2025'")[0]
    assert f">{newest['settlement_rate']:.1%}</td>" in page
    assert f">{newest['average_case_reserve']:,.0f}</td>" in page


def test_closed_dates_may_be_chosen_over_case_reserves(embedded, claims):
    chosen = PORTFOLIOS.replace("claim_counts = true", 'counts_from = "payments"')
    embedded.configure(chosen, load(embedded, claims))
    embedded.close(MAY)
    assert_counted(embedded, claims, by_closed_dates, None, [MAY])


def test_case_reserves_leave_the_projected_counts_and_ulae_as_they_are(embedded, claims):
    portfolio = '[portfolios.p]\nlines = ["year"]\nclaim_counts = true\nulae.paid_to_paid = 0.1'
    query = (
        "SELECT reported, unreported, ulae_reserve FROM reserving.claim_counts "
        "JOIN reserving.ulae USING (origin) ORDER BY origin"
    )
    found = []
    for source in (load(embedded, claims), 'payments = "paid"'):
        embedded.configure(portfolio, source)
        embedded.close(MAY)
        found.append(embedded.rows(query))
    assert found[0] == found[1]
    paid = [claim for claim in claims if claim["line"] == "year" and known_payments(claim, MAY)]
    assert sum(row["reported"] for row in found[0]) == len(paid)


def test_a_portfolio_that_needs_no_counts_runs_no_query_for_them(embedded, claims, monkeypatch):
    for name in ("_paid_claims", "_closings", "case_events"):
        monkeypatch.delattr(queries, name)
    embedded.configure('[portfolios.p]\nlines = ["year"]', load(embedded, claims))
    embedded.close(MAY)
    assert embedded.value("SELECT count(*) FROM reserving.count_triangles") == 0


def test_counts_are_unknown_between_snapshots_and_before_a_migration(embedded, claims):
    source = load(embedded, claims, "snapshots")
    embedded.execute("DELETE FROM cases WHERE reserve_date < '2022-06-01'")
    embedded.execute("DELETE FROM cases WHERE reserve_date = '2024-05-31'")
    portfolio = '[portfolios.p]\nlines = ["year"]\nclaim_counts = true\n'
    query = "SELECT origin, age FROM reserving.count_triangles ORDER BY ALL"
    since_2023 = [("2023", 5), ("2023", 29), ("2024", 17), ("2025", 5)]
    for more, expected in (
        ("", [("2021", 29), ("2021", 53), ("2022", 17), ("2022", 41), *since_2023]),
        ("history_starts = 2022-06-01", since_2023),
    ):
        embedded.configure(portfolio + more, source)
        embedded.close(MAY)
        assert [tuple(row.values()) for row in embedded.rows(query)] == expected


@pytest.mark.parametrize("written", ["31.12.2024", "1900-01-01"])
def test_a_closed_date_that_cannot_be_right_is_not_taken_for_an_open_claim(
    embedded, claims, written
):
    load(embedded, claims)
    embedded.execute("ALTER TABLE paid ALTER closed_date TYPE TEXT")
    embedded.execute(f"UPDATE paid SET closed_date = '{written}' WHERE payment_id = 0")
    embedded.configure(PORTFOLIOS, 'payments = "paid"')
    assert "check closed_date_valid" in embedded.close(MAY).err
    closed = "SELECT DISTINCT line FROM reserving.count_triangles WHERE closed IS NOT NULL"
    assert embedded.value(closed) == "quarter"


def test_ids_that_differ_between_the_sources_are_noticed(embedded, claims):
    embedded.configure(PORTFOLIOS, load(embedded, claims))
    embedded.execute("UPDATE cases SET claim_id = '0' || claim_id WHERE line = 'year'")
    embedded.close(MAY)
    query = "SELECT portfolio FROM reserving.checks WHERE check_name = $1 AND status = 'warning'"
    assert embedded.value(query, "claim_ids_match") == "year"
