"""Case reserves in a whole close, whose query differs by database and by the kind of row."""

import pytest

from tests.support.whole_book import put
from tests.valuation.test_case_reserves import (
    assert_reserves_rest_on_the_incurred_triangle,
    book_with,
)


@pytest.mark.parametrize("kind", ["levels", "snapshots", "movements"])
def test_each_database_reads_each_kind_of_row(book, kind):
    settings, payments, cases = book_with(kind)
    book.load(payments)
    put(book, "cases", cases)
    book.configure(settings)
    assert "such as claim 'bad'" in book.close(status=1).err
    assert_reserves_rest_on_the_incurred_triangle(book)


def test_a_file_of_case_reserves_is_loaded(embedded):
    path = embedded.folder / "cases.csv"
    path.write_text(
        "Claim ID;Line;Accident Date;Reserve Date;Case Reserve\n7;a;15.03.2024;31.12.2024;1.234,50"
    )
    settings = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'
    embedded.configure('[portfolios.p]\nlines = ["a"]', settings)
    done = embedded.run("load", path, "--into", "case_reserves")
    assert done.status == 0, done.err
    assert embedded.value("SELECT case_reserve FROM cases") == 1234.5
    assert "case reserves in" in embedded.run("check").out
