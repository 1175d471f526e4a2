"""Late and vanished payments in whole closes, on each database."""

from datetime import date

from reserving_jobs import tasks
from tests.support.steady import steady

PORTFOLIO = '[portfolios.p]\nlines = ["a"]\n'
STATUS = "SELECT status FROM reserving.checks WHERE suite = 'feed' AND valuation_date = $1"


def test_a_close_waits_for_its_month_and_the_report_shows_an_overruling(book):
    book.load([row for row in steady("a") if row["payment_date"] < date(2025, 11, 1)])
    book.configure(PORTFOLIO)
    assert tasks.awaited(str(book.config), "2025-10-31") == []
    (finding,) = tasks.awaited(str(book.config), "2025-12-31")
    assert "November 2025" in finding
    book.close(status=1)
    assert book.value("SELECT count(*) FROM reserving.reserves") == 0

    entry = '{ line = "a", month = 2025-12-31, reason = "sold <b>off</b>" }'
    book.configure(f"{PORTFOLIO}[checks]\noverrule = [{entry}]")
    assert tasks.awaited(str(book.config), "2025-12-31") == []
    book.close()
    assert "sold &lt;b&gt;off" in (book.folder / "reports" / "2025-12-31.html").read_text()


def test_history_that_has_shrunk_warns_or_blocks_by_its_size(book):
    book.load(steady("a"))
    book.configure(PORTFOLIO)
    book.close("2025-11-30")
    book.execute("DELETE FROM claim_payments WHERE payment_date = DATE '2020-02-29'")
    book.close()
    assert book.value(STATUS, date(2025, 12, 31)) == "warning"
    book.execute("DELETE FROM claim_payments WHERE payment_date < DATE '2021-01-01'")
    assert "78 of the 1,125 payments" in book.close(status=1).err
