"""Holds in whole closes. tests/valuation has their formulas."""

import re
from datetime import date

import openpyxl
import pytest

from reserving_lib._terms.holds import Hold
from reserving_lib._terms.stored import StoredSettings
from tests.support.book import Book
from tests.support.whole_book import put, total, unpaid
from tests.valuation.test_hold import (
    BOOKS,
    DECEMBER,
    DOLLARS,
    FEBRUARY,
    JANUARY,
    MAY,
    STEADY,
    WAREHOUSE,
    sources,
)
from tests.valuation.test_hold_release import DOUBLED, LISTED, MARCH, ONE

LINES = "pattern", "passed", "tail", "layered", "incurred", "priced", "dollars"


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    book = Book(tmp_path_factory.mktemp("held"))
    settings, payments, tables = sources(*LINES)
    for name, rows in (tables | {"claim_payments": payments}).items():
        put(book, name, rows)
    book.configure(settings, WAREHOUSE)
    book.backfill = book.run("backfill", "--from", DECEMBER, "--to", FEBRUARY)
    assert book.backfill.status == 0, book.backfill.err
    book.close(MAY)
    return book


def test_a_later_close_reads_the_reviewed_month_too(book):
    def reserve(line, view="reserves"):
        return total(book, view, day=MAY, portfolio=line)

    assert reserve("layered") == pytest.approx(unpaid(BOOKS["layered"][0], MAY), rel=1e-4)
    truth = unpaid(STEADY, MAY) + 0.9 * unpaid(DOLLARS, MAY)
    assert reserve("dollars") == pytest.approx(truth, rel=1e-4)
    assert reserve("dollars", "held") == pytest.approx(reserve("dollars"))


@pytest.mark.parametrize("line", LINES)
def test_the_published_movements_reconcile(book, line):
    before, after = (total(book, "reserves", day=d, portfolio=line) for d in (JANUARY, FEBRUARY))
    moved = total(book, "movements", "amount", FEBRUARY, portfolio=line)
    assert before + moved == pytest.approx(after, abs=0.05)


def test_the_command_line_warns(book):
    assert re.search("warning: .*line 'passed': more is paid .*origin 2024", book.backfill.err)
    assert re.search("warning: .*line 'passed': a fresh fit gives [0-9,]+ more", book.backfill.err)
    assert "options.tail changed after the review of 2024-12-31" in book.backfill.err


def test_a_later_program_can_apply_the_stored_hold(book):
    text = book.value("SELECT max(configuration) FROM reserving.runs WHERE portfolio = 'pattern'")
    assert StoredSettings.read(text).portfolio.hold == Hold(
        from_=date(2024, 12, 31), keep="pattern"
    )


def test_the_report_shows_the_fresh_fit_and_the_gap(book):
    page = next((book.folder / "reports").rglob(f"*{MAY}*.html")).read_text()
    assert "Held ultimates of 2024-12-31, beside a fresh fit" in page
    assert "review the hold of 2024-12-31" in page


def test_a_review_releases_the_hold_in_every_account_and_leaves_february_as_it_was(tmp_path):
    book = Book(tmp_path)
    put(book, "claim_payments", [each | {"line": line} for line in "ab" for each in DOUBLED])
    curve = "SELECT DATE '2024-12-31' AS curve_date, 1 AS maturity, 0.03 AS rate"

    def close(hold, day):
        settings = (
            f'[portfolios.a]\nlines = ["a"]\n{hold}\n'
            'reinsurance = [{ kind = "quota_share", share = 0.4 }]\n[portfolios.b]\nlines = ["b"]'
        )
        book.configure(settings, f'yield_curve.query = "{curve}"')
        book.close(day)
        return total(book, "reserves", day=day, portfolio="a")

    february = close(ONE, FEBRUARY)
    still_held = close(ONE, MARCH)
    released = close(LISTED, MARCH) - still_held
    assert close(LISTED, FEBRUARY) == february
    assert released > 1000
    for view in ("movements", "net_movements", "discounted_movements"):
        assert total(book, view, "amount", MARCH, step="hold_released") == pytest.approx(released)
        changed = total(book, view, "amount", MARCH, step="changed_assumptions")
        assert changed == pytest.approx(0, abs=0.01)

    assert book.run("report", "--as-of", MARCH).status == 0
    page = (book.folder / "reports" / f"{MARCH}.html").read_text()
    # The portfolio's and the company's, each gross, discounted and net.
    assert len(re.findall(rf"Hold released</t[hd]>\s*<td[^>]*>\+{released:,.0f}", page)) >= 6
    workbook = tmp_path / "march.xlsx"
    assert book.run("report", "--as-of", MARCH, "--output", workbook).status == 0
    sheet = openpyxl.load_workbook(workbook)["movements"]
    assert any("hold_released" in row for row in sheet.iter_rows(values_only=True))
