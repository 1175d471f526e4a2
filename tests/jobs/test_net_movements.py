"""The net steps are published anew with each close of either month."""

import pytest

from tests.support.whole_book import claims, put, total
from tests.valuation.test_net_movements import HOME, MONTHS, MOTOR, SHARE, assert_the_steps_sum


def test_net_steps_follow_each_close_of_either_month(book):
    put(book, "claim_payments", claims(1000) + claims(500, line="home"))
    book.configure(HOME + MOTOR + SHARE)
    assert book.run("backfill", "--from", MONTHS[0], "--to", MONTHS[1]).status == 0
    assert_the_steps_sum(book)
    # In this steady book 1,000 is paid in each month, and 1,000 is incurred.
    assert total(book, "net_movements", "amount", step="recoveries") == pytest.approx(250)
    assert total(book, "net_movements", "amount", step="ceded_ultimate") == pytest.approx(-250)
    assert not book.rows("SELECT 1 FROM reserving.net_movements_history WHERE line = 'home'")

    book.configure(HOME + MOTOR)
    book.close("2025-12-31")
    assert_the_steps_sum(book)
    note = book.value("SELECT max(note) FROM reserving.net_movements WHERE step = 'recoveries'")
    assert "the reinsurance has changed" in note
    book.close("2025-11-30")
    assert_the_steps_sum(book)
    assert total(book, "net_movements", "amount", step="recoveries") is None
