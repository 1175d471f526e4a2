from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, random_triangle, total, upper
from tests.support.methods import fit

PRICES = np.array([100, 102, 115, 116, 130, 131.0])
INFLATION = rl.Inflation(
    rate=0.08, index=dict(zip(map(str, range(2020, 2026)), PRICES, strict=True))
)
LEVEL = np.append(PRICES, 131 * 1.08 ** np.arange(1, 6))[np.indices((6, 6)).sum(axis=0)] / 131


@pytest.mark.parametrize(
    "name", [n for n, m in rl.METHODS.items() if not (m.incurred or m.claims or "clark" in n)]
)
def test_every_method_recovers_payments_that_are_steady_but_for_prices(name):
    nominal = 1000 * 0.6 ** np.arange(6) * LEVEL
    triangle = rl.Triangle.from_incremental(upper(nominal), origins=range(2020, 2026))
    volume = LEVEL[:, 0] if rl.METHODS[name].joins_lines else nominal.sum(axis=1)
    exposure = rl.Exposure(volume=volume, prior_ultimate=nominal.sum(axis=1))
    # A random future would lift the mean above the steady payments.
    steady = {"walk_sd": 0} if name == "lognormal_trend" else {}
    if rl.METHODS[name].counts:
        # Every origin has the same claims, and has closed them all by the last age.
        closed = rl.Triangle.from_incremental(
            upper(np.full((6, 6), 50.0)), origins=triangle.origins
        )
        steady["counts"] = rl.Counts(
            replace(closed, cumulative=upper(np.full((6, 6), 300.0))), closed
        )
    result = fit(name, triangle, exposure, inflation=INFLATION, **steady)
    assert_allclose(result.payments[0], nominal * np.isnan(triangle.cumulative[0]), rtol=1e-4)
    assert total(result)["latest"] == pytest.approx(np.nansum(upper(nominal)))


@pytest.mark.parametrize("name", ["clark_ldf", "clark_cape_cod"])
def test_a_curve_is_fitted_to_real_payments(name):
    real = random_triangle(0, 1, 6)
    triangle = rl.Triangle.from_incremental(real.incremental * LEVEL, origins=range(2020, 2026))
    before = fit(name, real, rl.Exposure(volume=np.ones(6)), max_age=72)
    after = fit(name, triangle, rl.Exposure(volume=LEVEL[:, 0]), max_age=72, inflation=INFLATION)
    assert_allclose(after.payments, before.payments * LEVEL)


def test_errors_are_inflated_with_the_payments():
    real = random_triangle(0, 1, 6)
    triangle = rl.Triangle.from_incremental(real.incremental * LEVEL, origins=range(2020, 2026))
    for method in (rl.chain_ladder, rl.buhlmann_straub, rl.lognormal):
        before, after = (
            r.table("cashflows") for r in (method(real), method(triangle, inflation=INFLATION))
        )
        assert_allclose(
            column(after, "se")[:5], column(before, "se")[:5] * 1.08 ** np.arange(1, 6), rtol=1e-4
        )


def test_the_total_error_matches_a_simulation():
    triangle = random_triangle(1, 1, 6)
    result = rl.chain_ladder(triangle, inflation={"rate": 0.3})
    f, sigma = (column(result.table("factors"), name) for name in ("factor", "sigma"))
    amount, paid = np.full(400_000, triangle.cumulative[0, 5, 0]), 0.0
    for age, normal in enumerate(np.random.default_rng(0).standard_normal((5, 400_000))):
        step = (f[age] - 1) * amount + sigma[age] * amount**0.5 * normal
        amount, paid = amount + step, paid + step * 1.3 ** (age + 1)
    assert column(result.by_origin(), "process_se")[-1] == pytest.approx(paid.std(), rel=0.005)


def test_an_index_needs_dates():
    triangle = rl.Triangle.from_cumulative([[1, 2], [1, np.nan]], origins=["old", "new"])
    with pytest.raises(rl.ReservingError, match="needs dates"):
        rl.chain_ladder(triangle, inflation=INFLATION)
