"""Currencies in whole closes: each database's query, the company's view and the quarantine."""

import pytest

from tests.support.whole_book import claims, put, row, total
from tests.valuation import test_currencies as converted
from tests.valuation.test_currencies import COMPANY, DAYS, DOLLARS, EUROS, MOTOR, RATES, rates


def configure(book, settings, payments, given):
    put(book, "claim_payments", payments)
    put(book, "rates", given)
    book.configure(settings, RATES)


def backfill(book):
    done = book.run("backfill", "--from", DAYS[0], "--to", DAYS[1])
    assert done.status == 0, done.err


def test_a_converted_history_is_published_with_its_control_total(book):
    configure(book, COMPANY + MOTOR, EUROS + DOLLARS, rates(USD=[0.8, 0.8, 0.9]))
    backfill(book)
    converted.assert_converted_at_the_closing_rate(
        book, lambda day: total(book, "company", day=day)
    )
    paid = total(book, "reserves", "latest", "2025-12-31")
    assert int(total(book, "runs", "paid_cents", "2025-12-31")) == round(100 * paid)


def test_the_companys_view_converts_its_portfolios_and_leaves_one_out(embedded):
    configure(embedded, *converted.company_of_three())
    embedded.close()
    (company,) = embedded.rows("SELECT * FROM reserving.company")
    converted.assert_two_portfolios_are_converted_and_one_is_left_out(embedded, company)


def test_each_database_finds_large_claims_at_a_cross_rate(book):
    configure(book, *converted.dollar_portfolio_with_a_claim_in_pounds())
    backfill(book)
    converted.assert_thresholds_are_in_dollars(book)


def test_the_quarantines_limit_is_in_the_portfolios_currency(embedded):
    faulty = row("x", "2025-03-01", "2025-02-01", 40_000, currency="JPY")
    put(embedded, "claim_payments", [*EUROS, *claims(100_000, "y", currency="JPY"), faulty])
    put(embedded, "rates", rates(JPY=[0.006] * 3))
    embedded.configure(f"{COMPANY}{MOTOR}[checks]\nquarantine.amount = 250", RATES)
    embedded.close()
    assert embedded.rows("SELECT amount, currency FROM reserving.quarantine") == [
        {"amount": 40_000, "currency": "JPY"}
    ]


@pytest.mark.parametrize("named_by", ["source", "configuration"])
def test_each_database_keeps_the_three_decimals_of_dinars(book, named_by):
    settings, rows = converted.book_in_dinars(named_by)
    put(book, "claim_payments", rows)
    book.configure(settings)
    book.close()
    converted.assert_three_decimals_are_kept(book, rows)
