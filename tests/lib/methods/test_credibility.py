import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import (
    codes,
    column,
    parameter,
    published,
    published_exposure,
    random_triangle,
    total,
    upper,
)

WM, PRIOR = published("wm"), published_exposure("wm")
NOTES = {"exposure": PRIOR, "prior_cv": 0.05, "process_cv": 0.06}
SHARES = np.array([0.4, 0.3, 0.15, 0.1, 0.05])
KNOWN = {"pattern": SHARES.cumsum()}


def reserves(result):
    return column(result.by_origin(), "reserve")


def test_the_limits_of_the_mixtures_are_the_chain_ladder_and_the_prior():
    ladder, prior = (
        reserves(rl.chain_ladder(WM)),
        reserves(rl.bornhuetter_ferguson(WM, exposure=PRIOR)),
    )
    assert_allclose(reserves(rl.benktander(WM, exposure=PRIOR, iterations=60)), ladder)
    assert_allclose(reserves(rl.benktander(WM, exposure=PRIOR, iterations=1)), prior)
    assert_allclose(reserves(rl.cape_cod(WM, exposure=PRIOR, decay=0)), ladder)
    assert_allclose(reserves(rl.poisson_gamma(WM, exposure=PRIOR, prior_cv=0)), prior)
    assert_allclose(reserves(rl.poisson_gamma(WM, exposure=PRIOR, process_cv=0)), ladder)


def test_a_case_worked_by_hand():
    triangle = rl.Triangle.from_cumulative([[50, 90], [0, np.nan]])
    exposure = rl.Exposure(volume=[200, 100], prior_ultimate=[100, 80])
    given = {"exposure": exposure, "pattern": [0.5, 0.75, 1.0]}
    assert_allclose(
        rl.bornhuetter_ferguson(triangle, **given).payments[0], [[0, 0, 25], [0, 20, 20]]
    )
    assert_allclose(reserves(rl.bornhuetter_ferguson(triangle, loss_ratio=0.6, **given)), [30, 30])
    assert_allclose(reserves(rl.benktander(triangle, **given)), [0.25 * 115, 0.5 * 40])
    assert_allclose(reserves(rl.cape_cod(triangle, **given)), np.array([50, 50]) * 90 / 200)
    decayed = [50 * 90 / (150 + 25), 50 * 45 / (75 + 50)]
    assert_allclose(reserves(rl.cape_cod(triangle, decay=0.5, **given)), decayed)
    by_age = rl.bornhuetter_ferguson(triangle, exposure=exposure, pattern={"0": {12: 0.5, 36: 1}})
    assert_allclose(reserves(by_age), [25, 40])
    assert "pattern_interpolated" in codes(by_age)


