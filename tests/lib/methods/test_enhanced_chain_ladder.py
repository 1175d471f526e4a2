import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, parameter, published, random_triangle, total

A = published("portfolio_a")


def test_portfolio_a_has_the_notes_parameters():
    result = rl.enhanced_chain_ladder(A)
    table_3_10 = [1.6974, 0.2317, 0.1099, 0.0624, 0.0453, 0.0251, 0.0119, 0.0143, 0.0052, 0.0005, 0]
    assert_allclose(100 * parameter(result, "a"), table_3_10, atol=0.00006)
    assert total(result)["se"] == pytest.approx(14_031, abs=1)


def test_without_a_prediction_error_it_is_mack():
    result, mack = rl.enhanced_chain_ladder(A, prediction_cv=0), rl.chain_ladder(A)
    for name in ("reserve", "process_se", "estimation_se", "cdr_se"):
        assert_allclose(column(result.table(), name), column(mack.table(), name), atol=1e-6)


@pytest.mark.parametrize("estimator", ["iterated", "simple"])
def test_each_error_matches_a_simulation_of_the_model(estimator):
    triangle = random_triangle(3, 1, 12, 5)
    result = rl.enhanced_chain_ladder(
        triangle, prediction_cv=0.1, estimator=estimator, estimation_error="conditional"
    )
    f, sigma = (column(result.table("factors"), name)[:4] for name in ("factor", "sigma"))
    a, values, random = parameter(result, "a"), triangle.cumulative[0], np.random.default_rng(0)

    def step(amount, age, own=1):
        variance = own * sigma[age] ** 2 * amount + (a[age] * f[age] * amount) ** 2
        return f[age] * amount + variance**0.5 * random.standard_normal(amount.shape)

    both = undiversified = estimated = np.full(200_000, values[-1, 0])
    for age in range(4):
        both, undiversified = step(both, age), step(undiversified, age, own=0)
        base = values[: 11 - age, age]
        weight = (
            1 / (sigma[age] ** 2 + (a[age] * f[age]) ** 2 * base)
            if estimator == "iterated"
            else 0 * base + 1
        )
        estimated = estimated * (step(np.tile(base, (200_000, 1)), age) @ weight) / (base @ weight)
    row = result.table("errors").to_pylist()[11]
    assert row["prediction_se"] == pytest.approx(undiversified.std(), rel=0.01)
    assert np.hypot(row["process_se"], row["prediction_se"]) == pytest.approx(both.std(), rel=0.01)
    assert row["estimation_se"] == pytest.approx(estimated.std(), rel=0.01)
