"""The largest claims from each database and engine. tests/valuation has the plain loop."""

from functools import partial

import pytest

from tests.support.book import Book
from tests.support.whole_book import put
from tests.valuation.test_largest_claims import check_each_date, check_ties


def backfilled(book, settings, payments, days, warehouse="", **tables):
    for name, rows in (tables | {"claim_payments": payments}).items():
        put(book, name, rows)
    book.configure(settings, warehouse)
    done = book.run("backfill", "--from", days[0], "--to", days[-1])
    assert done.status == 0, done.err
    return book


@pytest.mark.parametrize("with_cases", [False, True])
def test_a_backfill_lists_the_claims_as_each_date_knew_them(book, with_cases):
    check_each_date(partial(backfilled, book), with_cases=with_cases)


def test_spark_lists_the_same(tmp_path):
    check_each_date(partial(backfilled, Book(tmp_path, engine="spark")), with_cases=True)


def test_no_collation_decides_a_tie(book):
    check_ties(partial(backfilled, book))
