"""Stated errors beside the true ones, in simulations of each method's own model."""

import chainladder
import numpy as np
import pytest

import reserving_lib as rl
from tests.support.books import Claims, month_end, triangle
from tests.support.data import codes, column, parameter, published, published_exposure, total, upper
from tests.support.methods import fit
from tests.support.simulated import by_line, known, mack_squares, monthly_books, stated_over_true

EXCESS = 0.8 * 0.75 ** np.arange(60)
FLAT = [
    [1000, 1004, 1001, 1003, 1004, 1005, 1006],
    [1100, 1070, 1090, 1085, 1088, 1089, 0],
    [1200, 1240, 1225, 1231, 1232, 0, 0],
    [1150, 1120, 1135, 1136, 0, 0, 0],
    [1300, 1335, 1330, 0, 0, 0, 0],
    [1350, 1345, 0, 0, 0, 0, 0],
    [1400, 0, 0, 0, 0, 0, 0],
]
ALONE = {"lognormal": {"independent": True, "rho": 0.0}}


def ratios(name, squares, **options):
    """Of the ultimate's error and, by re-reserving a year on, of the CDR's."""
    options |= ALONE.get(name, {"independent": True} if rl.METHODS[name].joins_lines else {})
    today = fit(name, known(squares), **options)
    ultimate = by_line(today, "ultimate")
    found = [stated_over_true(by_line(today, "se"), ultimate - squares[..., -1].sum(axis=1))]
    if rl.METHODS[name].cdr:
        later = by_line(fit(name, known(squares, 1), **options), "ultimate")
        found.append(stated_over_true(by_line(today, "cdr_se"), ultimate - later))
    return found


@pytest.mark.parametrize("name", ["chain_ladder", "multivariate_chain_ladder", "lognormal"])
def test_a_fitted_tail_carries_the_factors_errors(name):
    squares = mack_squares(500, 1 + EXCESS, 3 * EXCESS)
    assert ratios(name, squares, tail="exponential") == pytest.approx([1, 1], abs=0.1)


def test_a_fitted_tail_in_the_poisson_methods():
    steps = np.diff(np.append(0, 10_000 * np.append(1, (1 + EXCESS).cumprod())))
    squares = np.random.default_rng(0).gamma(steps / 4, 4, (400, 10, 61)).cumsum(axis=2)
    for name in ("glm", "bootstrap"):
        assert ratios(name, squares, tail="exponential")[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["chain_ladder", "lognormal", "lognormal_trend"])
def test_a_tail_on_a_flat_triangle_has_a_modest_error(name):
    flat = rl.Triangle.from_cumulative(upper(np.array(FLAT, dtype=float)))
    plain, found = total(fit(name, flat)), total(fit(name, flat, tail=1.01))
    assert found["reserve"] == pytest.approx(119.43, rel=0.01)
    assert plain["se"] < found["se"] < plain["se"] + 0.01 * plain["ultimate"] / 2


def test_one_factor_barely_above_one_does_not_flatten_a_curve():
    factor = [2, 1.4, 1.2, 1.1, 1.00002, 1.03, 1.015]
    paid = rl.Triangle.from_cumulative(upper(np.tile(np.append(1, np.cumprod(factor)), (8, 1))))
    tail = parameter(rl.chain_ladder(paid, tail="exponential"), "tail")
    assert tail == pytest.approx(1.0148, abs=1e-4)


@pytest.mark.parametrize("curve", ["exponential", "inverse_power", "bondy"])
def test_a_fitted_tail_does_not_jump_from_month_to_month(curve):
    book = Claims(tuple(0.97 ** np.arange(300)), first_year=2016)
    days = [month_end(2024, number) for number in range(6, 19)]
    found = [total(rl.chain_ladder(triangle(d, book=book), tail=curve))["reserve"] for d in days]
    assert np.abs(np.diff(np.log(found))).max() < 0.025


def test_bondys_tail_is_the_same_at_each_grain():
    book, day = Claims(tuple(0.97 ** np.arange(300)), first_year=2016), month_end(2024, 12)
    tails = [
        rl.chain_ladder(triangle(day, 12, step, book=book), tail="bondy") for step in (12, 3, 1)
    ]
    assert [parameter(each, "tail")[0] for each in tails] == pytest.approx(
        [parameter(tails[0], "tail")[0]] * 3
    )


@pytest.mark.parametrize(
    "name", ["chain_ladder", "multivariate_chain_ladder", "lognormal", "glm", "bootstrap"]
)
def test_trimming_is_no_evidence_of_less_noise(name):
    excess = 0.8 * 0.6 ** np.arange(9)
    squares = mack_squares(400, 1 + excess, 8 * excess**0.5)
    found = ratios(name, squares, selection={"drop_high": 1, "drop_low": 1})
    assert found == pytest.approx([1] * len(found), abs=0.1)


