"""Discounting and margins, on cases that are small enough to work out by hand."""

from datetime import date
from math import log, nan, sqrt

import pytest
from scipy.stats import lognorm

import reserving_lib as rl
from tests.support.data import published

# The factors are 2 and 1.1. So 20 + 100 is paid next year, and 20 the year after.
SMALL = rl.Triangle.from_cumulative([[100, 200, 220], [100, 200, nan], [100, nan, nan]])
CURVE = rl.YieldCurve(maturity=[2, 1], rate=[0.04, 0.02])


def last(table):
    return table.to_pylist()[-1]


def test_payments_are_discounted_from_the_middle_of_their_year():
    first, second = 120 / 1.02**0.5, 20 / 1.03**1.5
    found = last(rl.discount(rl.chain_ladder(SMALL), CURVE))
    assert found["discounted_reserve"] == pytest.approx(first + second)
    assert found["duration"] == pytest.approx((0.5 * first + 1.5 * second) / (first + second))


def test_quarters_are_discounted_as_quarters():
    quarters = rl.Triangle.from_cumulative(SMALL.cumulative, calendar=rl.Calendar(grain="quarter"))
    found = last(rl.discount(rl.chain_ladder(quarters), CURVE))
    assert found["discounted_reserve"] == pytest.approx(120 / 1.02**0.125 + 20 / 1.02**0.375)


def test_risk_and_margins_of_one_open_cell():
    # f = 2 and σ² = 100 · (0.1² + 0.1²) = 2, so the MSEP is 2 · 100 + 100² · 2 / 200 = 300.
    result = rl.chain_ladder(rl.Triangle.from_cumulative([[100, 190], [100, 210], [100, nan]]))
    loss = lognorm(sqrt(log(1.03)), scale=100 / sqrt(1.03))
    found = last(rl.risk(result, CURVE, cost_of_capital=0.05, confidence=0.8))
    assert found["reserve_risk"] == pytest.approx(loss.ppf(0.995) - 100)
    assert found["risk_margin"] == pytest.approx(0.05 * (loss.ppf(0.995) - 100) / 1.02)
    assert found["risk_adjustment"] == pytest.approx(loss.ppf(0.8) - 100)


def test_the_capital_runs_off_with_the_cdr_and_is_tapered():
    result = rl.chain_ladder(published("wm"))
    rows = result.table("cdr_runoff").to_pylist()
    errors = [row["cdr_se"] for row in rows if not row["line"] and not row["origin"]]
    found = last(rl.risk(result, CURVE, taper=0.8, taper_floor=0.6))
    weights = [1 / 1.02, 0.8 / 1.04**2, 0.64 / 1.04**3, *(0.6 / 1.04**t for t in range(4, 10))]
    capital = [found["reserve_risk"] * error / errors[0] for error in errors]
    expected = 0.06 * sum(w * c for w, c in zip(weights, capital, strict=True))
    assert found["risk_margin"] == pytest.approx(expected)


def test_a_method_without_errors_has_no_margins_and_says_why():
    found = last(rl.risk(rl.poisson(SMALL)))
    assert found["reserve_risk"] is found["risk_margin"] is found["risk_adjustment"] is None
    assert "MSEP" in found["note"]


def test_the_newest_curve_that_was_known_is_read(tmp_path):
    path = tmp_path / "curve.csv"
    path.write_text(
        "Date;Currency;Term;Spot rate\n30.11.2025;EUR;1;2,5 %\n31.12.2025;CHF;1;1 %\n"
        "31.01.2026;EUR;1;3 %\n"
    )
    curve = rl.read_yield_curve(path, valuation_date=date(2025, 12, 31), currency="EUR")
    assert (curve.curve_date, list(curve.rate)) == (date(2025, 11, 30), [0.025])
    with pytest.raises(rl.ReservingError, match="no currency is given"):
        rl.read_yield_curve(path)
    with pytest.raises(rl.ReservingError, match="no yield curve in CHF by 2025-11-30"):
        rl.read_yield_curve(path, valuation_date=date(2025, 11, 30), currency="CHF")


@pytest.mark.parametrize(
    ("maturity", "rate", "message"),
    [([1], [3], "write 3 % as 0.03"), ([1, 1], [0, 0], "more than once"), ([360], [0], "in years")],
)
def test_an_implausible_curve_is_refused(maturity, rate, message):
    with pytest.raises(rl.ReservingError, match=message):
        rl.YieldCurve(maturity=maturity, rate=rate)


def test_no_rate_is_lost_to_the_spelling_of_its_currency(tmp_path):
    (path := tmp_path / "curve.csv").write_text("currency,maturity,rate\nEUR,1,0.01\neur,2,0.02\n")
    assert list(rl.read_yield_curve(path, currency="Eur").rate) == [0.01, 0.02]
    path.write_text("currency,maturity,rate\nEUR,1,0.01\n,2,0.02\n")
    with pytest.raises(rl.ReservingError, match="have no currency"):
        rl.read_yield_curve(path, currency="EUR")
