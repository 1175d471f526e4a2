"""Lines that are split into parts, on books whose true reserve is known."""

from collections import defaultdict
from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from tests.support.valued import Extract, refusal, valued
from tests.support.whole_book import claims, notes, random_claims, row, total, unpaid

MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
STORM = '[portfolios.motor.parts.storm]\nwhere = { event = ["hail"] }\nmethod = "no_development"\n'
LARGE = "[portfolios.motor.parts.large]\nexcess_over = 4000\n"
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"'
SMALL = claims(1000, event=None)
HAIL = [row("storm", "2025-10-05", "2025-12-10", 500_000, event="hail")]
DATES = [("2025-12-31", "year"), ("2025-01-31", "year"), ("2025-05-31", "quarter")]
AUTUMN = "2025-10-31", "2025-11-30", "2025-12-31"
ALL_KINDS = SMALL + HAIL + claims(10_000, "large")
WITH_A_NEW_TAIL = MOTOR + STORM + LARGE + "options.tail = { factor = 1.1, since = 2025-12-31 }\n"


def level(claim, accident, day, amount, **others):
    found = row(claim, accident, day, amount, **others)
    return found | {"reserve_date": found.pop("payment_date"), "case_reserve": found.pop("amount")}


def by_part(book, column="reserve", **equal):
    names = {each["part"] for each in book.rows("SELECT part FROM reserving.reserves_by_part")}
    return {name: total(book, "reserves_by_part", column, part=name, **equal) for name in names}


def assert_parts_sum_to_the_whole(book):
    gaps = book.value(
        "SELECT max(greatest(abs(r.reserve - p.reserve), abs(r.latest - p.latest))) "
        "FROM reserving.reserves r FULL JOIN (SELECT valuation_date, line, origin, sum(reserve) "
        "AS reserve, sum(latest) AS latest FROM reserving.reserves_by_part GROUP BY 1, 2, 3) p "
        "USING (valuation_date, line, origin)"
    )
    assert gaps < 1e-4


def test_a_paid_storm_adds_nothing_to_the_reserve():
    book = valued(MOTOR, SMALL + HAIL)
    truth = unpaid(SMALL, "2025-12-31")
    assert by_part(book) == {"rest": total(book, "reserves")}
    assert total(book, "reserves") > 10 * truth

    book = valued(MOTOR + STORM, SMALL + HAIL)
    assert by_part(book) == pytest.approx({"rest": truth, "storm": 0})
    assert by_part(book, "latest")["storm"] == 500_000
    assert "part_paid_in_full" in notes(book)
    assert "implausible" not in notes(book)
    assert total(book, "msep", "se", level="portfolio") == pytest.approx(0, abs=1e-3)
    assert_parts_sum_to_the_whole(book)


@pytest.mark.parametrize(("day", "grain"), DATES)
def test_the_chain_ladder_hits_the_truth_in_each_part(day, grain):
    large = claims(10_000, "large", kind="indemnity")
    salvage = claims(-100, pattern=[0] * 10 + [50, 50], kind="salvage")
    parts = LARGE + '[portfolios.motor.parts.salvage]\nwhere = { kind = "salvage" }'
    book = valued(f'{MOTOR}grain = "{grain}"\n{parts}', SMALL + large + salvage, day)
    excess, so_far = [], defaultdict(Decimal)
    for each in large:
        before = max(so_far[each["claim_id"]] - 4000, 0)
        so_far[each["claim_id"]] += each["amount"]
        excess.append(each | {"amount": max(so_far[each["claim_id"]] - 4000, 0) - before})
    expected = {"large": unpaid(excess, day), "salvage": unpaid(salvage, day)}
    expected["rest"] = unpaid(SMALL + large, day) - expected["large"]
    assert by_part(book) == pytest.approx(expected, rel=1e-6)
    assert_parts_sum_to_the_whole(book)


def check_a_growing_claim(closed):
    """`closed` takes the arguments of `valued`."""
    grows = [row("big", "2022-03-01", f"{year}-06-01", 3000) for year in (2022, 2023, 2025)]
    cases = [level("c24240", "2020-01-15", "2020-01-31", 0)]
    cases += [level("big", "2022-03-01", f"{y}-07-01", x) for y, x in ((2022, 500), (2024, 9000))]
    index = "index = { 2020 = 1.0, 2024 = 1.5625 }"
    book = closed(MOTOR + LARGE + index, SMALL + grows, warehouse=CASES, cases=cases)
    found = book.rows(
        "SELECT cumulative, incurred FROM reserving.triangles_by_part "
        "WHERE part = 'large' AND origin = '2022' ORDER BY age"
    )
    # The threshold of 2022 is 5,000.
    expected = [(0, 0), (1000, 1500), (1000, 10_000), (4000, 13_000)]
    np.testing.assert_allclose([tuple(each.values()) for each in found], expected)


def test_a_growing_claim_restates_no_history_for_paid_or_incurred():
    check_a_growing_claim(valued)


def check_an_open_storm(closed, has_column):
    event = {"event": "hail"} if has_column else {}
    cases = [level("c24240", "2020-01-15", "2020-01-31", 0)]
    cases.append(level("storm", "2025-10-05", "2025-12-10", 70_000, **event))
    settings = MOTOR + STORM + "options.case_cv = 0.1"
    book = closed(settings, SMALL + HAIL, warehouse=CASES, cases=cases)
    assert by_part(book) == pytest.approx({"rest": unpaid(SMALL, "2025-12-31"), "storm": 70_000})
    assert total(book, "reserves", "case_reserve") == pytest.approx(70_000)
    assert total(book, "msep", "se", level="portfolio") == pytest.approx(7000)
    assert ("part_case_reserves" in notes(book)) != has_column


