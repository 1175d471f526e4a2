"""`blend`, with case reserves, premiums, a pool, a part and a treaty."""

from decimal import Decimal

import pytest

from reserving_lib import ReservingError
from tests.support.valued import Extract, configured
from tests.support.whole_book import claims, notes, total, unpaid

DAYS = ("2024-11-30", "2024-12-31", "2025-01-31")
MOTOR = claims(1000) + claims(10_000, "large")
HOME = claims(3000, "h", line="home")
SETTINGS = """
case_reserves = "case_reserves"
case_reserve_rows = "levels"

[portfolios.yearly]
lines = ["motor", "home"]
method = "blend"
use_exposure = true
options.pool = true
risk = {}
parts.large = { excess_over = 3000 }
reinsurance = [{ kind = "quota_share", share = 0.25 }]

[portfolios.quarterly]
lines = ["travel"]
grain = "quarter"
method = "blend"
"""
TRAVEL = claims(500, "t", line="travel")


def levels(rows):
    """After each payment, the claim's case reserve is four fifths of what it has still to pay."""
    left, found = {}, []
    for each in reversed(rows):
        to_pay = left.get(each["claim_id"], 0)
        about = {name: each[name] for name in ("claim_id", "line", "accident_date")}
        held = {"reserve_date": each["payment_date"], "case_reserve": Decimal("0.800") * to_pay}
        found.append(about | held)
        left[each["claim_id"]] = to_pay + each["amount"]
    return [each | {"case_reserve": round(each["case_reserve"], 2)} for each in found]


ROWS = MOTOR + HOME + TRAVEL
LEVELS = levels(ROWS)
PREMIUMS = [
    {"line": line, "origin": str(year), "volume": 200_000}
    for line in ("motor", "home")
    for year in range(2020, 2026)
]
UNSOUND = [each | {"case_reserve": None} if each["line"] == "travel" else each for each in LEVELS]


def extracted(settings, cases, days=DAYS[1]):
    return Extract(settings, ROWS, days, case_reserves=cases, exposure=PREMIUMS)


def test_each_month_is_valued_at_the_true_reserve():
    book = extracted(SETTINGS, LEVELS, DAYS)
    for day in DAYS:
        for line, rows in (("motor", MOTOR), ("home", HOME), ("travel", TRAVEL)):
            found = total(book, "reserves", day=day, line=line)
            assert found == pytest.approx(unpaid(rows, day), rel=1e-4)
        net = total(book, "net_reserves", day=day, portfolio="yearly")
        assert net == pytest.approx(0.75 * unpaid(MOTOR + HOME, day), rel=1e-4)
    assert "implausible" not in notes(book)
    kinds = book.rows("SELECT DISTINCT distribution FROM reserving.quantiles")
    assert kinds == [{"distribution": "johnson_su"}]
    weighted = total(book, "components", "weight * reserve", DAYS[1])
    assert weighted == pytest.approx(total(book, "reserves", day=DAYS[1]))
    assert total(book, "components", "weight", component="incurred_cape_cod", part="large") > 0


def test_unsound_case_reserves_block_it_and_are_not_just_left_out():
    book = extracted(SETTINGS, UNSOUND)
    assert "travel" in book.valued("quarterly").failure
    assert not book.valued("yearly").failure


def test_a_portfolio_without_case_reserves_is_valued_once_it_says_so():
    cases = [each for each in LEVELS if each["line"] != "travel"]
    assert "has no case reserves" in extracted(SETTINGS, cases).valued("quarterly").failure
    book = extracted(SETTINGS + "use_case_reserves = false\nclaim_counts = true", cases)
    assert not book.rows(
        "SELECT * FROM reserving.checks WHERE status = 'warning' AND suite <> 'diagnostics'"
    )
    assert total(book, "reserves", line="travel") == pytest.approx(
        unpaid(TRAVEL, DAYS[1]), rel=1e-4
    )
    assert total(book, "reserves", "case_reserve", line="travel") is None
    assert total(book, "reserves", "case_reserve", line="home") > 0
    with pytest.raises(ReservingError, match="so it needs use_case_reserves"):
        configured(SETTINGS + 'use_case_reserves = false\ncompare = ["case_outstanding"]')
