import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, random_square, sample, upper


def by_test(result):
    return {row["test"]: row for row in result.table("diagnostics").to_pylist()}


def test_macks_figures_for_raa():
    """Mack (1994), Appendices G and H."""
    found = by_test(rl.chain_ladder(sample("raa")))
    calendar, factors = found["calendar_effects"], found["correlated_factors"]
    assert (calendar["statistic"], calendar["expected"]) == (14, 12.875)
    assert calendar["se"] ** 2 == pytest.approx(3.9785, abs=5e-5)
    assert factors["statistic"] == pytest.approx(0.070, abs=5e-4)
    assert factors["se"] ** 2 == pytest.approx(1 / 28)


def test_residuals_by_hand():
    triangle = rl.Triangle.from_cumulative([[100, 190], [100, 210], [400, 800], [1, np.nan]])
    rows = rl.lognormal(triangle, rho=0).table("residuals")
    assert_allclose(column(rows, "residual"), [-1, 1, 0])
    assert rows["calendar_period"].to_pylist() == [-2, -1, 0]


@pytest.mark.parametrize(
    ("effect", "test"),
    [
        (None, None),
        ("shocks", "calendar_effects"),
        ("drift", "calendar_trend"),
        ("rows", "correlated_factors"),
    ],
)
def test_the_tests_hold_their_size_and_find_what_is_there(effect, test):
    random = np.random.default_rng(0)
    noise, diagonal = random.standard_normal((400, 15, 15)), np.add(*np.indices((15, 15)))
    noise += {
        None: 0,
        "shocks": 1.5 * random.standard_normal((400, 30))[:, diagonal],
        "drift": 0.2 * diagonal,
        "rows": random.standard_normal((400, 15, 1)),
    }[effect]
    square = random_square(0, 400, 15)[..., :1] * np.cumprod(1.3 + 0.02 * noise, axis=2)
    rows = rl.chain_ladder(rl.Triangle.from_cumulative(upper(square))).table("diagnostics")
    shares = dict(
        zip(rows["test"].to_pylist(), column(rows, "flagged").reshape(400, 3).mean(0), strict=False)
    )
    assert shares[test] > 0.8 if effect else all(0.02 < share < 0.09 for share in shares.values())
