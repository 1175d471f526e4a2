"""The company total, where a portfolio's method has no errors."""

import math

import numpy as np
import pytest

import reserving_lib as rl
from tests.support.book import yearly
from tests.support.data import random_triangle, total

INCREMENTS = random_triangle(3, 2, 7).incremental.round(2)
MEASURES = ("se", "cdr_se", "reserve_risk", "risk_margin", "risk_adjustment")
ADJUSTMENT = 500


def chain_ladder(line, **options):
    result = rl.chain_ladder(rl.Triangle.from_incremental(INCREMENTS[line]), **options)
    return total(result) | rl.risk(result).to_pylist()[-1]


def close(book, settings):
    book.configure(f'[portfolios.a]\nlines = ["a"]\n[portfolios.b]\nlines = ["b"]\n{settings}')
    book.close()
    (company,) = book.rows("SELECT * FROM reserving.company")
    return company


def joined(a, b):
    return pytest.approx(math.sqrt(a * a + b * b + a * b))


@pytest.fixture
def loaded(book):
    book.load([*yearly("a", INCREMENTS[0]), *yearly("b", INCREMENTS[1])])
    return book


def test_the_total_borrows_and_keeps_that_through_a_restore_and_a_later_report(loaded):
    adjusted = f'adjustments = [{{ origin = 2025, amount = {ADJUSTMENT}, reason = "x" }}]'
    company = close(loaded, f'method = "poisson"\n{adjusted}')
    a, b = chain_ladder(0), chain_ladder(1)
    # The Poisson model's reserve is the chain ladder's.
    scale = 1 + ADJUSTMENT / b["reserve"]
    for name in MEASURES:
        assert company[name] == joined(a[name], scale * b[name]), name
    assert "'b' borrows the chain ladder's coefficient of variation" in company["note"]
    assert f"standard error ({b['se'] / b['reserve']:.1%})" in company["note"]
    for table, column in (("msep", "se"), ("cdr", "cdr_se"), ("risk", "risk_margin")):
        assert not loaded.value(
            f"SELECT count({column}) FROM reserving.{table} WHERE portfolio = 'b'"
        )
    first = loaded.value("SELECT DISTINCT run_id FROM reserving.runs")

    assert close(loaded, "")["note"] is None
    page = loaded.folder / "old.html"
    assert loaded.run("report", "--run", first, "--output", page).status == 0
    assert "borrows the chain ladder" in page.read_text("utf-8")
    assert f"{company['se']:,.0f}" in page.read_text("utf-8")
    assert loaded.run("restore", "--run", first).status == 0
    assert loaded.rows("SELECT * FROM reserving.company") == [pytest.approx(company)]


def test_only_what_is_lacking_is_borrowed(loaded):
    company = close(loaded, 'method = "glm"')
    a, b = chain_ladder(0), chain_ladder(1)
    own = total(rl.glm(rl.Triangle.from_incremental(INCREMENTS[1])))
    assert not np.isclose(own["se"], b["se"])
    assert company["se"] == joined(a["se"], own["se"])
    assert company["cdr_se"] == joined(a["cdr_se"], b["cdr_se"])
    assert "glm gives it no one-year error" in company["note"]


def test_nothing_is_borrowed_from_a_reserve_of_the_other_sign(loaded):
    adjusted = 'adjustments = [{ origin = 2025, amount = -1e7, reason = "x" }]'
    company = close(loaded, f'method = "poisson"\n{adjusted}')
    assert company["se"] is None
    assert company["note"] == "'b' has no standard error; 'b' has no one-year error"


def configured(book, correlation, more=""):
    portfolios = '[portfolios.a]\nlines = ["a"]\n[portfolios.b]\nlines = ["b"]'
    book.configure(f"[company]\ncorrelation = {correlation}\n{portfolios}\n{more}")


def reported(book, *flags):
    page = book.folder / "again.html"
    done = book.run("report", *flags, "--output", page)
    assert done.status == 0, done.err
    return page.read_text("utf-8")


def test_editing_the_file_changes_no_published_report_and_no_restored_total(loaded):
    configured(loaded, 0)
    loaded.close()
    (published,) = loaded.rows("SELECT * FROM reserving.company")
    assert published["se"] == pytest.approx(math.hypot(*(chain_ladder(n)["se"] for n in (0, 1))))
    run = loaded.value("SELECT DISTINCT run_id FROM reserving.runs")
    pages = reported(loaded), reported(loaded, "--run", run)
    assert all(f"{published['se']:,.0f}" in page for page in pages)
    assert "Net reserve" not in pages[0]

    configured(loaded, 1, 'in_total = false\n[portfolios.c]\nlines = ["c"]')
    assert (reported(loaded), reported(loaded, "--run", run)) == pages
    assert loaded.run("restore", "--run", run).status == 0
    assert loaded.rows("SELECT * FROM reserving.company") == [published]


def test_a_dates_total_follows_the_terms_of_its_newest_run(loaded):
    def close_a():
        assert loaded.run("close", "--as-of", "2025-12-31", "--portfolio", "a").status == 0
        return loaded.rows("SELECT portfolios, complete, correlation FROM reserving.company")

    configured(loaded, 0)
    assert close_a() == [{"portfolios": 1, "complete": False, "correlation": 0}]
    loaded.close()
    configured(loaded, 1, "in_total = false")
    assert close_a() == [{"portfolios": 1, "complete": True, "correlation": 1}]
    rows = loaded.rows("SELECT portfolio, in_total FROM reserving.company_portfolios")
    assert {row["portfolio"]: row["in_total"] for row in rows} == {"a": True, "b": False}


def test_the_company_takes_a_matrix_and_has_net_margins(embedded):
    embedded.load([*yearly("a", INCREMENTS[0]), *yearly("b", INCREMENTS[1])])
    ceded = 'reinsurance = [{ kind = "quota_share", share = 0.4 }]'
    configured(embedded, "{ b = { a = -0.3 } }", ceded)
    done = embedded.close()
    (company,) = embedded.rows("SELECT * FROM reserving.company")
    a, b = chain_ladder(0), chain_ladder(1)
    for name in MEASURES:
        for prefix, kept in (("", 1), ("net_", 0.6)):
            x, y = a[name], kept * b[name]
            assert company[prefix + name] == pytest.approx(math.sqrt(x * x + y * y - 0.6 * x * y))
    page = reported(embedded)
    assert f"Gross reserve risk {company['reserve_risk']:,.0f}" in page
    assert f"Net reserve risk {company['net_reserve_risk']:,.0f}" in page
    assert "gross of reinsurance" in done.err
    assert f"{0.6 * b['reserve']:,.0f}" in done.err
