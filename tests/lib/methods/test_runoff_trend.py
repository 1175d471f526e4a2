"""The trend and the strength of case reserves, on simulated claims where both are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.single_claims import SCENARIOS, simulate
from reserving_lib._methods.runoff.adequacy import adequacy_of
from reserving_lib._methods.runoff.moments import ClaimMoments
from reserving_lib._methods.runoff.summing import NO_DAY, ClaimRows, moments_of


def months(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[M]").astype(int) + 1970 * 12


@cache
def sums(
    name: str, *, seed: int = 0, step: int = 12, by_injury: bool = False, **changes: float
) -> ClaimMoments:
    claims = simulate(replace(SCENARIOS[name], **{"claims": 2000, **changes}), seed)
    paid, case = claims.payments, claims.case_reserves
    is_first = np.diff(case.claim, prepend=-1) != 0
    moved = np.where(is_first, case.amount, np.diff(case.amount, prepend=0))
    month = months(np.append(paid.day, case.day))
    today = int(months(np.datetime64(claims.as_of)))
    known = month <= today
    ids, claim = np.unique(np.append(paid.claim, case.claim)[known], return_inverse=True)
    rows = ClaimRows(
        ids=pa.array(ids).cast(pa.string()),
        origin_month=months(claims.accident[ids]),
        level=claims.injury[ids] * int(by_injury),
        levels=("damage", "injury"),
        claim=claim,
        month=month[known],
        paid=np.append(paid.amount, 0 * moved)[known],
        reserved=np.append(0 * paid.amount, moved)[known],
        open_on=np.full(len(claim), NO_DAY),
        closed_on=np.full(len(claim), NO_DAY),
        evidence="case_reserves",
    )
    return moments_of(rows, today, step)


@pytest.mark.parametrize("step", [12, 3])
@pytest.mark.parametrize("name", ["stronger case reserves", "weaker case reserves"])
def test_a_change_in_the_strength_of_case_reserves_is_measured(name, step):
    factors = adequacy_of(sums(name, step=step)).factors
    assert factors[0] == 1
    assert factors[5 * 12 // step :] == pytest.approx(SCENARIOS[name].adequacy, rel=0.07)


@pytest.mark.parametrize(
    "name",
    ["inflation", "inflation shock", "faster settlement", "slower settlement", "shifting mix"],
)
def test_other_changes_are_not_taken_for_one_of_strength(name):
    assert adequacy_of(sums(name)).factors == pytest.approx(1, abs=0.05)


def test_the_strength_does_not_depend_on_the_currency():
    moments = sums("stronger case reserves")
    found, converted = adequacy_of(moments), adequacy_of(moments.converted(150))
    assert converted.factors == pytest.approx(found.factors)
    assert converted.errors == pytest.approx(found.errors)


def test_a_few_claims_restate_nothing_and_leave_the_doubt():
    few, many = adequacy_of(sums("plain", claims=2)), adequacy_of(sums("plain"))
    assert (few.factors == 1).all()
    assert few.errors[-1] > 2 * many.errors[-1]
