import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import (
    BRAUN_PRIORS,
    codes,
    column,
    parameter,
    published,
    published_exposure,
    random_triangle,
    total,
    upper,
)
from tests.support.literal import literal_covariance, literal_lognormal


def priors(lines, ages):
    scale = np.linspace(1, 1.5, lines)[:, None]
    mu, sigma = scale * 0.7 ** np.arange(ages), scale * 0.2 * 0.7 ** np.arange(ages)
    mu[:, 0] = 7
    return {"mu": mu, "sigma": sigma}


def assert_literal(result, mu, covariance, prior):
    ultimate, errors, cdr = literal_lognormal(result.triangle.cumulative, mu, covariance, prior)
    assert_allclose(column(result.by_origin(), "ultimate"), ultimate.ravel(), rtol=1e-9)
    assert_allclose(result.covariance()[0], errors, rtol=1e-7, atol=1e-6)
    assert_allclose(result.covariance(cdr=True)[0], cdr, rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize(("origins", "ages"), [(6, 6), (8, 4)])
@pytest.mark.parametrize(
    ("options", "correlations"),
    [
        ({"dependence": "calendar", "rho": 0.3}, (0.3, 0, 0)),
        ({"dependence": "cell", "rho": 0.6}, (0, 0.6, 0)),
        ({"dependence": "combined", "rho": 0.4}, (0.4, 0.4, 0.4)),
        ({"correlation": {"calendar": 0.3, "cell": 0.5, "cross": 0.1}}, (0.3, 0.5, 0.1)),
    ],
)
def test_follows_the_literal_formulas(origins, ages, options, correlations):
    given = priors(3, ages)
    result = rl.lognormal(random_triangle(0, 3, origins, ages), tau=0.5, **given, **options)
    covariance = literal_covariance(given["sigma"], origins, *correlations)
    assert_literal(result, given["mu"], covariance, 0.25 * np.eye(3 * ages))


def test_takes_a_matrix_between_lines():
    given, cell = priors(3, 5), np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])
    result = rl.lognormal(random_triangle(0, 3, 5), correlation=rl.Correlation(cell=cell), **given)
    covariance = literal_covariance(given["sigma"], 5, cell=np.tile(cell, (25, 25)))
    assert_literal(result, given["mu"], covariance, np.eye(15))


def test_takes_any_covariance_and_prior():
    random, given = np.random.default_rng(3), priors(2, 5)
    covariance, prior = (np.cov(random.normal(0, 0.1, (n, 2 * n))) for n in (50, 10))
    triangle = random_triangle(0, 2, 5)
    result = rl.lognormal(triangle, mu=given["mu"], covariance=covariance, tau=prior)
    assert_literal(result, given["mu"], covariance, prior)
    result = rl.lognormal(triangle, rho=0.2, tau=prior, **given)
    assert_literal(result, given["mu"], literal_covariance(given["sigma"], 5, 0.2, 0.2, 0.2), prior)


def test_estimates_mu_and_sigma_from_the_sample():
    triangle = random_triangle(4, 1, 8, 5)
    logs = np.diff(np.log(triangle.cumulative[0]), axis=1)
    result = rl.lognormal(triangle, rho=0.0)
    assert_allclose(parameter(result, "mu"), np.nanmean(logs, axis=0))
    assert_allclose(parameter(result, "sigma"), np.nanstd(logs, axis=0, ddof=1))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"dependence": "calendar", "rho": -0.5}, "dependence = 'calendar' with rho = -0.5"),
        ({"dependence": "cell", "rho": 1.0}, "dependence = 'cell' with rho = 1"),
        ({"correlation": {"cross": 0.6}}, "correlation"),
        ({"covariance": np.ones((98, 98))}, "covariance"),
        ({"tau": -np.eye(14)}, "tau"),
    ],
)
def test_refuses_what_is_not_positive_definite(options, name):
    with pytest.raises(rl.ReservingError, match=f"^{name}.* is not positive definite"):
        rl.lognormal(random_triangle(0), **options)


