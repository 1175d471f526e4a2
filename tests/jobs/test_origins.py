"""Report and underwriting origins in whole closes. tests/valuation has their formulas."""

from datetime import date

import pytest

from reserving_jobs._commands.backtest import backtest
from reserving_jobs._config import load_config
from tests.support.book import Book
from tests.support.whole_book import put
from tests.valuation.test_origins import (
    CASES,
    DECEMBER,
    MAY,
    REPORT,
    UNDERWRITING,
    YEARLY,
    assert_only_reported_claims_are_reserved,
    assert_true,
    faulty_dates,
    policies,
    reported_after_two_months,
)


def closed(book, rows, settings=UNDERWRITING, day=DECEMBER, status=0):
    put(book, "claim_payments", rows)
    book.configure(settings)
    book.close(day, status=status)


def test_each_database_sums_by_inception(book):
    closed(book, YEARLY)
    assert_true(book, YEARLY, DECEMBER)


def test_each_database_sums_by_report(book):
    rows = reported_after_two_months()
    closed(book, rows, REPORT, MAY)
    assert_only_reported_claims_are_reserved(book, rows)


def test_each_database_finds_the_faulty_dates(book):
    rows, portfolios, expected = faulty_dates()
    closed(book, rows, portfolios, status=1)
    failed = book.rows("SELECT * FROM reserving.checks_history WHERE status = 'failed'")
    assert {(each["portfolio"], each["check_name"]) for each in failed} == expected


def test_spark_gives_the_same(tmp_path):
    book = Book(tmp_path, engine="spark")
    closed(book, YEARLY, day=MAY)
    assert_true(book, YEARLY, MAY)


def test_the_back_test_scores_the_policies_with_all_their_accidents(embedded):
    put(embedded, "claim_payments", policies(first_year=2018))
    embedded.configure(UNDERWRITING)
    found = backtest(load_config(embedded.config), date(2025, 12, 31), None, {}, [4]).outcomes
    assert found["reserve_error"].to_pylist() == pytest.approx([0, 0], abs=1e-6)


def test_load_reads_the_dates_and_the_ceded_amount(embedded, tmp_path):
    embedded.execute("DROP TABLE claim_payments")
    embedded.configure(UNDERWRITING, CASES)
    files = {
        "payments": "payment_id,claim_id,line,accident_date,payment_date,amount,inception_date,"
        "ceded_amount\n1,c,motor,15.03.2025,16.04.2025,10.5,14.01.2025,2.5\n",
        "case_reserves": "claim_id,line,accident_date,reserve_date,case_reserve,inception_date,"
        "report_date\nc,motor,15.03.2025,16.04.2025,7,14.01.2025,17.03.2025\n",
    }
    for into, text in files.items():
        (tmp_path / "rows.csv").write_text(text, encoding="utf-8")
        done = embedded.run("load", tmp_path / "rows.csv", "--into", into)
        assert done.status == 0, done.err
    (payment,), (case,) = embedded.rows("FROM claim_payments"), embedded.rows("FROM cases")
    assert (payment["inception_date"], payment["ceded_amount"]) == (date(2025, 1, 14), 2.5)
    assert (case["inception_date"], case["report_date"]) == (date(2025, 1, 14), date(2025, 3, 17))
