"""Counts of claims in whole closes: on each database, from two places, and in the report."""

import pyarrow.parquet as pq

from tests.support.claims import by_case_reserves, by_closed_dates, load, store
from tests.valuation.test_counts import CLAIMS, JANUARY, MAY, PAYMENTS, PORTFOLIOS, assert_counted


def test_a_backfill_counts_from_closed_dates_as_known_on_each_date(book):
    store(book, "paid", PAYMENTS.rename_columns({"closed_date": "settled"}))
    book.configure(PORTFOLIOS, 'payments = "paid"\ncolumns = { closed_date = "settled" }')
    done = book.run("backfill", "--from", JANUARY, "--to", MAY)
    assert done.status == 0, done.err
    assert_counted(book, by_closed_dates, None)


def test_the_two_sources_may_be_in_different_places(embedded):
    source = load(embedded, CLAIMS).replace('"paid"', '{ parquet = "paid.parquet" }')
    pq.write_table(PAYMENTS, embedded.folder / "paid.parquet")
    embedded.configure(PORTFOLIOS, source)
    embedded.close(MAY)
    assert_counted(embedded, by_case_reserves, "levels", [MAY])
    page = (embedded.folder / "reports" / f"{MAY}.html").read_text("utf-8")
    newest = embedded.rows("SELECT * FROM reserving.count_triangles WHERE origin = '2025'")[0]
    assert f">{newest['settlement_rate']:.1%}</td>" in page
    assert f">{newest['average_case_reserve']:,.0f}</td>" in page