def test_volumes_divide_the_first_column():
    triangle, given = random_triangle(5, 2, 6), priors(2, 6)
    volume = np.random.default_rng(0).uniform(1, 3, (2, 6))
    result = rl.lognormal(triangle, rho=0.3, exposure=rl.Exposure(volume=volume), **given)
    covariance = literal_covariance(given["sigma"], 6, 0.3, 0.3, 0.3)
    scaled = triangle.cumulative / volume[..., None]
    ultimate, _, _ = literal_lognormal(scaled, given["mu"], covariance, np.eye(12))
    assert_allclose(column(result.by_origin(), "ultimate"), (ultimate * volume).ravel())


def test_a_short_line_is_a_long_one_whose_late_ages_are_all_noise():
    """Cells with a huge σ say nothing, so the other line's figures must agree."""
    given, values = priors(2, 6), random_triangle(6, 2, 6).cumulative.copy()
    vague = given["sigma"].copy()
    vague[1, 4:] = 1e-3
    prior = np.eye(12)
    covariance = literal_covariance(vague, 6, 0.3, 0.3, 0.3)
    _, age, line = (index.ravel() for index in np.indices((6, 6, 2)))
    absent = (line == 1) & (age >= 4)
    covariance[(absent[:, None] | absent) & ~np.eye(72, dtype=bool)] = 0
    ultimate, errors, _ = literal_lognormal(values, given["mu"], covariance, prior)
    values[1, :, 4:] = np.nan
    result = rl.lognormal(rl.Triangle.from_cumulative(values), rho=0.3, **given)
    assert_allclose(column(result.by_origin(), "ultimate")[:6], ultimate[0])
    assert_allclose(result.covariance()[0, 0, :, 0], errors[0, :, 0], atol=1e-6)
    assert "short_history" in codes(result)


def simulated(seed, rho, growth=0.0, lines=3, size=20):
    random = np.random.default_rng(seed)
    origin, age = np.indices((size, size))
    shocks = random.normal(size=2 * size)[origin + age]
    noise = rho**0.5 * shocks + (1 - rho) ** 0.5 * random.normal(size=(lines, size, size))
    logs = 0.8**age * (0.5 + 0.05 * noise) + (age == 0) * (7 + growth * origin)
    return rl.Triangle.from_cumulative(upper(np.exp(logs.cumsum(axis=2))))


@pytest.mark.parametrize("rho", [0.0, 0.2, 0.5])
def test_the_estimate_of_rho_recovers_the_truth(rho):
    fits = [rl.lognormal(simulated(seed, rho)) for seed in range(40)]
    found, lower, upper = (
        np.array([parameter(fit, name)[0] for fit in fits])
        for name in ("rho", "rho_lower", "rho_upper")
    )
    assert found.mean() == pytest.approx(rho, abs=0.04)
    assert ((lower <= rho) & (rho <= upper)).mean() >= 0.85


def test_growth_in_volume_does_not_move_the_default():
    flat, growing = simulated(0, 0.2), simulated(0, 0.2, growth=0.1)
    scale = np.tile(np.exp(0.1 * np.arange(20)), 3)
    reserves = [column(rl.lognormal(t).by_origin(), "reserve") for t in (flat, growing)]
    assert_allclose(reserves[0] * scale, reserves[1], rtol=1e-5)
    modelled = rl.lognormal(growing, rho=0.5, first_column="model")
    assert "first_column_trend" in codes(modelled)
    conditioned = rl.lognormal(growing, rho=0.5)
    assert abs(total(modelled)["reserve"] / total(conditioned)["reserve"] - 1) > 0.005
    with_volumes = rl.lognormal(published("braun"), exposure=published_exposure("braun"))
    assert 0 <= parameter(with_volumes, "rho")[0] < 0.5


def test_implied_correlations_are_the_papers():
    result = rl.lognormal(published("braun"), rho=0.0, **BRAUN_PRIORS)
    found = {row["kind"]: row["correlation"] for row in result.table("correlations").to_pylist()}
    assert found["ultimate_between_origins"] == pytest.approx(0.052, abs=0.0005)
    assert found["cdr_between_origins"] == pytest.approx(0.049, abs=0.0005)


