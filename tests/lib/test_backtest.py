from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

import reserving_lib as rl
from benchmarks import schedule_p
from tests.support.data import column, random_square, total, upper
from tests.support.methods import OF_TRIANGLES, QUICK, counts_for, exposure_for, fit, incurred_for

SQUARE = random_square(0, 2, 7)


def rows(test, view, level="line"):
    return [r for r in test.outcomes.to_pylist() if (r["view"], r["level"]) == (view, level)]


def test_a_completed_triangle_is_scored_as_by_hand():
    test = rl.backtest(rl.Triangle.from_cumulative(SQUARE))
    then = total(rl.chain_ladder(rl.Triangle.from_cumulative(upper(SQUARE))))
    next_year = np.where(np.add.outer(range(7), range(7)) <= 7, SQUARE, np.nan)
    revised = total(rl.chain_ladder(rl.Triangle.from_cumulative(next_year)))["ultimate"]
    for view, se, outcome in (
        ("ultimate", "se", SQUARE[..., -1].sum()),
        ("cdr", "cdr_se", revised),
    ):
        (row,), spread = rows(test, view, "portfolio"), np.log1p((then[se] / then["reserve"]) ** 2)
        law = stats.lognorm(spread**0.5, scale=then["reserve"] * np.exp(-spread / 2))
        actual = outcome - then["latest"]
        assert row["percentile"] == pytest.approx(law.cdf(actual), abs=1e-6)
        below = quad(lambda x, law=law: law.cdf(x) ** 2, law.ppf(1e-9), actual)[0]
        above = quad(lambda x, law=law: law.sf(x) ** 2, actual, law.isf(1e-9))[0]
        assert row["crps"] == pytest.approx(below + above, rel=1e-4)
        assert row["reserve_error"] == pytest.approx(
            then["reserve"] / (outcome - then["latest"]) - 1
        )


@pytest.mark.parametrize("name", ["chain_ladder", "blend", "lognormal", "bootstrap"])
@pytest.mark.parametrize("level", [0.1, 0.9, 0.995])
def test_an_outcome_at_a_published_quantile_has_that_percentile(name, level):
    square = SQUARE[:1].copy()
    result = rl.METHODS[name].function(rl.Triangle.from_cumulative(upper(square)))
    quantile = result.quantiles([level]).to_pylist()[0]["quantile"]
    square[0, -1, -1] += total(result)["latest"] + quantile - square[..., -1].sum()
    (row,) = rows(rl.backtest(rl.Triangle.from_cumulative(square), name), "ultimate")
    sampling_error = (level * (1 - level) / 10_000) ** 0.5
    is_drawn = name in ("lognormal", "bootstrap")
    assert row["percentile"] == pytest.approx(level, abs=4 * sampling_error if is_drawn else 1e-6)


@pytest.mark.parametrize("name", OF_TRIANGLES)
def test_no_later_data_leaks_into_a_fit(name):
    past = rl.Triangle.from_cumulative(upper(SQUARE))
    options = QUICK.get(name, {}) | ({"max_age": 84} if "clark" in name else {})
    given = {"incurred": incurred_for(past)} if rl.METHODS[name].optional_incurred else {}
    expected = fit(name, past, **options | given).by_line()
    for later in (SQUARE, np.where(np.isnan(past.cumulative), 1.3 * SQUARE, SQUARE)):
        square = rl.Triangle.from_cumulative(later)
        inputs = {"exposure": exposure_for(past), "incurred": incurred_for(square)}
        test = rl.backtest(square, name, options=options, counts=counts_for(square), **inputs)
        views = [("ultimate", "se"), ("cdr", "cdr_se")][: 1 + rl.METHODS[name].cdr]
        # These pay what is open at the last age later on, so the square lacks their ultimate.
        if name in ("no_development", "case_outstanding", "fisher_lange"):
            del views[0]
        if name == "expected_loss":
            assert all("does not revise" in row["note"] for row in rows(test, "cdr"))
            del views[1]
        for view, error in views:
            found = np.array([[row["reserve"], row["se"]] for row in rows(test, view)], dtype=float)
            assert_allclose(found.T, [column(expected, "reserve"), column(expected, error)])


