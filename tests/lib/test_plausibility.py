from dataclasses import replace
from datetime import date

import numpy as np
import pytest

import reserving_lib as rl
from benchmarks import sweep
from benchmarks.sweep_data import schedule_p, simulated
from tests.support.books import SLOW, Claims, triangle
from tests.support.data import codes, published, random_triangle, sample, total
from tests.support.methods import OF_TRIANGLES, fit

SOUND = random_triangle(0, 1, 10)


def failed(result):
    return {row["test"] for row in result.table("plausibility").to_pylist() if row["score"] > 1}


def adjusted(amount, origin=9, **more):
    return rl.book(SOUND, adjustments=[{"origin": origin, "amount": amount, "reason": "x"}], **more)


def test_each_test_finds_its_own_fault():
    assert failed(rl.chain_ladder(SOUND)) == set()
    assert failed(rl.chain_ladder(SOUND, tail={"factor": 12, "sigma": 0, "se": 0})) == {
        "reserve_scale"
    }
    assert failed(adjusted(50_000)) == {"origin_scale"}
    assert failed(rl.chain_ladder(SOUND, tail={"factor": 1.01, "se": 5})) == {"error_scale"}
    assert failed(adjusted(-6_000)) == {"negative_reserve"}
    incurred = replace(SOUND, cumulative=SOUND.cumulative + 2_000)
    assert failed(rl.book(SOUND, incurred=incurred)) == {"below_case_reserves"}
    young = triangle(date(2024, 12, 31), book=Claims(first_year=2022))
    assert failed(rl.chain_ladder(young)) == {"unfinished"}
    assert failed(rl.chain_ladder(young, tail=1.0)) == set()


def test_the_note_is_on_every_row_that_holds_the_figure():
    result = adjusted(-6_000)
    assert "implausible" in codes(result)
    assert all(
        "implausible" in row["note"] for row in (*result.by_origin().to_pylist(), total(result))
    )


def test_a_back_test_repeats_the_note():
    tested = rl.backtest(SOUND, options={"selection": {"factors": {12: 900}}}, years_back=[1])
    assert any("implausible" in (note or "") for note in tested.outcomes["note"].to_pylist())


def test_a_line_that_began_late_is_judged_by_its_own_oldest_origin():
    values = SOUND.cumulative.copy()
    values[:, :8] *= 0
    assert failed(rl.lognormal_trend(replace(SOUND, cumulative=values))) == {"unfinished"}


def test_falling_incurred_amounts_may_have_a_negative_reserve():
    falling = SOUND.cumulative[..., :1] * (1 + 0.2 * 0.5 ** np.arange(10)) + 0 * SOUND.cumulative
    result = rl.chain_ladder(replace(SOUND, cumulative=falling))
    assert total(result)["reserve"] < 0
    assert failed(result) == set()


@pytest.mark.parametrize("month", [1, 5, 12])
@pytest.mark.parametrize("length", [12, 3])
def test_steady_books_raise_no_alarm(length, month):
    books = {"steady": Claims(), "slow": Claims(SLOW), "growing": Claims(growth=0.25)}
    paid = triangle(date(2024, month, 31), length, **books, salvage=Claims(size=-10_000))
    for name in ("chain_ladder", "lognormal_trend", "lognormal", "glm"):
        assert "implausible" not in codes(fit(name, paid))


def test_the_textbooks_raise_no_alarm():
    for paid in (published("wm"), published("braun"), sample("raa"), sample("genins")):
        assert "implausible" not in codes(rl.chain_ladder(paid)) | codes(rl.lognormal_trend(paid))


@pytest.fixture(scope="module")
def batches():
    return [*schedule_p(), *(batch for batch in simulated() if "by month" not in batch.name)]


@pytest.mark.parametrize("name", OF_TRIANGLES)
@pytest.mark.slow
def test_a_slice_of_the_sweep(name, batches):
    # Only the few simulated books have numbers of claims.
    every = 23 if rl.METHODS[name].counts else 211
    outcomes = dict(sweep.sweep(name, batches, every))
    assert sum(outcome.fitted for outcome in outcomes.values()) > 0
    assert {place: found.faults for place, found in outcomes.items() if found.faults} == {}
