import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import reserving_lib as rl
from tests.support.data import column, parameter, sample, total, upper

GENINS = sample("genins")


def test_the_poisson_glm_matches_r():
    """R's φ is 52,601.9 where its iteration stops; the converged one is 52,601.4."""
    found = total(rl.glm(GENINS))
    assert found["reserve"] == pytest.approx(18_680_856, abs=0.5)
    assert found["se"] == pytest.approx(2_945_661, rel=1e-5)


@pytest.mark.parametrize("power", [1.3, 2.0])
def test_a_glm_is_its_design_matrix(power):
    amounts = GENINS.incremental[0].ravel()
    origin, age = np.indices((10, 10)).reshape(2, -1)
    design, seen = np.c_[np.eye(10)[origin], np.eye(10)[age, 1:]], np.isfinite(amounts)
    logs = np.log(amounts[seen])
    for _ in range(100):
        weight = np.exp(logs) ** (2 - power)
        information = design[seen].T * weight @ design[seen]
        beta = np.linalg.solve(
            information, design[seen].T * weight @ (logs + amounts[seen] / np.exp(logs) - 1)
        )
        logs = design[seen] @ beta
    mean = np.exp(design @ beta)
    dispersion = ((amounts - mean) ** 2 / mean**power)[seen].sum() / (55 - 19)
    slope = mean[~seen] @ design[~seen]
    msep = dispersion * ((mean[~seen] ** power).sum() + slope @ np.linalg.solve(information, slope))
    result = (
        rl.glm(GENINS, family="gamma")
        if power == 2
        else rl.glm(GENINS, family="tweedie", power=power)
    )
    assert (total(result)["reserve"], total(result)["se"]) == pytest.approx(
        (mean[~seen].sum(), msep**0.5)
    )


@pytest.mark.parametrize("power", [1.2, 1.8])
def test_the_tweedie_power_is_recovered(power):
    mean = 1000 * 0.7 ** np.arange(20) * np.ones((8, 20, 1))
    spread = 0.1 * mean ** (power / 2)
    amounts = np.random.default_rng(0).gamma((mean / spread) ** 2, spread**2 / mean)
    result = rl.glm(rl.Triangle.from_incremental(upper(amounts)), family="tweedie")
    assert parameter(result, "power").mean() == pytest.approx(power, abs=0.08)


@pytest.mark.parametrize(
    ("growth", "reserve", "se"), [("loglogistic", 111_022, 36_102), ("weibull", 59_933, 19_149)]
)
def test_clark_matches_r_to_its_optimiser(growth, reserve, se):
    found = total(rl.clark_ldf(sample("raa"), growth=growth))
    assert (found["reserve"], found["se"]) == pytest.approx((reserve, se), rel=0.005)


def test_clarks_cape_cod_is_its_likelihood():
    volume, amounts = 10 + 0.4 * np.arange(10), GENINS.incremental[0] / 1e6
    seen = np.isfinite(amounts)

    def means(point):
        ratio, omega, theta = point
        curve = 1 / (1 + (theta / (np.arange(20) + 0.5)) ** omega)
        return ratio * volume[:, None] * np.diff(curve, prepend=0)

    def loss(point):
        return (means(point)[:, :10] - amounts * np.log(means(point)[:, :10]))[seen].sum()

    def reserve(point):
        return means(point).sum() - means(point)[:, :10][seen].sum()

    best = minimize(
        loss, [0.6, 1.4, 4], method="Nelder-Mead", tol=1e-12, options={"maxiter": 5000}
    ).x
    steps = 1e-4 * np.eye(3)
    hessian = [
        [
            sum(p * q * loss(best + p * a + q * b) for p in (1, -1) for q in (1, -1)) / 4e-8
            for b in steps
        ]
        for a in steps
    ]
    slope = np.array([(reserve(best + a) - reserve(best - a)) / 2e-4 for a in steps])
    dispersion = ((amounts - means(best)[:, :10]) ** 2 / means(best)[:, :10])[seen].sum() / 52
    msep = dispersion * (reserve(best) + slope @ np.linalg.solve(hessian, slope))
    result = rl.clark_cape_cod(GENINS, exposure=rl.Exposure(volume=1e6 * volume), max_age=240)
    assert_allclose(column(result.total(), "reserve") / 1e6, reserve(best), rtol=1e-5)
    assert_allclose(column(result.total(), "se") / 1e6, msep**0.5, rtol=1e-4)
    assert parameter(result, "theta") == pytest.approx(12 * best[2], rel=1e-5)