@pytest.mark.parametrize("has_column", [True, False])
def test_an_open_storm_is_reserved_at_its_case_reserves(has_column):
    check_an_open_storm(valued, has_column)


def test_the_first_part_takes_a_payment_and_a_threshold_sees_what_is_left():
    rows = [
        row("a", "2025-01-01", "2025-02-01", 9000, event="hail", kind="expense"),
        row("b", "2025-01-01", "2025-02-01", 700, kind="expense"),
        row("b", "2025-01-01", "2025-02-01", 6500),
    ]
    parts = '[portfolios.motor.parts.fees]\nwhere = { kind = "expense" }\n'
    parts += "[portfolios.motor.parts.huge]\nexcess_over = 6000\n"
    book = valued(MOTOR + LARGE + STORM + parts, SMALL + rows)
    found = by_part(book, "latest")
    del found["rest"]
    assert found == {"storm": 9000, "fees": 700, "large": 2000, "huge": 500}


@pytest.fixture(scope="module")
def two_kinds():
    """A ledger with the expenses as a part, and a valuation of each kind by itself."""
    rows = random_claims(0, 900)
    part = '[portfolios.motor.parts.fees]\nwhere = { kind = "expense" }'
    alone = [
        valued(MOTOR, [each for each in rows if each["kind"] == kind])
        for kind in ("indemnity", "expense")
    ]
    return Extract(MOTOR + part, rows), alone


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_the_errors_are_joined_under_the_stated_correlation(two_kinds, correlation):
    together, alone = two_kinds
    book = together.valued(part_correlation=correlation)
    for view, column in (("msep", "se"), ("cdr", "cdr_se")):
        one, other = (total(each, view, column, level="line") for each in alone)
        expected = (one**2 + other**2 + 2 * correlation * one * other) ** 0.5
        assert total(book, view, column, level="line") == pytest.approx(expected)


def test_a_prior_and_an_adjustment_are_counted_once():
    rows = SMALL + claims(10_000, "large")
    exposure = [
        {"line": "motor", "origin": str(year), "prior_ultimate": Decimal(132_000)}
        for year in range(2020, 2026)
    ]
    booked = 'method = "bornhuetter_ferguson"\ncompare = ["chain_ladder"]\n'
    booked += 'adjustments = [{ origin = 2024, amount = 777, reason = "court" }]\n'
    book = valued(MOTOR + booked + LARGE, rows, exposure=exposure)
    truth = unpaid(rows, "2025-12-31")
    assert total(book, "reserves") == pytest.approx(truth + 777, rel=0.01)
    assert total(book, "reserves", "adjustment") == 777
    compared = total(book, "method_comparison", name="chain_ladder", level="portfolio")
    assert compared == pytest.approx(truth)


@pytest.mark.parametrize("method", ["chain_ladder", "lognormal_trend", "bootstrap", "glm"])
def test_a_line_or_a_part_without_amounts_holds_nothing_back(method):
    rows = random_claims(1, 700) + claims(10, "tiny", line="glass")
    parts = '[portfolios.motor.parts.fees]\nwhere = { kind = "expense" }\n'
    parts += "[portfolios.motor.parts.none]\nexcess_over = 1e9\n"
    settings = f'[portfolios.motor]\nlines = ["motor", "glass"]\nmethod = "{method}"\n{parts}'
    book = valued(settings, rows)
    assert by_part(book)["none"] == by_part(book, line="glass")["fees"] == 0
    assert total(book, "msep", "se", level="portfolio") > 0
    assert "'none'" in notes(book)["part_empty"]
    assert_parts_sum_to_the_whole(book)


def assert_only_the_tail_moves_the_estimate(book):
    def moved(step, day):
        return total(book, "movements", "amount", day, step=step)

    for step in (
        "re_estimation",
        "actual_less_expected",
        "changed_assumptions",
        "restated_history",
    ):
        assert moved(step, "2025-11-30") == pytest.approx(0, abs=1e-3), step
    assert moved("changed_assumptions", "2025-12-31") == pytest.approx(0.1 * 72 * 6000)
    reserves = [total(book, "reserves", day=day) for day in ("2025-11-30", "2025-12-31")]
    assert total(book, "movements", "amount", "2025-12-31") == pytest.approx(np.diff(reserves)[0])


def test_movements_keep_a_storm_out_of_the_re_estimation_and_see_a_parts_judgement():
    assert_only_the_tail_moves_the_estimate(Extract(WITH_A_NEW_TAIL, ALL_KINDS, AUTUMN))


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ('a]\nwhere = { evnt = "x" }', "portfolios.motor.parts.a.where: the source has no column"),
        ("a]\nmethod = 'glm'", "either where or excess_over"),
        ("rest]\nexcess_over = 5", "cannot name a part"),
        (
            "a]\nexcess_over = 5\n[portfolios.motor.parts.b]\nexcess_over = 5",
            "the same excess_over",
        ),
        ("a]\nexcess_over = 5\noptions.rho = 1", "parts.a: "),
        ("a]\nexcess_over = 5\nindex = { 2020 = 100 }", "at most 20"),
        ("a]\nexcess_over = 5\nbasis = 'incurred'", "needs warehouse.case_reserves"),
    ],
)
def test_a_faulty_part_is_refused_by_name(part, message):
    rows = [row("a", date(2025, 1, 1), date(2025, 2, 1), 1, event="x")]
    assert message in refusal(f"{MOTOR}[portfolios.motor.parts.{part}", rows)
