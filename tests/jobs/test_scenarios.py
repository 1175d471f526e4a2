"""Scenarios through a close: the views, the company, the report and an open close."""

import pytest

from reserving_jobs._notebook import open_close
from tests.support.book import yearly

TRIANGLE = [[100.0, 50.0], [120.0, float("nan")]]
PORTFOLIOS = """
[portfolios.a]
lines = ["a"]
reinsurance = [{ kind = "excess_of_loss", retention = 1000 }, { kind = "quota_share", share = 0.5 }]
[portfolios.b]
lines = ["b"]
[portfolios.c]
lines = ["c"]
in_total = false
"""
SCENARIOS = """
[scenarios."<prices>"]
excess_inflation = 0.21
[scenarios.by_report]
set.b.origin = "report"
"""
COMPANY = "SELECT scenario, gross_change, net_change FROM reserving.company_scenarios ORDER BY 1"


def test_a_close_publishes_them_by_line_and_for_the_company(book):
    book.load([each for line in "abc" for each in yearly(line, TRIANGLE)])
    book.configure(PORTFOLIOS + SCENARIOS)
    book.close()
    # Each line has 60 to pay in half a year, which 21 % a year makes 66.
    rows = book.rows("SELECT * FROM reserving.scenarios WHERE scenario = '<prices>' ORDER BY line")
    assert [row["net_change"] for row in rows] == pytest.approx([3, 6, 6])
    assert [tuple(row.values()) for row in book.rows(COMPANY)] == [
        ("<prices>", pytest.approx(12), pytest.approx(9)),
        ("by_report", None, None),
    ]
    warned = "SELECT portfolio FROM reserving.checks WHERE suite = 'scenarios' AND status = ?"
    assert book.rows(warned.replace("?", "'warning'")) == [{"portfolio": "b"}]

    page = book.folder / "report.html"
    assert book.run("report", "--output", page).status == 0
    html = page.read_text("utf-8")
    assert html.count('aria-label="Scenarios, undiscounted"') == 3
    assert html.count('aria-label="Scenarios EUR, undiscounted"') == 1
    assert "&lt;prices&gt;" in html
    assert "<prices>" not in html

    ad_hoc = open_close(book.config, "2025-12-31", "a").scenario({"excess_inflation": 0.44})
    assert ad_hoc["net_change"].to_pylist() == [pytest.approx(6)]

    # A total over runs of which one lacks the scenario is not known.
    book.configure(PORTFOLIOS)
    book.close("2025-12-31", "--portfolio", "b")
    assert {row["gross_change"] for row in book.rows(COMPANY)} == {None}
