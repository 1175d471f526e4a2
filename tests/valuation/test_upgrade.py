"""The first close after an upgrade tells the program's effect from the actuary's and the data's.

The earlier program is one that published every reserve 10 % too low.
"""

from collections import Counter
from dataclasses import replace

import pyarrow.compute as pc
import pytest

from reserving_lib._movements.comparing import compare
from reserving_lib._movements.month import Month
from tests.support.book import payment
from tests.support.books import Claims, month_end
from tests.support.valued import Extract

APRIL, MAY = month_end(2025, 4), month_end(2025, 5)
CLAIMS = Claims(tuple(0.8**n for n in range(18)), 2022)
EFFECT = 0.1 * CLAIMS.paid_within(APRIL)
TOO_LOW = {"reserves": "reserve", "net_reserves": "ceded_reserve", "roll_forward": "put_off"}
ADJUSTED = {"adjustments": [{"origin": 2024, "amount": 7_000, "reason": "a test"}]}


def month(day, rows=(), **keys):
    settings = {"portfolios": {"p": {"lines": ["a"], **keys}}}
    return Month.of(Extract(settings, [*CLAIMS.rows("a"), *rows], day).valued().valuation)


def by_earlier_program(then, *, has_ledger):
    def table(name):
        rows = then.table(name)
        column = TOO_LOW.get(name)
        if rows is None or column not in rows.column_names:
            return rows
        lower = pc.multiply(rows[column], 0.9)
        return rows.set_column(rows.column_names.index(column), column, lower)

    if has_ledger:
        return replace(then, table=table, settings=replace(then.settings, program="0.2.9"))
    settings = replace(then.settings, program=None, around={})
    return replace(then, table=table, settings=settings, ledger=lambda: None)


def moved(then, now):
    amounts, notes = Counter(), {}
    for row in compare(then, now)["movements"].to_pylist():
        amounts[row["step"]] += row["amount"]
        notes[row["step"]] = row["note"]
    old, new = (pc.sum(each.table("reserves")["reserve"]).as_py() for each in (then, now))
    assert amounts.total() == pytest.approx(new - old, abs=0.01)
    return amounts, notes


@pytest.fixture(scope="module")
def april():
    return month(APRIL)


def test_one_program_has_no_such_step(april):
    assert "changed_program" not in moved(april, month(MAY))[0]


@pytest.mark.parametrize("has_ledger", [True, False])
@pytest.mark.parametrize(("keys", "judged"), [({}, 0), (ADJUSTED, 7_000)])
def test_the_program_is_told_from_the_actuary(april, has_ledger, keys, judged):
    amounts, notes = moved(by_earlier_program(april, has_ledger=has_ledger), month(MAY, **keys))
    assert amounts["changed_program"] == pytest.approx(EFFECT, abs=1)
    assert amounts["changed_assumptions"] == pytest.approx(judged, abs=1)
    assert amounts["restated_history"] == pytest.approx(0, abs=1)
    assert not any(notes.values())


@pytest.mark.parametrize("has_ledger", [True, False])
def test_the_program_is_told_from_restated_history(april, has_ledger):
    may = month(MAY, [payment("a", "2023-06-15", "2024-08-20", 60_000)])
    restated = moved(april, may)[0]["restated_history"]
    assert abs(restated) > EFFECT / 2
    amounts, notes = moved(by_earlier_program(april, has_ledger=has_ledger), may)
    # Without the ledger, what the correction does to the monthly pattern stays with the program.
    slack = 1 if has_ledger else 0.05 * abs(restated)
    assert amounts["changed_program"] == pytest.approx(EFFECT, abs=slack)
    assert amounts["restated_history"] == pytest.approx(restated, abs=slack)
    assert amounts["changed_assumptions"] == pytest.approx(0, abs=1)
    assert (notes["changed_program"] is None) == has_ledger


def test_what_cannot_be_told_apart_has_a_note_and_no_figure(april):
    then = by_earlier_program(april, has_ledger=False)
    amounts, notes = moved(then, replace(month(MAY), ledger=lambda: None))
    assert "changed_program" not in amounts
    assert notes["changed_assumptions"]


@pytest.mark.parametrize("has_ledger", [True, False])
def test_the_reinsurers_share_of_the_effect_is_no_change_in_what_they_owe(has_ledger):
    ceded = {"reinsurance": [{"kind": "quota_share", "share": 0.25}]}
    then = by_earlier_program(month(APRIL, **ceded), has_ledger=has_ledger)
    amounts = Counter()
    for row in compare(then, month(MAY, **ceded))["net_movements"].to_pylist():
        amounts[row["step"]] += row["amount"]
    assert amounts["ceded_changed_program"] == pytest.approx(-0.25 * EFFECT, abs=1)
    assert amounts["ceded_ultimate"] == pytest.approx(-0.25 * CLAIMS.size, abs=1)
    assert amounts.total() == pytest.approx(0.75 * EFFECT, abs=1)


def test_a_hold_that_ends_with_the_upgrade_releases_what_todays_program_put_off():
    surprise = [payment("a", "2024-06-15", "2025-03-20", 60_000)]
    held = month(APRIL, surprise, hold={"from": "2025-01-31", "keep": "ultimates"})
    may = month(MAY, surprise)
    released = moved(held, may)[0]["hold_released"]
    assert released > EFFECT
    amounts, _ = moved(by_earlier_program(held, has_ledger=True), may)
    assert amounts["hold_released"] == pytest.approx(released, abs=1)
    assert amounts["changed_assumptions"] == pytest.approx(0, abs=1)
