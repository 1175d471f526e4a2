"""The simulated claims behind the evidence for `claim_runoff` behave as their scenarios say."""

from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pytest

from benchmarks.claim_runoff import REPORTING_SEEDS, TUNING_SEEDS, triangles
from benchmarks.single_claims import SCENARIOS, Claims, simulate

BEFORE = date(2010, 12, 31)  # of any change


@cache
def book(name: str) -> Claims:
    return simulate(replace(SCENARIOS[name], claims=2000, price_noise=0), 0)


@cache
def without(name: str, **calm: float) -> Claims:
    """The same claims, without what sets the scenario apart."""
    return simulate(replace(SCENARIOS[name], claims=2000, price_noise=0, **calm), 0)


def years(days: np.ndarray) -> np.ndarray:
    return days.astype("datetime64[Y]").astype(int) + 1970


def test_a_seed_gives_one_book_and_reports_use_other_seeds_than_tuning():
    first, again, other = (simulate(SCENARIOS["small"], seed).tables() for seed in (1, 1, 2))
    assert first == again != other
    assert not set(TUNING_SEEDS) & set(REPORTING_SEEDS)


def test_claims_are_handled_between_their_report_and_their_closing():
    claims = book("reopenings")
    assert (claims.accident <= claims.report).all()
    for rows in (claims.payments, claims.case_reserves):
        assert (claims.report[rows.claim] <= rows.day).all()
        assert (rows.day <= claims.closing[rows.claim]).all()
        assert (np.lexsort((rows.day, rows.claim)) == np.arange(len(rows.day))).all()
    assert not claims.case(date.max).any()
    assert (claims.paid(date.max) == 0).mean() == pytest.approx(0.12 * 0.75, abs=0.01)


def test_tables_triangles_and_truth_divide_the_same_payments():
    claims = book("plain")
    payments, case_reserves = (table.to_pandas() for table in claims.tables())
    paid, incurred = (np.fliplr(cells).trace() for cells in triangles(claims))
    latest = case_reserves.sort_values("reserve_date").groupby("claim_id").case_reserve.last()
    assert paid == pytest.approx(payments.amount.sum())
    assert incurred - paid == pytest.approx(latest.sum())
    rows = claims.payments
    whole = rows.amount[years(claims.accident[rows.claim]) <= 2014].sum()
    assert paid + claims.outstanding().sum() == pytest.approx(whole)


@pytest.mark.parametrize(
    ("name", "calm", "in_2010", "in_2016"),
    [("inflation", "inflation", 1.07**5.5, 1.07**11.5), ("inflation shock", "shock", 1, 1.1**2)],
)
def test_prices_follow_the_day_of_payment(name, calm, in_2010, in_2016):
    rows, plain = book(name).payments, without(name, **{calm: 0}).payments
    for year, expected in ((2010, in_2010), (2016, in_2016)):
        ours, theirs = (each.amount[years(each.day) == year].sum() for each in (rows, plain))
        assert ours / theirs == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", ["faster settlement", "slower settlement"])
def test_speed_changes_only_recent_durations(name):
    claims, plain = book(name), without(name, speed=1)
    is_late = years(claims.report) >= 2014
    ours, theirs = ((each.closing - each.report)[is_late].astype(int) for each in (claims, plain))
    assert np.median(theirs / ours) == pytest.approx(SCENARIOS[name].speed, rel=0.01)
    assert (claims.paid(BEFORE) == plain.paid(BEFORE)).all()


@pytest.mark.parametrize("name", ["stronger case reserves", "weaker case reserves"])
def test_adequacy_changes_recent_case_reserves_and_no_payment(name):
    claims, plain = book(name), without(name, adequacy=1)
    ratio = claims.case(claims.as_of).sum() / plain.case(claims.as_of).sum()
    assert ratio == pytest.approx(SCENARIOS[name].adequacy, rel=0.02)
    assert (claims.case(BEFORE) == plain.case(BEFORE)).all()
    assert (claims.payments.amount == plain.payments.amount).all()


def test_claims_reopen():
    rows = book("reopenings").case_reserves
    reopens = (rows.amount[:-1] == 0) & (np.diff(rows.claim) == 0)
    assert reopens.sum() / rows.claim.max() == pytest.approx(0.25, abs=0.01)


def test_the_mix_shifts_and_the_book_grows():
    mix, growing = book("shifting mix"), book("growth")
    shares = [mix.injury[years(mix.accident) == year].mean() for year in (2005, 2014)]
    assert shares == pytest.approx([0.1125, 0.3375], abs=0.03)
    counts = np.bincount(years(growing.accident) - 2005)[:10]
    assert np.polyfit(range(10), np.log(counts), 1)[0] == pytest.approx(np.log(1.18), abs=0.02)


def test_tails_are_short_and_long():
    def mean_wait(claims: Claims) -> float:
        rows = claims.payments
        days = (rows.day - claims.accident[rows.claim]).astype(int)
        return np.average(days, weights=rows.amount) / 365.25

    assert mean_wait(book("short tail")) < 1 < mean_wait(book("plain")) < 3
    assert mean_wait(book("long tail")) > 3
