"""Items through a whole close, where a line and a portfolio have nothing else."""

import math

import pytest

from tests.support.book import yearly

NAN = math.nan
PAID = [[100, 60, 20, 5], [120, 50, 30, NAN], [90, 70, NAN, NAN], [130, NAN, NAN, NAN]]
ITEM = 'amount = 2400, payout = [0.5, 0.5], since = 2025-12-31, reason = "a study"'
SETTINGS = f"""
[portfolios.motor]
lines = ["mtpl", "latent"]
items = [{{ name = "asbestos", line = "latent", cv = 0.4, ceded = 0.25, {ITEM} }}]
[portfolios.old]
lines = ["pools"]
items = [{{ name = "pool", cv = 0.2, {ITEM} }}, {{ name = "unknown", amount = 7, reason = "x" }}]
"""


def test_lines_and_portfolios_of_items_alone_close_and_join_the_company(book):
    book.load(yearly("mtpl", PAID))
    book.configure(SETTINGS)
    book.close("2025-12-31")
    assert "item_without_error" in book.close("2026-01-31").err

    def rows(view, where="true"):
        january = f"SELECT * FROM reserving.{view} WHERE valuation_date = '2026-01-31'"
        return book.rows(f"{january} AND {where}")

    items = {row["item"]: row["net"] for row in rows("liabilities", "kind = 'item'")}
    assert items == pytest.approx({"asbestos": 0.75 * 2300, "pool": 2300, "unknown": 7})
    warnings = rows("notes", "severity = 'warning' AND line <> 'mtpl'")
    assert {row["code"] for row in warnings} == {"item_without_timing", "item_without_error"}
    checks = rows("checks", "portfolio = 'old' AND status <> 'passed'")
    assert {row["check_name"] for row in checks} == {row["code"] for row in warnings}

    (company,) = rows("company")
    assert company["of_items"] == pytest.approx(4607)
    assert company["liability"] == pytest.approx(company["reserve"] + 4607)
    for net in ("", "net_"):
        a, b = (row["reserve_risk"] for row in rows(f"{net}risk", "level = 'portfolio'"))
        assert min(a, b) > 900
        assert company[f"{net}reserve_risk"] == pytest.approx(math.sqrt(a * a + b * b + a * b))
    assert company["net_reserve_risk"] < company["reserve_risk"]
    assert "'unknown' of 'old'" in company["note"]

    for name in ("report.html", "report.xlsx"):
        done = book.run("report", "--output", book.folder / name)
        assert done.status == 0, done.err
    page = (book.folder / "report.html").read_text("utf-8")
    assert "items of 4,607" in page
    assert "None" not in page


def test_a_company_of_items_alone_closes_on_an_empty_table_and_knows_no_risk(embedded):
    embedded.configure(
        f'[portfolios.old]\nlines = ["pools"]\nitems = [{{ name = "pool", {ITEM} }}]'
    )
    embedded.close()
    (company,) = embedded.rows("SELECT * FROM reserving.company")
    assert (company["liability"], company["reserve"], company["reserve_risk"]) == (2400, 0, None)
    assert "'pool' of 'old'" in company["note"]
