"""The steps between two months' net reserves, on simulated books."""

import pytest

from tests.support.valued import Extract, Together
from tests.support.whole_book import claims, random_claims, total

MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
HOME = '[portfolios.home]\nlines = ["home"]\n'
SHARE = 'reinsurance = [{ kind = "quota_share", share = 0.25 }]\n'
LAYER = 'reinsurance = [{ kind = "excess_of_loss", retention = 2000 }]\n'
MONTHS = "2025-11-30", "2025-12-31"


def assert_the_steps_sum(book, place="line, origin"):
    rows = book.rows(
        f"SELECT sum(amount) AS gap FROM (SELECT {place}, amount FROM reserving.net_movements "
        f"UNION ALL SELECT {place}, CASE WHEN valuation_date = '2025-12-31' THEN -reserve "
        f"ELSE reserve END FROM reserving.net_reserves) AS terms GROUP BY {place}"
    )
    assert rows
    assert [row["gap"] for row in rows] == pytest.approx([0] * len(rows), abs=0.005)


@pytest.fixture(scope="module")
def steady():
    return Extract(HOME + MOTOR + SHARE, claims(1000) + claims(500, line="home"), MONTHS)


def test_a_share_takes_its_part_of_what_is_paid_and_incurred(steady):
    assert_the_steps_sum(steady)
    # In this steady book 1,000 is paid in each month, and 1,000 is incurred.
    assert total(steady, "net_movements", "amount", step="recoveries") == pytest.approx(250)
    assert total(steady, "net_movements", "amount", step="ceded_ultimate") == pytest.approx(-250)


def test_the_steps_sum_when_a_treaty_is_dropped_and_say_so(steady):
    note = "SELECT max(note) FROM reserving.net_movements WHERE step = 'recoveries'"
    assert steady.value(note) is None
    before = steady.valued("motor", MONTHS[0])
    after = steady.valued("motor", under=MOTOR).since(before)
    assert_the_steps_sum(Together(before, after))
    assert after.value(note)


def test_rolling_origins_have_net_steps_by_line():
    book = Extract(f"{MOTOR}rolling_origins = true\n{LAYER}", random_claims(1), MONTHS)
    assert_the_steps_sum(book, "line")
    assert total(book, "net_movements", "amount", step="recoveries") > 0