def test_dated_judgement_holds_only_from_its_date():
    calendar = rl.Calendar(valuation_date=date(2025, 12, 31))
    square = rl.Triangle.from_cumulative(SQUARE, calendar=calendar)
    plain, late, early = (
        rows(rl.backtest(square, options={"selection": entry}), "ultimate")
        for entry in (None, *({"latest": 2, "since": date(y, 12, 31)} for y in (2020, 2019)))
    )
    assert plain == late != early


def test_an_ordinary_triangle_is_scored_on_the_origins_whose_outcome_is_known():
    square = random_square(0, 1, 10)
    triangle = rl.Triangle.from_cumulative(upper(square))
    found = rows(rl.backtest(triangle), "ultimate")
    assert [(r["years_back"], r["origins"]) for r in found] == [
        (1, 2),
        (2, 3),
        (3, 4),
        (4, 5),
        (5, 5),
    ]
    then = rl.chain_ladder(rl.Triangle.from_cumulative(upper(square[:, :8, :8])))
    assert found[1]["reserve"] == pytest.approx(column(then.by_origin(), "reserve")[:3].sum())
    assert found[1]["se"] == pytest.approx(then.covariance()[0, 0, :3, 0, :3].sum() ** 0.5)
    assert found[1]["actual"] + found[1]["latest"] == pytest.approx(square[0, :3, 7].sum())
    # The newest origin of a May cut held only five months' accidents, and its outcome twelve.
    may = replace(triangle, calendar=rl.Calendar(first_age=5))
    assert rows(rl.backtest(may, years_back=[5]), "ultimate")[0]["origins"] == 4
    with pytest.raises(rl.ReservingError, match="nothing was known 12 years back"):
        rl.backtest(triangle, years_back=[12])
    assert (
        "age to which" in rows(rl.backtest(triangle, options={"tail": 1.1}), "ultimate")[0]["note"]
    )


def test_a_true_model_passes_and_the_summary_follows_from_the_outcomes():
    mu, sigma = 0.8 * 0.6 ** np.arange(7), 0.1 * 0.7 ** np.arange(7)
    square = np.exp(np.random.default_rng(0).normal(mu, sigma, (400, 7, 7)).cumsum(axis=2))
    options = {"sigma": sigma, "rho": 0, "independent": True}
    test = rl.backtest(rl.Triangle.from_cumulative(square), "lognormal", options=options)
    for summary in (row for row in test.summary.to_pylist() if row["level"] == "line"):
        found = [row["percentile"] for row in rows(test, summary["view"])]
        assert summary["ks"] == pytest.approx(stats.kstest(found, "uniform").statistic)
        assert summary["ks"] < 1.63 / 400**0.5
        assert summary["inside_90"] == pytest.approx(0.9, abs=0.04)
    assert [len(axes.lines[1].get_xdata()) for axes in test.plot().axes] == [400, 400]


@pytest.fixture(scope="module")
def real():
    return schedule_p.squares(1988)


@pytest.mark.slow
def test_lognormal_trend_holds_on_schedule_p_where_mack_does_not(real):
    mack, trend = (
        schedule_p.backtest(real, name).summary.to_pylist()[0]
        for name in ("chain_ladder", "lognormal_trend")
    )
    assert mack["scored"] == trend["scored"] == 354
    assert mack["inside_90"] == pytest.approx(0.69, abs=0.01)
    assert 0.87 <= trend["inside_90"] <= 0.93
    assert trend["above_99_5"] <= 0.02
    assert trend["ks"] <= 0.10
    assert trend["median_error"] <= mack["median_error"]


@pytest.mark.slow
def test_a_flat_likelihood_on_schedule_p_gives_a_reason(real):
    for row in rows(schedule_p.backtest(real, "clark_cape_cod"), "ultimate"):
        assert row["percentile"] is not None or row["note"]
