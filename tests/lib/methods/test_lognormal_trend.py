import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import codes, column, parameter, published, random_triangle, total, upper

OPTIONS = {"rho": 0.2, "drift_sd": 0.05, "walk_sd": 0.1, "line_correlation": 0.4}


def literal(triangle, result):
    """The model of docs/backtest.md as one normal vector over all cells, conditioned directly."""
    amounts = triangle.cumulative
    lines, origins, ages = amounts.shape
    line, origin, age = (a.ravel() for a in np.indices((lines, origins, ages - 1)))
    logs, period = np.diff(np.log(amounts)).ravel(), origin + age + 2 - origins
    mu, sigma = (parameter(result, name).reshape(lines, -1)[line, age] for name in ("mu", "sigma"))
    full = np.nancumsum(triangle.incremental, axis=2) + rl.chain_ladder(triangle).payments.cumsum(2)
    base = np.where(np.isnan(amounts[..., 1:]), np.nan, amounts[..., :-1])
    size = (full[..., :-1] / np.nanmean(base, axis=1, keepdims=True)).ravel()
    variance = np.log1p(np.expm1(sigma**2) / size)
    mean, start = mu - (variance - sigma**2) / 2, period - period.min()

    def same(values):
        return values == values[:, None]

    cell = same(period) * np.where(same(origin), 1, 0.2) * np.sqrt(np.outer(variance, variance))
    drift = 0.05**2 * np.outer(origin - origin.mean(), origin - origin.mean())
    shared = np.outer(mu, mu) * (drift + 0.1**2 * (1 + np.minimum.outer(start, start)))
    matrix = (cell + shared) * np.where(same(line), 1, 0.4) + same(line) * same(age)

    def remaining(known):
        gain = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known]).T
        return gain, matrix - gain @ matrix[known]

    seen = period <= 0
    (gain, today), later = remaining(seen), remaining(period <= 1)[1]
    sums = (line * origins + origin == np.arange(lines * origins)[:, None]) * ~seen
    growth, spread = sums @ (mean + gain @ (logs - mean)[seen]), sums @ today @ sums.T
    latest = column(result.by_origin(), "latest")
    ultimate = latest * np.exp(growth + spread.diagonal() / 2)
    scale = np.outer(ultimate, ultimate)
    return ultimate, scale * np.expm1(spread), scale * np.expm1(spread - sums @ later @ sums.T)


@pytest.mark.parametrize(("origins", "ages"), [(6, 6), (8, 5)])
def test_the_effects_give_the_literal_conditional_normal(origins, ages):
    triangle = random_triangle(1, 3, origins, ages)
    result = rl.lognormal_trend(triangle, **OPTIONS)
    ultimate, msep, cdr = literal(triangle, result)
    assert_allclose(column(result.by_origin(), "ultimate"), ultimate, rtol=1e-9)
    for found, expected in ((result.covariance(), msep), (result.covariance(cdr=True), cdr)):
        assert_allclose(found.reshape(expected.shape), expected, rtol=1e-6, atol=1e-8 * msep.max())


def test_the_weighted_moments_of_a_small_triangle():
    nan = np.nan
    triangle = rl.Triangle.from_cumulative([[100, 200, 220], [300, 450, nan], [200, nan, nan]])
    result, mean = rl.lognormal_trend(triangle), (np.log(2) + 3 * np.log(1.5)) / 4
    variance = 0.5 * (np.log(2) - mean) ** 2 + 1.5 * (np.log(1.5) - mean) ** 2
    assert_allclose(parameter(result, "mu"), [mean, np.log(1.1)])
    assert_allclose(parameter(result, "sigma") ** 2, [variance * 1.2, variance * 1.25])


def test_it_recovers_a_drift():
    random, mean = np.random.default_rng(0), 0.8 * 0.6 ** np.arange(15)
    logs = mean * (1 - 0.04 * (np.arange(15) - 7))[:, None] * random.normal(1, 0.03, (15, 15))
    square = 100 * np.exp(np.insert(logs[:, :-1], 0, 0, axis=1).cumsum(axis=1))
    triangle = rl.Triangle.from_cumulative(upper(square))
    result = rl.lognormal_trend(triangle, walk_sd=0)
    (drift,), (error,) = parameter(result, "drift"), parameter(result, "drift_se")
    assert abs(drift + 0.04) < 2 * error < 0.02
    assert total(result)["ultimate"] == pytest.approx(square[:, -1].sum(), rel=0.01)
    assert total(rl.chain_ladder(triangle))["ultimate"] > 1.05 * square[:, -1].sum()


def test_the_run_off_the_cash_flows_and_the_draws_agree_with_the_totals():
    result = rl.lognormal_trend(published("braun"), tail=1.01)
    figures, draws = total(result), result.simulate(draws=100_000)
    years = [r for r in result.table("cdr_runoff").to_pylist() if not (r["line"] or r["origin"])]
    assert sum(row["cdr_se"] ** 2 for row in years) == pytest.approx(figures["se"] ** 2)
    flows = [r for r in result.table("cashflows").to_pylist() if r["periods_ahead"] and r["line"]]
    assert sum(row["payments"] for row in flows) == pytest.approx(figures["reserve"])
    assert draws.outstanding.sum(axis=1).std() == pytest.approx(figures["se"], rel=0.01)
    assert draws.cdr.sum(axis=1).std() == pytest.approx(figures["cdr_se"], rel=0.01)
    assert 0 < figures["process_se"] < figures["se"]


def test_lines_without_correlation_are_the_lines_alone():
    joined, alone = (
        rl.lognormal_trend(published("braun"), **options)
        for options in ({"line_correlation": 0}, {"independent": True})
    )
    for name in ("reserve", "se", "cdr_se"):
        assert_allclose(column(joined.table(), name), column(alone.table(), name), atol=1e-3)
    with pytest.raises(rl.ReservingError, match=r"line_correlation .* not positive definite"):
        rl.lognormal_trend(random_triangle(0, 3), line_correlation=-0.6)


@pytest.mark.parametrize("method", [rl.lognormal, rl.lognormal_trend])
def test_a_mean_far_above_the_median_is_flagged(method):
    wild = [[1, 90, 95], [50, 52, 60], [2, 400, None], [30, None, None]]
    assert "heavy_tail" in codes(method(rl.Triangle.from_cumulative(wild)))
    assert "heavy_tail" not in codes(method(published("wm")))
