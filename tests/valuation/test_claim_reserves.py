"""`claim_runoff` in a valuation: each claim's reserve, and what is refused."""

import re
from collections import defaultdict
from datetime import date

import pyarrow as pa
import pytest

import reserving_lib as rl
from reserving_lib._internal import Hold
from tests.support import claims
from tests.support.valued import DECEMBER, Extract, configured

METHOD = {"lines": ["year"], "method": "claim_runoff"}
CASES = 'case_reserves = "cases"\ncase_reserve_rows = "levels"\n'
NOVEMBER = "2025-11-30"
HOLD = {"from": NOVEMBER, "keep": "ultimates"}
ADJUSTMENT = {"origin": 2024, "amount": 7_000, "reason": "a ruling"}


def region_of(claim_id):
    return ("north", "south", None)[int(claim_id.removeprefix("year")) % 3]


@pytest.fixture(scope="module")
def sources():
    book = claims.simulated("year", 400)
    for claim in book:
        for row in claim["payments"]:
            row["booked_date"] = row["payment_date"]
    return [
        rows.append_column("region", pa.array(map(region_of, rows["claim_id"].to_pylist())))
        for rows in claims.tables(book, "levels")
    ]


def extract(sources, **keys):
    settings = {"portfolios": {"own": METHOD | keys}}
    return Extract(settings, sources[0], [NOVEMBER, DECEMBER], CASES, cases=sources[1])


@pytest.fixture(scope="module")
def plain(sources):
    return extract(sources, allocate_by=["region"], allocation_key="claim_reserves")


def by_claim(valued):
    rows = valued.table("claim_reserves").to_pylist()
    return {row["claim_id"]: row for row in rows if row["claim_id"]}


def assert_sums_to_each_origin(valued):
    found = defaultdict(float)
    for view, column in ("claim_reserves", "reserve"), ("ibnr_split", "pure_ibnr"):
        for row in valued.table(view).to_pylist():
            found[row["origin"]] += row[column]
    booked = {row["origin"]: row["reserve"] for row in valued.table("reserves").to_pylist()}
    assert sum(booked.values()) > 1_000
    assert found == pytest.approx(booked, abs=0.001)


def test_a_close_gives_each_claim_what_the_library_does(sources, plain):
    known = rl.Claims(*sources, valuation_date=DECEMBER)
    result = rl.book(known.triangle(), "claim_runoff", claims=known)
    expected = {row["claim_id"]: row for row in result.table("claim_reserves").to_pylist()}
    found = by_claim(plain.valued())
    for column in "paid", "case_reserve", "reserve":
        ours, theirs = ({n: row[column] for n, row in each.items()} for each in (found, expected))
        assert ours == pytest.approx(theirs)
    assert_sums_to_each_origin(plain.valued())


@pytest.mark.parametrize(
    "changes",
    [
        {"options": {"tail": 1.1}},
        {"hold": Hold(from_=date(2025, 11, 30), keep="pattern")},
        {"by_origin": [rl.Override(newest=2, method="chain_ladder", weight=0.5)]},
    ],
)
def test_the_claims_sum_to_whatever_is_booked(plain, changes):
    assert_sums_to_each_origin(plain.valued(**changes))


def test_an_adjustment_goes_to_no_claim(plain):
    adjusted = plain.valued(adjustments=[rl.Adjustment(**ADJUSTMENT)])
    query = "SELECT sum(reserve) FROM reserving.claim_reserves WHERE claim_id IS NULL"
    assert adjusted.value(query) - plain.valued().value(query) == pytest.approx(7_000)
    assert_sums_to_each_origin(adjusted)


def test_parts_hold_each_claim_once(sources, plain):
    parts = {
        "south": {"where": {"region": "south"}, "method": "no_development"},
        "large": {"excess_over": 1_000},
    }
    valued = extract(sources, parts=parts, hold=HOLD).valued()
    assert_sums_to_each_origin(valued)
    listed = "SELECT count(claim_id) FROM reserving.claim_reserves"
    assert valued.value(listed) == len(by_claim(plain.valued()))
    south = [row for name, row in by_claim(valued).items() if region_of(name) == "south"]
    assert south and all(row["reserve"] == row["case_reserve"] for row in south)


def test_a_threshold_only_shares_the_reserve_out(sources, plain):
    valued = extract(sources, parts={"large": {"excess_over": 600}}).valued()
    total = "SELECT sum(reserve) FROM reserving.reserves"
    assert valued.value(total) == pytest.approx(plain.valued().value(total))
    large = "SELECT sum(reserve) FROM reserving.reserves_by_part WHERE part = 'large'"
    assert 0 < valued.value(large) < valued.value(total)


def test_the_gaps_are_the_largest(plain):
    valued = plain.valued()
    gaps = [row["reserve"] - row["case_reserve"] for row in by_claim(valued).values()]
    listed = valued.rows("SELECT gap FROM reserving.case_reserve_gaps ORDER BY rank")
    assert [row["gap"] for row in listed] == pytest.approx(sorted(gaps, key=abs)[::-1][:20])


def test_the_claims_reserves_are_an_allocation_key(plain):
    valued = plain.valued()
    key = defaultdict(float)
    for name, row in by_claim(valued).items():
        key[region_of(name)] += row["reserve"] * (row["origin"] == "2025")
    rows = valued.rows("SELECT * FROM reserving.allocated_reserves WHERE origin = '2025'")
    booked = valued.value("SELECT reserve FROM reserving.reserves WHERE origin = '2025'")
    expected = {name: booked * amount / sum(key.values()) for name, amount in key.items()}
    assert {row["segment_1"]: row["reserve"] for row in rows} == pytest.approx(expected)


def test_a_month_brings_no_false_steps(plain):
    steps = "SELECT sum(abs(amount)) FROM reserving.movements WHERE step IN ($1, $2)"
    assert plain.valued().value(steps, "changed_assumptions", "restated_history") < 0.005


def test_a_back_test_scores_what_was_known(sources):
    today = rl.Claims(*sources, valuation_date=DECEMBER)
    outcomes = rl.backtest(today.triangle(), "claim_runoff", claims=today, years_back=[2]).outcomes
    then = rl.Claims(*sources, valuation_date="2023-12-31")
    fitted = rl.claim_runoff(then.triangle(), claims=then, tail=1.0)
    rows = [row for row in outcomes.to_pylist() if row["level"] == "line"]
    assert {row["view"] for row in rows if row["percentile"] is not None} == {"ultimate", "cdr"}
    (ultimate,) = (row for row in rows if row["view"] == "ultimate")
    assert ultimate["reserve"] == pytest.approx(fitted.total()["reserve"][0].as_py())


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"basis": "incurred"}, 'basis = "incurred"'),
        ({"options": {"selection": {"latest": 3}}}, "selection"),
        ({"pattern_from": {"year": "other"}}, "pattern_from"),
        ({"history_starts": "2022-01-01"}, "history_starts"),
        ({"skip_first_origin": True}, "skip_first_origin"),
        ({"berquist_sherman": {"settlement_speed": True}}, "berquist_sherman"),
        ({"source": "triangles"}, "'claim_runoff' needs single claims"),
        (
            {"method": "blend", "allocate_by": ["region"], "allocation_key": "claim_reserves"},
            "needs claim_runoff",
        ),
    ],
)
def test_what_it_cannot_honour_is_refused_by_name(keys, named):
    with pytest.raises(rl.ReservingError, match=re.escape(named)):
        configured({"portfolios": {"own": METHOD | keys}})
