"""An event with an estimate of all that it will cost, whose claims come in over some months."""

from datetime import date

import pytest

from tests.support.valued import Extract, refusal, valued
from tests.support.whole_book import PATTERN, claims, notes, row, total, unpaid
from tests.valuation.test_parts import CASES, MOTOR, by_part, level

MILLION = 1_000_000
SMALL = claims(1000, event=None)
STORM = '[portfolios.motor.parts.storm]\nwhere = { event = ["hail"] }\n'
ESTIMATE = '{ origin = 2025, amount = 12000000, since = 2025-08-31, reason = "model" }'
EVENT = f"{MOTOR}{STORM}ultimate = [{ESTIMATE}]\n"
LAYER = '[[portfolios.motor.reinsurance]]\nkind = "excess_of_loss"\nretention = 3000000\n'
BY_EVENT = LAYER + 'limit = 20000000\nby = "event"\n'
MONTHS = ["2025-07-31", "2025-08-31", "2025-09-30", "2025-10-31", "2025-11-30", "2025-12-31"]
# By month from August: no claim at first, then 5.5, 9, 11.5 and 13 million incurred.
PAID = [0, 1, 4, 8, 10]
CASE = [0, 4.5, 5, 3.5, 3]


def storm():
    """The payments and the case reserves of ten equal claims."""
    payments, cases = [], [level("c24240", "2020-01-15", "2020-01-31", 0, event=None)]
    for month, day in enumerate(MONTHS[2:], 1):
        for number in range(10):
            claim = f"hail{number}", "2025-08-20", day
            payments.append(row(*claim, (PAID[month] - PAID[month - 1]) * 1e5, event="hail"))
            cases.append(level(*claim, CASE[month] * 1e5, event="hail"))
    return payments, cases


@pytest.fixture(scope="module")
def book():
    payments, cases = storm()
    return Extract(EVENT + BY_EVENT, SMALL + payments, MONTHS, CASES, cases=cases)


def steps(closed):
    rows = closed.rows("SELECT step, sum(amount) AS amount FROM reserving.movements GROUP BY 1")
    return {each["step"]: each["amount"] for each in rows}


def of(closed, view, column, **equal):
    return total(closed, view, column, closed.valuation.day.isoformat(), **equal)


@pytest.mark.parametrize(
    ("day", "reserve", "ceded_ultimate"),
    list(zip(MONTHS, [0, 12, 11, 8, 4, 3], [0, 9, 9, 9, 9, 10], strict=True)),
)
def test_the_claims_use_the_estimate_up_and_it_is_ceded_as_one_event(
    book, day, reserve, ceded_ultimate
):
    closed = book.valued(day=day)
    assert of(closed, "reserves", "reserve") == pytest.approx(
        unpaid(SMALL, day) + reserve * MILLION
    )
    ceded = of(closed, "net_reserves", "ceded_reserve") + of(closed, "net_reserves", "ceded_latest")
    assert ceded == pytest.approx(ceded_ultimate * MILLION, abs=0.01)
    case_reserve = [0, *CASE][MONTHS.index(day)] * MILLION
    assert of(closed, "reserves", "case_reserve") == pytest.approx(case_reserve)
    codes = {note["code"] for note in closed.table("notes").to_pylist()}
    assert ("ultimate_passed" in codes) == (day == MONTHS[-1])


@pytest.mark.parametrize(
    ("day", "new", "learnt"),
    list(zip(MONTHS[1:], [12, 0, 0, 0, 0], [0, 0, 0, 0, 1], strict=True)),
)
def test_nothing_is_estimated_anew_until_the_claims_pass_the_estimate(book, day, new, learnt):
    moved = steps(book.valued(day=day))
    assert moved["new_accident_periods"] == pytest.approx(900 + new * MILLION, abs=1)
    assert moved["re_estimation"] == pytest.approx(learnt * MILLION, abs=1)
    assert moved["changed_assumptions"] == pytest.approx(0, abs=1)


@pytest.mark.parametrize("hold", ["", 'hold = { from = 2025-09-30, keep = "ultimates" }\n'])
def test_a_later_estimate_replaces_the_first_and_is_a_changed_assumption(book, hold):
    revised = '{ origin = 2025, amount = 15000000, since = 2025-11-30, reason = "survey" }'
    settings = f"{MOTOR}{hold}{STORM}ultimate = [{revised}, {ESTIMATE}]\n{BY_EVENT}"
    payments, cases = storm()
    closed = Extract(settings, SMALL + payments, MONTHS[3:5], CASES, cases=cases).valued()
    assert of(closed, "reserves_by_part", "reserve", part="storm") == pytest.approx(7 * MILLION)
    assert of(closed, "net_reserves", "ceded_reserve") == pytest.approx(7 * MILLION)
    assert steps(closed)["changed_assumptions"] == pytest.approx(3 * MILLION)
    assert steps(closed)["re_estimation"] == pytest.approx(0, abs=1)