@pytest.mark.parametrize("month", [1, 5])
@pytest.mark.parametrize("name", ["additive", "glm"])
def test_an_unfinished_origin_of_independent_months(name, month):
    paid, reserve = monthly_books(800, month, 0.93 ** np.arange(48))
    options = {"independent": True} if name == "additive" else {}
    rows = fit(name, paid, rl.Exposure(volume=np.ones((800, 8))), **options).by_origin()
    found, stated = (column(rows, figure).reshape(800, 8)[:, -1] for figure in ("reserve", "se"))
    assert stated_over_true(stated, found - reserve[:, -1]) == pytest.approx(1, abs=0.1)


def test_under_a_moving_window_each_years_cdr_is_still_the_true_one():
    """The years are negatively correlated, so their squares exceed the MSEP."""
    excess = 0.8 * 0.7 ** np.arange(6)
    squares, selection = mack_squares(3000, 1 + excess, 5 * excess**0.5, 14), {"latest": 2}
    results = [rl.chain_ladder(known(squares, years), selection=selection) for years in range(3)]
    runoff = [
        r for r in results[0].table("cdr_runoff").to_pylist() if r["line"] and not r["origin"]
    ]
    stated = np.array([row["cdr_se"] for row in runoff]).reshape(-1, 3000)
    moves = np.diff([by_line(result, "ultimate") for result in results], axis=0)
    for year in (0, 1):
        assert stated_over_true(stated[year], moves[year]) == pytest.approx(1, abs=0.1)
    assert (stated**2).sum() > 1.2 * (by_line(results[0], "se") ** 2).sum()


def test_risk_is_continuous_in_the_reserve_and_sound_near_zero():
    wm = published("wm")
    figures = total(rl.chain_ladder(wm))

    def risk(reserve):
        moved = [{"origin": wm.origins[-1], "amount": reserve - figures["reserve"], "reason": "x"}]
        row = rl.risk(rl.book(wm, adjustments=moved)).to_pylist()[-1]
        return row["reserve_risk"] / figures["cdr_se"], row["risk_adjustment"] / figures["se"]

    assert risk(100) == pytest.approx(risk(-100), rel=1e-3)
    assert risk(-100) == pytest.approx((2.5758, 0.6745), abs=1e-4)
    found = np.array([risk(share * figures["se"]) for share in np.arange(0, 3, 0.05)])
    assert np.abs(np.diff(found, axis=0)).max() < 0.25
    assert found[:, 0].min() > 2.57 and found[:, 1].min() > 0.2


def test_no_risk_adjustment_on_clrd_is_negative():
    paid = rl.Triangle.from_chainladder(chainladder.load_sample("clrd")["CumPaidLoss"])
    assert np.nanmin(column(rl.risk(rl.chain_ladder(paid)), "risk_adjustment")) >= 0


def test_the_bootstrap_is_steady_on_the_mortgage_data():
    paid = rl.Triangle.from_chainladder(chainladder.load_sample("mortgage"))
    errors = [total(rl.bootstrap(paid, seed=seed))["se"] for seed in range(3)]
    assert max(errors) < 1.04 * min(errors)
    assert errors[0] == pytest.approx(total(rl.glm(paid))["se"], rel=0.15)


@pytest.mark.parametrize("name", [n for n, m in rl.METHODS.items() if m.msep])
@pytest.mark.parametrize("given", [{"sigma": 400.0, "se": 0.0}, {"sigma": 0.0, "se": 0.02}])
def test_a_tails_given_errors_count_as_in_macks_recursion(name, given):
    wm, certain = published("wm"), {"factor": 1.05, "sigma": 0.0, "se": 0.0}
    own_ends = ("clark_ldf", "clark_cape_cod", "paid_incurred_chain", "no_development")
    if name in (*own_ends, "bayesian_poisson_gamma"):
        with pytest.raises(rl.ReservingError, match="option 'tail'"):
            fit(name, wm, tail=certain)
        return
    options = {"bootstrap": {"draws": 20_000}, "lognormal_trend": {"rho": 0}}.get(name, {})
    plain, found = (
        total(fit(name, wm, published_exposure("wm"), tail=tail, **options))
        for tail in (certain, certain | given)
    )
    before = plain["ultimate"] / 1.05
    slope = before
    if name in ("bornhuetter_ferguson", "benktander", "expected_loss"):
        # A prior does not grow with the tail, so their ultimates follow it less, or not at all.
        moved = total(fit(name, wm, published_exposure("wm"), tail=certain | {"factor": 1.0501}))
        slope = (moved["ultimate"] - plain["ultimate"]) / 0.0001
    if name == "expected_loss":
        before = total(fit("bornhuetter_ferguson", wm, published_exposure("wm"), tail=1.05))
        before = before["ultimate"] / 1.05
    expected = before * given["sigma"] ** 2 + (slope * given["se"]) ** 2
    assert found["se"] ** 2 - plain["se"] ** 2 == pytest.approx(expected, rel=0.04)


def test_a_method_without_errors_says_that_the_tails_are_unused():
    result = rl.poisson(published("wm"), tail={"factor": 1.01, "se": 0.01})
    assert "tail_errors_unused" in codes(result)
