"""Segments through whole closes, on each database."""

from tests.support.whole_book import put
from tests.valuation import test_allocation as segments


def configure(book, settings, payments, tables, warehouse=""):
    for name, rows in (tables | {"claim_payments": payments}).items():
        put(book, name, rows)
    book.configure(settings, warehouse)


def test_awkward_text_is_published_as_it_is_under_every_key(book):
    configure(book, *segments.awkward_book(), segments.CASES)
    book.close()
    segments.assert_awkward_text_stays_as_it_is(book)


def test_a_backfill_sees_what_was_known_at_each_dates_rates(book):
    configure(book, *segments.book_in_two_currencies())
    done = book.run("backfill", "--from", "2025-11-30", "--to", segments.END)
    assert done.status == 0, done.err
    segments.assert_each_date_has_its_payments_and_rates(book)