def test_an_event_is_paid_at_its_lines_pace_and_the_reinsurers_pay_last(book):
    closed = book.valued(day="2025-09-30")
    ordinary = unpaid(SMALL, "2025-09-30")
    in_a_year = 11 * MILLION * sum(PATTERN[2:14]) / sum(PATTERN[2:])
    first_year = {"level": "portfolio", "periods_ahead": 1}
    gross = of(closed, "cashflows", "payments", **first_year)
    assert gross == pytest.approx(in_a_year, abs=ordinary)
    net = of(closed, "net_cashflows", "payments", **first_year)
    assert net == pytest.approx(2 * MILLION, abs=ordinary)
    expected = -steps(book.valued(day="2025-10-31"))["expected_payments"]
    assert expected == pytest.approx(11 * MILLION * PATTERN[2] / sum(PATTERN[2:]), abs=1000)


def test_without_case_reserves_only_the_payments_come_off():
    closed = valued(EVENT + "options.case_cv = 0.25\n" + BY_EVENT, SMALL + storm()[0])
    assert by_part(closed)["storm"] == pytest.approx(2 * MILLION)
    assert total(closed, "net_reserves", "ceded_reserve") == pytest.approx(2 * MILLION)
    assert by_part(closed, "se")["storm"] == pytest.approx(0.5 * MILLION)
    assert "part_paid_in_full" not in notes(closed)


def test_a_layer_by_claim_takes_nothing_of_unreported_claims_but_all_of_a_named_one():
    closed = valued(EVENT + LAYER.replace("3000000", "1500000"), SMALL + storm()[0])
    assert total(closed, "net_reserves", "ceded_reserve") == 0
    assert "ultimate_not_ceded" in notes(closed)

    fire = [row("fire", "2025-08-20", "2025-10-01", MILLION)]
    settings = EVENT.replace('event = ["hail"]', 'claim_id = "fire"') + LAYER.replace("3000", "900")
    closed = valued(settings, SMALL + fire)
    assert total(closed, "net_reserves", "ceded_reserve") == pytest.approx(11 * MILLION)


def test_an_event_in_two_lines_bears_one_retention_after_a_quota_share():
    rows = SMALL + claims(500, "h", line="home", event=None) + storm()[0]
    home = ESTIMATE.replace("{", '{ line = "home",').replace("12000000", "8000000")
    motor = ESTIMATE.replace("{", '{ line = "motor",')
    share = '[[portfolios.motor.reinsurance]]\nkind = "quota_share"\nshare = 0.5\n'
    settings = f'[portfolios.motor]\nlines = ["motor", "home"]\n{STORM}'
    closed = valued(f"{settings}ultimate = [{motor}, {home}]\n{share}{BY_EVENT}", rows)
    # Half of the 10 million that are paid has used the retention up.
    assert total(closed, "net_reserves") == pytest.approx(0.75 * unpaid(SMALL, MONTHS[-1]))


def test_the_day_of_the_event_finds_a_rolling_origin_and_its_treaty():
    estimate = ESTIMATE.replace("origin = 2025", "accident_date = 2025-08-20")
    settings = f"{MOTOR}rolling_origins = true\n{STORM}ultimate = [{estimate}]\n{BY_EVENT}"
    for last_day, ceded in (date(2025, 8, 19), 0), (date(2025, 8, 20), 9):
        closed = valued(f"{settings}accidents_until = {last_day}", SMALL, "2025-10-31")
        reserve = of(closed, "reserves_by_part", "reserve", part="storm")
        assert reserve == pytest.approx(12 * MILLION)
        assert of(closed, "net_reserves", "ceded_reserve") == pytest.approx(ceded * MILLION, abs=1)


def test_a_column_of_ceded_amounts_cedes_the_estimate_as_it_does_the_payments():
    rows = [each | {"ceded_amount": each["amount"] / 4} for each in storm()[0]]
    closed = valued(EVENT, SMALL + rows)
    assert total(closed, "net_reserves", "ceded_reserve") == pytest.approx(0.5 * MILLION)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("origin = 2025", "origin = 2031", "2031"),
        ("origin = 2025,", "", "needs an origin or an accident_date"),
        ("origin = 2025", 'origin = 2025, line = "home"', "home"),
        (" since = 2025-08-31,", "", "needs since"),
        ("amount = 12000000", "amount = -1", "amount"),
        ("ultimate =", 'method = "chain_ladder"\nultimate =', "no_development"),
        ('where = { event = ["hail"] }', "excess_over = 5", "from the ground up"),
    ],
)
def test_a_faulty_estimate_is_refused(old, new, message):
    assert message in refusal(EVENT.replace(old, new), SMALL)
