"""Data that is late or doubled, and data that does not agree with the general ledger."""

from datetime import date

import pyarrow as pa
import pytest

from tests.support.book import payment
from tests.support.steady import INSTALMENTS, steady
from tests.support.valued import refusal, valued

PORTFOLIO = '[portfolios.p]\nlines = ["a"]\n'
PAYMENTS = [row | {"claim_id": str(row["accident_date"])} for row in steady("a")]
UNTIL_OCTOBER = [row for row in PAYMENTS if row["payment_date"] < date(2025, 11, 1)]
A_MONTH = sum(INSTALMENTS)
GENERAL_LEDGER = 'general_ledger = "books"'


def check(found, suite="feed", name="feed_arrived"):
    query = "SELECT status, detail FROM reserving.checks WHERE suite = $1 AND check_name = $2"
    (row,) = found.rows(query, suite, name)
    return row["status"], row["detail"]


def overruling(entry):
    return f'{PORTFOLIO}[checks]\noverrule = [{{ {entry}, reason = "sold" }}]'


def test_a_dead_feed_blocks_and_names_its_first_empty_month():
    assert check(valued(PORTFOLIO, PAYMENTS)) == ("passed", None)
    found = valued(PORTFOLIO, UNTIL_OCTOBER)
    assert check(found)[0] == "failed"
    assert "November 2025" in found.failure


def test_a_source_that_ended_years_ago_blocks():
    assert check(valued(PORTFOLIO, UNTIL_OCTOBER, "2030-12-31"))[0] == "failed"


def test_sparse_lines_are_tested_together():
    names = list("abcdefghijkl")
    payments = [
        payment(name, date(year, month, 1), date(year, month, 9), 100)
        for name in names
        for year in range(2022, 2026)
        for month in range(1, 13)
        if (year, month) < (2025, 11)
    ]
    assert check(valued(PORTFOLIO, payments))[0] == "passed"
    assert check(valued(f"[portfolios.p]\nlines = {names}", payments))[0] == "failed"


@pytest.mark.parametrize(
    ("entry", "status"),
    [
        ('line = "a", month = 2025-12-31', "warning"),
        ("month = 2025-11-01, until = 2026-03-31", "warning"),
        ('line = "a", month = 2025-11-30', "failed"),
    ],
)
def test_an_overruling_holds_for_its_months_and_shows_its_reason(entry, status):
    found, detail = check(valued(overruling(entry), UNTIL_OCTOBER))
    assert found == status
    assert ("sold" in detail) == (status == "warning")


def test_an_overruling_of_no_line_is_refused():
    assert "checks.overrule" in refusal(overruling('line = "b", month = 2025-12-31'), PAYMENTS)


@pytest.mark.parametrize("booked", [date(2025, 11, 30), date(2025, 12, 3)])
def test_a_batch_that_is_loaded_twice_blocks(booked):
    once = [row | {"booked_date": row["payment_date"]} for row in PAYMENTS]
    batch = [row for row in once if row["payment_date"] == date(2025, 11, 30)]
    status, detail = check(valued(PORTFOLIO, once + [r | {"booked_date": booked} for r in batch]))
    assert status == "failed"
    assert f"{len(INSTALMENTS)} rows on {booked}" in detail


def case_reserves(payments):
    return [
        {key: row[key] for key in ("claim_id", "line", "accident_date")}
        | {"reserve_date": row["payment_date"], "case_reserve": 10}
        for row in payments
    ]


CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"\n'


@pytest.mark.parametrize(("basis", "status"), [("incurred", "failed"), ("paid", "warning")])
def test_old_case_reserves_block_a_reserve_that_rests_on_them(basis, status):
    settings = f'{PORTFOLIO}basis = "{basis}"'
    found = valued(settings, PAYMENTS, warehouse=CASES, cases=case_reserves(UNTIL_OCTOBER))
    assert check(found, "case_feed")[0] == status


@pytest.mark.parametrize(("last_month", "status"), [(11, "warning"), (12, "passed")])
def test_missing_premiums_are_a_warning(last_month, status):
    periods = [*range(2020, 2025), *(f"2025-{month:02}" for month in range(1, last_month + 1))]
    exposure = [{"line": "a", "origin": str(period), "volume": 900} for period in periods]
    found = valued(PORTFOLIO + "loss_ratios = true", PAYMENTS, exposure=exposure)
    assert check(found, "exposure")[0] == status


def books(**changes):
    """By month of 2025: what its figure is out by, or None if it has no row."""
    return pa.Table.from_pylist(
        [
            {"line": "a", "month": date(2025, month, 1), "paid": A_MONTH + change}
            for month in range(1, 13)
            if (change := changes.get(f"m{month}", 0.0)) is not None
        ]
    )


def december(**columns):
    return pa.Table.from_pylist([books().to_pylist()[-1] | columns])


@pytest.mark.parametrize(
    ("rows", "tolerance", "status"),
    [
        (books(), "", "passed"),
        (books(m12=1.0), "", "passed"),
        (books(m12=1.01), "", "failed"),
        (books(m12=5.0), "ledger_tolerance.share = 0.01", "passed"),
        (books(m12=None), "", "failed"),
        (books(m6=5.0), "", "warning"),
        (books(m6=None), "", "passed"),
        (december(month="December"), "", "failed"),
    ],
)
def test_payments_reconcile_with_the_general_ledger(rows, tolerance, status):
    settings = f"{PORTFOLIO}[checks]\n{tolerance}"
    found = valued(settings, PAYMENTS, warehouse=GENERAL_LEDGER, books=rows)
    assert check(found, "general_ledger", "paid_reconciled")[0] == status


@pytest.mark.parametrize(("balance", "status"), [(720.0, "passed"), (710.0, "failed")])
def test_case_reserves_reconcile_with_the_general_ledger(balance, status):
    # Each of 72 accident months has a claim, whose case reserve stays at 10.
    rows = december(case_reserves=balance)
    cases = case_reserves(PAYMENTS)
    found = valued(PORTFOLIO, PAYMENTS, warehouse=CASES + GENERAL_LEDGER, books=rows, cases=cases)
    assert check(found, "general_ledger", "case_reserves_reconciled")[0] == status


def test_each_currency_reconciles_on_its_own():
    payments = [row | {"currency": "EUR"} for row in PAYMENTS]
    for currency, status in ("EUR", "passed"), ("USD", "failed"):
        rows = december(currency=currency)
        found = valued(PORTFOLIO, payments, warehouse=GENERAL_LEDGER, books=rows)
        assert check(found, "general_ledger", "paid_reconciled")[0] == status
