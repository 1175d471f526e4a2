"""The whole liability in a close: each database's view, and the company's total."""

import re
from datetime import date
from pathlib import Path

import pytest

from tests.support.whole_book import claims, put, total, unpaid

DAY = "2025-12-31"
PAYMENTS = {"a": claims(1000, "a", 2023, line="a"), "b": claims(500, "b", 2023, line="b")}
SETTINGS = """
[company]
currency = "EUR"
[portfolios.a]
lines = ["a"]
currency = "EUR"
ulae = { paid_to_paid = 0.1, growth_correction = false }
reinsurance = [{ kind = "quota_share", share = 0.3 }]
[portfolios.b]
lines = ["b"]
currency = "USD"
margin = [{ amount = 700, reason = "prudence" }]
"""
DOLLAR = 0.8


def closed(book, more=""):
    day = date.fromisoformat(DAY)
    money = {"a": "EUR", "b": "USD"}
    rows = [row | {"currency": money[line]} for line in money for row in PAYMENTS[line]]
    put(book, "claim_payments", rows)
    put(book, "rates", [{"rate_date": day, "currency": "USD", "rate": str(DOLLAR)}])
    point = {"curve_date": day, "maturity": 1, "rate": "0.04"}
    put(book, "curves", [point | {"currency": currency} for currency in money.values()])
    book.configure(SETTINGS + more, 'exchange_rates = "rates"\nyield_curve = "curves"')
    book.close(DAY)
    (company,) = book.rows("SELECT * FROM reserving.company")
    return company


def present_value(rows):
    later = (row for row in rows if row["payment_date"].year > 2025)
    return sum(float(r["amount"]) / 1.04 ** (r["payment_date"].year - 2025.5) for r in later)


def test_the_company_has_the_whole_liability_in_its_currency(book):
    company = closed(book)
    for prefix, worth in ("", lambda rows: unpaid(rows, DAY)), ("discounted_", present_value):
        a, b = worth(PAYMENTS["a"]), DOLLAR * worth(PAYMENTS["b"])
        for basis, kept in ("", 1), ("net_", 0.7):
            best_estimate = (kept + 0.05) * a + b
            assert company[f"{basis}{prefix}best_estimate"] == pytest.approx(best_estimate)
            whole = best_estimate + DOLLAR * 700
            assert company[f"{basis}{prefix}liability"] == pytest.approx(whole)
    assert total(book, "liabilities", "gross", item="claims") == pytest.approx(
        total(book, "reserves")
    )

    page = (Path(__file__).parents[2] / "docs" / "liabilities.md").read_text("utf-8")
    by_item = book.rows(re.findall(r"^```sql\n(.*?)^```", page, re.S | re.M)[0])
    assert {row["item"] for row in by_item} == {"claims", "handling_costs", "margin"}
    assert sum(row["gross"] for row in by_item) == pytest.approx(company["liability"])


def test_a_part_without_a_present_value_leaves_the_company_without_one(embedded):
    company = closed(embedded, 'items = [{ name = "pool", amount = 100, reason = "a statement" }]')
    a, b = (unpaid(rows, DAY) for rows in PAYMENTS.values())
    assert company["best_estimate"] == pytest.approx(1.05 * a + DOLLAR * (b + 100))
    assert company["discounted_reserve"] > 0
    for whole in "liability", "best_estimate":
        assert company[f"discounted_{whole}"] is company[f"net_discounted_{whole}"] is None
    assert "'pool' of 'b'" in company["note"]
