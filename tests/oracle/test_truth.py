"""The oracle against figures that were worked by hand."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

from tests.oracle.claims import Adjustment, Book, Claim, Payment, Treaty, month_of
from tests.oracle.truth import cede, discount_factor, true_figures

MAY = month_of("2025-05")


def claim(month, payments=None, **others):
    """The accident's month and those of the payments count from May 2025."""
    dated = tuple(Payment(MAY + paid, amount) for paid, amount in (payments or {}).items())
    return Claim("a", "motor", MAY + month, MAY + month, dated, **others)


def figures(claims, **terms):
    """By measure and detail, without the zeros."""
    return {
        measure: pytest.approx({detail: x for (_, detail), x in amounts.items() if abs(x) > 1e-9})
        for measure, amounts in true_figures(Book(claims, **terms), MAY).items()
    }


OLD = claim(-14, {-14: 100, -1: 200, 0: 300, 12: 400, 13: 500})
NEW = claim(0, {0: 10, 1: 20})
LATER = claim(1, {1: 7000})


def test_the_reserve_is_what_past_accidents_will_pay():
    true = figures([OLD, NEW, LATER], curve={1.0: 0.21})
    assert true["gross"] == {"": 920}
    assert true["cashflows"] == {1: 420, 2: 500}
    assert true["present_value"] == {"": 420 / 1.1 + 500 / 1.331}
    assert true["steps"] == {"expected_payments": -300, "new_accident_periods": 20}
    assert true["cdr"] == {}


def test_a_payment_is_reserved_until_it_is_booked():
    late = replace(NEW, payments=(Payment(MAY, 10), Payment(MAY, 5, booked_after=1)))
    assert figures([late])["gross"] == {"": 5}


def test_a_layer_and_then_a_share():
    # The old claim goes from 300 to 600 in the month, and then to 1,000 and to 1,500.
    treaties = [Treaty("excess_of_loss", retention=500, limit=700), Treaty("quota_share", 0.1)]
    true = figures([OLD, NEW], treaties=treaties)
    assert true["net"] == {"": 0.9 * 320}
    assert true["ceded"] == {"": 600 + 0.1 * 320}
    assert true["net_cashflows"] == {1: 0.9 * 20, 2: 0.9 * 300}
    assert true["net_steps"] == {
        "expected_payments": -300,
        "new_accident_periods": 20,
        "recoveries": 100 + 0.1 * 210,
        "ceded_ultimate": -3,
    }


def test_the_large_part_is_the_top_of_a_claim_that_no_other_part_takes():
    storm = claim(-1, {2: 5000}, part="storm", region="south")
    true = figures([OLD, NEW, storm], large_over=800)
    assert true["parts"] == {"rest": 220, "large": 700, "storm": 5000}
    assert true["segments"] == {"north": 920, "south": 5000}


def test_a_new_rate_moves_last_months_reserve_and_not_the_years_result():
    rates = {"USD": {MAY - 12: 0.5, MAY - 1: 0.8, MAY: 0.9}}
    true = figures([replace(OLD, currency="USD")], rates=rates)
    assert true["gross"] == {"": 810}
    assert true["steps"] == {"exchange_rates": 120, "expected_payments": -270}
    assert true["cdr"] == {}


def test_a_new_adjustment_is_an_assumption_and_a_loss_that_no_layer_takes():
    adjustment = Adjustment("motor", range(MAY - 16, MAY - 4), 90, since=MAY)
    layer = Treaty("excess_of_loss", retention=0)
    true = figures([OLD], adjustments=[adjustment], treaties=[layer])
    assert true["cashflows"] == {1: 440, 2: 550}
    assert true["net"] == {"": 90}
    assert true["steps"] == {"expected_payments": -300, "changed_assumptions": 90}
    assert true["cdr"] == {"": -90}


def test_an_older_adjustment_is_expected_to_be_paid_and_is_not():
    adjustment = Adjustment("motor", range(MAY - 16, MAY - 4), 120, since=MAY - 1)
    true = figures([OLD], adjustments=[adjustment])
    assert true["steps"] == {"expected_payments": -330, "actual_less_expected": 30}


LAST_YEAR = claim(-5, premium=100)
FIRST = claim(-4, event="hail", premium=300)
SECOND = claim(0, event="hail", premium=100)
AMOUNTS = {LAST_YEAR: 200, FIRST: 300, SECOND: 100}


@pytest.mark.parametrize(
    ("treaties", "ceded"),
    [
        ([Treaty("excess_of_loss", retention=160)], [40, 140, 0]),
        ([Treaty("excess_of_loss", retention=160, by="event")], [40, 180, 60]),
        ([Treaty("excess_of_loss", limit=100, aggregate_deductible=150)], [0, 25, 25]),
        ([Treaty("quota_share", 0.5, first=MAY - 4, last=MAY - 1)], [0, 150, 0]),
        ([Treaty("quota_share", 0.5, line="home")], [0, 0, 0]),
        ([Treaty("stop_loss", 0.5, retention_ratio=0.8)], [60, 30, 10]),
        # Half of the premium is left, so the retentions are 40 and 160.
        ([Treaty("quota_share", 0.5), Treaty("stop_loss", retention_ratio=0.8)], [160, 180, 60]),
    ],
)
def test_what_treaties_take(treaties, ceded):
    assert list(cede(Book([], treaties), AMOUNTS).values()) == pytest.approx(ceded)


def test_a_treaty_year_is_the_financial_year():
    book = Book([], [Treaty("excess_of_loss", aggregate_deductible=250)], year_end_month=3)
    assert list(cede(book, AMOUNTS).values()) == pytest.approx([100, 150, 0])


@pytest.mark.parametrize(("years", "rate"), [(0.5, 0.02), (2, 0.03), (9, 0.06)])
def test_rates_are_linear_between_maturities_and_flat_outside(years, rate):
    assert discount_factor({1: 0.02, 5: 0.06}, years) == pytest.approx((1 + rate) ** -years)


@pytest.mark.parametrize("name", ["claims", "truth", "plan", "books", "features", "cases"])
def test_the_oracle_shares_no_code_with_the_product(name):
    tree = ast.parse(Path(__file__).with_name(f"{name}.py").read_text(encoding="utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    for statement in map(ast.unparse, imports):
        assert not any(word in statement for word in ("reserving_", "product", "compare"))