def test_sensitivity_and_diversification_agree_with_refits():
    result = rl.lognormal(published("braun"), rho=0.2, **BRAUN_PRIORS)
    rows = {(r["dependence"], r["rho"]): r for r in result.table("sensitivity").to_pylist()}
    row = rows["combined", 0.2]
    assert (row["reserve"], row["se"], row["cdr_se"]) == pytest.approx(
        (7_533_921, 843_029, 620_545), rel=3e-4
    )
    alone = column(rl.lognormal(published("braun"), rho=0.0, **BRAUN_PRIORS).by_line(), "se")
    assert row["top_level_se"] ** 2 == pytest.approx(alone @ [[1, 0.2], [0.2, 1]] @ alone)
    ultimate = result.table("diversification").to_pylist()[0]
    assert ultimate["benefit"] == pytest.approx(column(result.by_line(), "se").sum() - row["se"])
    assert ultimate["top_level_1"] == pytest.approx(alone.sum())


def test_simulation_has_the_moments_of_the_closed_forms():
    result = rl.lognormal(published("braun"), rho=0.2, **BRAUN_PRIORS)
    draws, figures = result.simulate(draws=400_000, seed=1), total(result)
    loss, cdr = draws.outstanding.sum(axis=1), draws.cdr.sum(axis=1)
    assert loss.mean() == pytest.approx(figures["reserve"], abs=4 * figures["se"] / 400_000**0.5)
    assert cdr.mean() == pytest.approx(0, abs=4 * figures["cdr_se"] / 400_000**0.5)
    assert (loss.std(), cdr.std()) == pytest.approx((figures["se"], figures["cdr_se"]), rel=0.005)
    assert np.array_equal(draws.cdr, result.simulate(draws=400_000, seed=1).cdr)
    rows = result.quantiles([0.995], draws=400_000, seed=1).to_pylist()
    one_year = next(r for r in rows if r["view"] == "cdr" and r["line"] is None)
    assert one_year["value_at_risk"] == pytest.approx(np.quantile(-cdr, 0.995), rel=1e-3)
    worst = np.sort(-cdr)[-2000:]
    assert one_year["tail_value_at_risk"] == pytest.approx(worst.mean(), rel=1e-3)


def test_cash_flows_match_a_simulation_of_all_cells():
    triangle, given, size = random_triangle(7, 2, 5), priors(2, 5), 5
    result = rl.lognormal(triangle, rho=0.4, **given)
    i, j, n = (index.ravel() for index in np.indices((size, size, 2)))
    s = literal_covariance(given["sigma"], size, 0.4, 0.4, 0.4) + np.tile(np.eye(10), (size, size))
    past, mean = i + j < size, given["mu"][n, j]
    xi = np.diff(np.log(triangle.cumulative), axis=2, prepend=0)[n, i, j]
    gain = s[~past][:, past] @ np.linalg.inv(s[past][:, past])
    logs = np.tile(xi, (200_000, 1))
    logs[:, ~past] = np.random.default_rng(0).multivariate_normal(
        mean[~past] + gain @ (xi - mean)[past],
        s[~past][:, ~past] - gain @ s[past][:, ~past],
        200_000,
    )
    paid = np.diff(np.exp(logs.reshape(-1, size, size, 2).cumsum(axis=2)), axis=2, prepend=0)
    flows = np.stack([paid.reshape(-1, 50)[:, i + j == size + k].sum(axis=1) for k in range(4)])
    rows = result.table("cashflows").slice(10, 4)
    assert_allclose(column(rows, "payments"), flows.mean(axis=1), rtol=0.01)
    assert_allclose(column(rows, "se"), flows.std(axis=1), rtol=0.01)


def test_twenty_lines_of_forty_years_never_build_the_matrix_of_all_cells():
    triangle = simulated(0, 0.2, lines=20, size=40)
    tracemalloc.start()
    figures = total(rl.lognormal(triangle, rho=0.2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < figures["cdr_se"] < figures["se"]
    assert peak < 1e9


def test_the_sensitivity_plot_draws_the_table():
    result = rl.lognormal(random_triangle(0), rho=0.2)
    curve = result.plot("sensitivity").axes[1].lines[0]
    assert_allclose(curve.get_ydata(), column(result.table("sensitivity"), "se")[:10])