def test_a_first_age_with_no_payment_gives_the_whole_prior():
    triangle = rl.Triangle.from_cumulative(upper(np.array([[0, 40.0, 50]] * 3)))
    result = rl.bornhuetter_ferguson(triangle, exposure=rl.Exposure(prior_ultimate=[50, 50, 70]))
    assert_allclose(reserves(result), [0, 10, 70])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": [0.5, 0.9]}, "end with 1"),
        ({"pattern": {"one": 1.0}}, "no age in months"),
        ({"pattern": [1.0], "tail": 1.1}, "leaves no use"),
        ({"exposure": rl.Exposure(volume=np.ones(10))}, "no column 'prior_ultimate'"),
        ({"exposure": rl.Exposure(prior_ultimate=np.ones(9))}, "9 origins and the triangle 10"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(rl.ReservingError, match=message):
        rl.bornhuetter_ferguson(WM, **{"exposure": PRIOR} | options)


def test_what_is_not_defined_is_null_with_a_reason():
    row = total(rl.poisson(WM))
    assert (row["se"], row["cdr_se"]) == (None, None)
    assert "no MSEP or CDR" in row["note"]
    assert "takes the pattern as known" in total(rl.buhlmann_straub(WM))["note"]


def test_poisson_parameters_solve_the_likelihood_equations():
    counts = published("reported_counts")
    result = rl.poisson(counts)
    fitted = np.outer(parameter(result, "mu"), parameter(result, "gamma"))
    residual = counts.incremental[0] - fitted
    assert_allclose(np.nansum(residual, axis=0), 0, atol=1e-8)
    assert_allclose(np.nansum(residual, axis=1), 0, atol=1e-8)


def test_unconditional_errors_are_those_of_the_notes():
    found = total(rl.poisson_gamma(WM, msep="unconditional", **NOTES))
    assert found["se"] == pytest.approx(588_809, abs=2)
    conditional = rl.gogol(WM, alpha=600, **NOTES)
    z, mean = parameter(conditional, "credibility")[-1], PRIOR.prior_ultimate[0, -1]
    spread = np.log1p(0.05**2 + 0.06**2)
    noise, beta = spread * (1 / z - 1), column(conditional.table("factors"), "pattern")[0]
    normals = np.random.default_rng(0).standard_normal((2, 1_000_000))
    ultimate = mean * np.exp(spread**0.5 * normals[0] - spread / 2)
    paid = beta * ultimate * np.exp(noise**0.5 * normals[1] - noise / 2)
    error = mean ** (1 - z) * (paid / beta * np.exp(noise / 2)) ** z - ultimate
    rows = rl.gogol(WM, alpha=600, msep="unconditional", **NOTES).by_origin()
    assert column(rows, "se")[-1] == pytest.approx(np.sqrt((error**2).mean()), rel=0.003)


def test_buhlmann_straub_has_the_notes_parameters_and_the_shared_means_covariance():
    result = rl.buhlmann_straub(WM)
    found = [parameter(result, name)[0] for name in ("sigma", "tau", "mean")]
    assert found == pytest.approx([337_289, 734_887, 9_885_584], abs=2)
    assert total(result)["se"] == pytest.approx(317_110, abs=2)
    known = rl.buhlmann_straub(WM, homogeneous=False, prior_mean=9_885_584)
    assert column(known.by_origin(), "se")[-1] == pytest.approx(265_775, abs=1)


def simulate(levels, sigma, seed=0, shapes=SHARES):
    """Lines as repetitions: the triangle, and each line's outstanding amount."""
    noise = np.random.default_rng(seed).standard_normal((*levels.shape, 5))
    square = (levels[..., None] * shapes + sigma * SHARES**0.5 * noise).cumsum(axis=2)
    triangle = rl.Triangle.from_cumulative(upper(square))
    return triangle, square[..., -1].sum(axis=1) - np.nansum(triangle.incremental, axis=(1, 2))


def assert_calibrated(result, outstanding):
    error = column(result.by_line(), "reserve") - outstanding
    assert abs(error.mean()) < 4 * error.std() / len(error) ** 0.5
    assert (error**2).mean() == pytest.approx(
        (column(result.by_line(), "se") ** 2).mean(), rel=0.06
    )


def test_kalman_recovers_a_random_walk_and_its_errors():
    walk = 100 + np.random.default_rng(1).normal(0, 5, (6000, 12)).cumsum(axis=1)
    triangle, outstanding = simulate(walk, 4)
    assert_calibrated(rl.kalman(triangle, prior_mean=100, sigma=4, drift=5, **KNOWN), outstanding)
    result = rl.kalman(triangle, **KNOWN)
    assert (parameter(result, "drift") ** 2).mean() == pytest.approx(25, rel=0.06)
    assert (parameter(result, "sigma") ** 2).mean() == pytest.approx(16, rel=0.02)


def test_kalman_without_drift_gives_the_newest_origin_the_pooled_mean():
    pooled = rl.buhlmann_straub(WM, tau=0)
    assert reserves(rl.kalman(WM, drift=0, tau=1e12))[-1] == pytest.approx(reserves(pooled)[-1])


def test_hachemeister_on_the_pattern_is_buhlmann_straub():
    expected = rl.buhlmann_straub(WM, exposure=PRIOR)
    between = [[parameter(expected, "tau")[0] ** 2]]
    result = rl.hachemeister(WM, exposure=PRIOR, design="pattern", tau=between)
    for name in ("reserve", "process_se", "estimation_se"):
        assert_allclose(column(result.table(), name), column(expected.table(), name), atol=1e-6)


@pytest.mark.parametrize("design", ["hoerl", "tilted"])
def test_hachemeister_recovers_its_model(design):
    rows = np.column_stack([np.ones(5), np.log1p(np.arange(5)), np.arange(5)])
    rows = rows * SHARES[:, None] if design == "tilted" else rows
    mean, spread = np.array([100, -20, -5]), np.array([8.0, 4, 2])
    coefficients = mean + spread * np.random.default_rng(2).standard_normal((4000, 30, 3))
    triangle, outstanding = simulate(np.ones((4000, 30)), 0.3, shapes=coefficients @ rows.T)
    given = rl.hachemeister(triangle, design=design, sigma=0.3, tau=np.diag(spread**2), **KNOWN)
    assert_calibrated(given, outstanding)
    result = rl.hachemeister(triangle, design=design, **KNOWN)
    assert_allclose([parameter(result, f"mean_{p}").mean() for p in range(3)], mean, rtol=0.01)
    variances = [(parameter(result, f"tau_{p}") ** 2).mean() for p in range(3)]
    assert_allclose(variances, spread**2, rtol=0.05)
    own = rl.hachemeister(triangle, design=rows, **KNOWN)
    assert_allclose(reserves(own), reserves(result), atol=1e-6)


def test_dirichlet_with_a_certain_pattern_is_buhlmann_straub():
    expected = rl.buhlmann_straub(
        WM, exposure=PRIOR, homogeneous=False, delta=0, sigma=0.06, tau=0.05
    )
    result = rl.dirichlet(WM, alpha=1e15, **NOTES)
    for name in ("reserve", "se"):
        assert_allclose(column(result.table(), name), column(expected.table(), name), atol=1e-6)


def test_dirichlet_recovers_its_model():
    shapes = np.random.default_rng(3).dirichlet(50 * SHARES, (6000, 12))
    triangle, outstanding = simulate(np.full((6000, 12), 100.0), 5, shapes=shapes)
    known = {
        "exposure": rl.Exposure(prior_ultimate=np.full((6000, 12), 100)),
        "prior_cv": 0,
    } | KNOWN
    result = rl.dirichlet(triangle, alpha=50, process_cv=0.05, **known)
    assert_calibrated(result, outstanding)
    assert (parameter(result, "credibility") < 0).all()
    found = parameter(rl.dirichlet(triangle, process_cv=0.05, **known), "alpha")
    assert (1 / (1 + found)).mean() == pytest.approx(1 / 51, rel=0.02)


def test_gibbs_sampling_matches_numerical_integration():
    triangle, prior = rl.Triangle.from_incremental([[7, 5], [12, np.nan]]), np.array([15.0, 20])
    result = rl.bayesian_poisson_gamma(
        triangle,
        exposure=rl.Exposure(prior_ultimate=prior),
        prior_cv=0.5,
        dispersion=1,
        alpha=2,
        draws=200_000,
    )
    first = np.linspace(0, 1, 20_001)[1:-1]
    shape, rate = 4 + 12, 4 / 20 + first
    density = first**19 * (1 - first) ** 5 * rate**-shape
    mean = (1 - first) * shape / rate
    second = mean + (1 - first) ** 2 * shape * (shape + 1) / rate**2
    reserve = np.average(mean, weights=density)
    assert total(result)["reserve"] == pytest.approx(
        reserve, abs=4 * parameter(result, "monte_carlo_se")[0]
    )
    assert total(result)["se"] ** 2 == pytest.approx(
        np.average(second, weights=density) - reserve**2, rel=0.02
    )
    assert column(result.table("cashflows"), "se")[0] == pytest.approx(
        total(result)["se"], rel=1e-4
    )


def test_gibbs_sampling_is_seeded_and_says_whether_it_converged():
    def fit(**options):
        return rl.bayesian_poisson_gamma(WM, exposure=PRIOR, **options)

    assert total(fit(draws=2000)) == total(fit(draws=2000)) != total(fit(draws=2000, seed=1))
    assert parameter(fit(), "r_hat") < 1.05
    assert "not_converged" in codes(fit(draws=200))
    pattern = column(rl.chain_ladder(WM).table("factors"), "pattern")
    certain = total(fit(pattern=pattern, alpha=1e9, prior_cv=0.05, dispersion=40_000))
    closed = total(
        rl.exponential_dispersion(
            WM,
            exposure=PRIOR,
            prior_cv=0.05,
            process_cv=(40_000 / PRIOR.prior_ultimate.mean()) ** 0.5,
        )
    )
    assert certain["reserve"] == pytest.approx(closed["reserve"], rel=0.002)


def test_estimated_variances_are_reported():
    triangle = random_triangle(0, 1, 8)
    result = rl.optimal_credibility(triangle, exposure=rl.Exposure(prior_ultimate=np.full(8, 2500)))
    given = {name: parameter(result, name)[0] for name in ("prior_cv", "process_cv", "alpha")}
    again = rl.optimal_credibility(
        triangle, exposure=rl.Exposure(prior_ultimate=np.full(8, 2500)), **given
    )
    assert total(again)["se"] == pytest.approx(total(result)["se"])
