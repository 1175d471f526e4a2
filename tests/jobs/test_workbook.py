"""The workbook, read back cell by cell."""

from datetime import date

import openpyxl
import pytest

from tests.support.book import yearly
from tests.support.data import random_triangle

INCREMENTS = random_triangle(0, 200, 8).incremental.round(2)
ODD = "=1+1 <img src=x onerror=alert(1)> & </td>"
CONFIG = f"""
[report]
workbook = true
[company]
correlation = 0.25
[portfolios.joined]
lines = ["a", "b"]
method = "lognormal"
compare = ["chain_ladder"]
risk.confidence = 0.9
[portfolios."{ODD}"]
lines = ["{ODD}"]
options.selection.exclude = [{{ origin = 2020, age = 12 }}]
adjustments = [{{ origin = 2024, amount = 5000, reason = "{ODD}", since = 2025-12-31 }}]
"""
CURVE = "SELECT DATE '2025-11-30' AS curve_date, 1 AS maturity, 0.03 AS rate"


@pytest.fixture(scope="module")
def book(new_book):
    book = new_book()
    book.load(
        [row for n, name in enumerate(("a", "b", ODD)) for row in yearly(name, INCREMENTS[n])]
    )
    book.configure(CONFIG, f'yield_curve.query = "{CURVE}"')
    done = book.run("backfill", "--from", "2025-11-30", "--to", "2025-12-31")
    assert done.status == 0, done.err
    return book


def december(book, table, where="true"):
    return book.rows(
        f"SELECT * FROM reserving.{table} WHERE valuation_date = '2025-12-31' AND {where}"
    )


def test_the_workbook_holds_numbers_and_text(book):
    sheets = openpyxl.load_workbook(book.folder / "reports" / "2025-12-31.xlsx")
    assert {"company", "reserves", "msep", "cdr", "movements", "risk"} <= set(sheets.sheetnames)
    columns = {column[0].value: column[1:] for column in sheets["reserves"].columns}
    reserve = sum(cell.value for cell in columns["reserve"])
    assert reserve == pytest.approx(december(book, "company")[0]["reserve"])
    assert columns["reserve"][0].number_format == "#,##0"
    assert columns["valuation_date"][0].value.date() == date(2025, 12, 31)
    assert ODD in [cell.value for cell in columns["line"]]
    assert {c.data_type for sheet in sheets for row in sheet for c in row} <= set("sndb")
