"""The steps between two months' net reserves, on simulated books."""

import pytest

from tests.support.whole_book import claims, put, random_claims, total

MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
HOME = '[portfolios.home]\nlines = ["home"]\n'
SHARE = 'reinsurance = [{ kind = "quota_share", share = 0.25 }]\n'
LAYER = 'reinsurance = [{ kind = "excess_of_loss", retention = 2000 }]\n'
BOTH_MONTHS = "backfill", "--from", "2025-11-30", "--to", "2025-12-31"


def assert_the_steps_sum(book, place="line, origin"):
    rows = book.rows(
        f"SELECT sum(amount) AS gap FROM (SELECT {place}, amount FROM reserving.net_movements "
        f"UNION ALL SELECT {place}, CASE WHEN valuation_date = '2025-12-31' THEN -reserve "
        f"ELSE reserve END FROM reserving.net_reserves) AS terms GROUP BY {place}"
    )
    assert rows
    assert [row["gap"] for row in rows] == pytest.approx([0] * len(rows), abs=0.005)


def test_net_steps_follow_each_close_of_either_month(book):
    put(book, "claim_payments", claims(1000) + claims(500, line="home"))
    book.configure(HOME + MOTOR + SHARE)
    assert book.run(*BOTH_MONTHS).status == 0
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


def test_rolling_origins_have_net_steps_by_line(embedded):
    put(embedded, "claim_payments", random_claims(1))
    embedded.configure(f"{MOTOR}rolling_origins = true\n{LAYER}")
    assert embedded.run(*BOTH_MONTHS).status == 0
    assert_the_steps_sum(embedded, "line")
    assert total(embedded, "net_movements", "amount", step="recoveries") > 0
