"""The trend and the strength of case reserves, on simulated claims where both are known."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pyarrow.compute as pc
import pytest

import reserving_lib as rl
from benchmarks.single_claims import SCENARIOS, simulate
from reserving_lib._methods.runoff.adequacy import adequacy_of
from reserving_lib._methods.runoff.claims import moments_by_line
from reserving_lib._methods.runoff.moments import ClaimMoments
from reserving_lib._methods.runoff.trend import TrendEstimate, estimated_trend


@cache
def book(name: str, seed: int = 0, **changes: float) -> rl.Claims:
    claims = simulate(replace(SCENARIOS[name], **{"claims": 2000, **changes}), seed)
    return rl.Claims(*claims.tables(), valuation_date=claims.as_of)


def summed(claims: rl.Claims, grain: str = "year", features: tuple[str, ...] = ()) -> ClaimMoments:
    return moments_by_line(claims, claims.triangle(grain), features)[0]


def trend_of(moments: ClaimMoments) -> TrendEstimate:
    return estimated_trend(moments, adequacy_of(moments).factors)


@pytest.mark.parametrize(("grain", "per_year"), [("year", 1), ("quarter", 4)])
@pytest.mark.parametrize("name", ["stronger case reserves", "weaker case reserves"])
def test_a_change_in_the_strength_of_case_reserves_is_measured(name, grain, per_year):
    factors = adequacy_of(summed(book(name), grain)).factors
    assert factors[0] == 1
    assert factors[5 * per_year :] == pytest.approx(SCENARIOS[name].adequacy, rel=0.07)


@pytest.mark.parametrize(
    "name",
    ["inflation", "inflation shock", "faster settlement", "slower settlement", "shifting mix"],
)
def test_other_changes_are_not_taken_for_one_of_strength(name):
    assert adequacy_of(summed(book(name))).factors == pytest.approx(1, abs=0.05)


def test_the_strength_does_not_depend_on_the_currency():
    moments = summed(book("stronger case reserves"))
    found, converted = adequacy_of(moments), adequacy_of(moments.converted(150))
    assert converted.factors == pytest.approx(found.factors)
    assert converted.errors == pytest.approx(found.errors)


def test_a_few_claims_restate_nothing_and_leave_the_doubt():
    few, many = adequacy_of(summed(book("plain", claims=2))), adequacy_of(summed(book("plain")))
    assert (few.factors == 1).all()
    assert few.errors[-1] > 2 * many.errors[-1]


def test_stronger_case_reserves_are_noted_and_do_not_raise_the_reserve():
    name = "stronger case reserves"
    changed, same = (
        rl.claim_runoff(claims.triangle(), claims=claims)
        for claims in (book(name), book(name, adequacy=1))
    )
    reserves = [result.total()["reserve"][0].as_py() for result in (changed, same)]
    assert reserves[0] == pytest.approx(reserves[1], rel=0.05)
    assert "case_strength_changed" in changed.table("notes")["code"].to_pylist()
    assert "case_strength_changed" not in same.table("notes")["code"].to_pylist()


@pytest.mark.parametrize(
    "name",
    [
        "inflation",
        "faster settlement",
        "slower settlement",
        "stronger case reserves",
        "weaker case reserves",
    ],
)
def test_the_trend_is_the_inflation(name):
    assert np.expm1(trend_of(summed(book(name))).rate) == pytest.approx(
        SCENARIOS[name].inflation, abs=0.01
    )


def test_a_shift_between_the_levels_of_a_feature_is_no_trend():
    claims = book("shifting mix")
    assert trend_of(summed(claims)).rate > 0.04
    assert trend_of(summed(claims, features=("injury",))).rate == pytest.approx(0.02, abs=0.01)


def test_case_reserves_that_start_late_are_no_trend():
    claims = simulate(replace(SCENARIOS["inflation"], claims=2000), 0)
    payments, case_reserves = claims.tables()
    recent = case_reserves.filter(pc.field("reserve_date") >= date(2011, 1, 1))
    found = trend_of(summed(rl.Claims(payments, recent, valuation_date=claims.as_of)))
    assert np.expm1(found.rate) == pytest.approx(0.07, abs=0.01)


def test_the_error_of_the_trend_is_how_far_it_misses():
    calm = {"claims": 100, "years": 6, "price_noise": 0}
    found = [trend_of(summed(book("inflation", seed, **calm))) for seed in range(40)]
    misses = [(each.rate - np.log(1.07)) / each.se for each in found]
    assert np.sqrt(np.mean(np.square(misses))) == pytest.approx(1, abs=0.3)


def test_a_trend_without_noise_is_not_shrunk():
    rows = [
        (f"{year}-{size}", f"{year}-03-01", f"{year}-06-01", size * 1.1 ** (year - 2020))
        for year in range(2020, 2025)
        for size in (10, 1000, 100_000)
    ]
    names = ["claim_id", "accident_date", "payment_date", "amount"]
    payments = dict(zip(names, zip(*rows, strict=True), strict=True))
    moments = summed(rl.Claims(payments, valuation_date="2024-12-31"))
    assert trend_of(moments).rate == pytest.approx(np.log(1.1))


def test_claims_close_though_their_case_reserves_are_not_whole_cents():
    claims = simulate(SCENARIOS["small"], 0)
    thirds = replace(claims.case_reserves, amount=claims.case_reserves.amount / 3)
    tables = replace(claims, case_reserves=thirds).tables()
    moments = summed(rl.Claims(*tables, valuation_date=claims.as_of))
    assert moments.open_claims.num_rows == np.count_nonzero(claims.case(claims.as_of))
