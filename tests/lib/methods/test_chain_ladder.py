import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, published, random_triangle, sample, total
from tests.support.literal import literal_mack


@pytest.mark.parametrize(
    ("name", "rule", "reserve", "se"),
    [
        ("genins", "mack", 18_680_855.61, 2_447_094.86),
        ("genins", "loglinear", 18_680_855.61, 2_441_364.13),
        ("raa", "mack", 52_135.23, 26_909.01),
    ],
)
def test_matches_r(name, rule, reserve, se):
    found = total(rl.chain_ladder(sample(name), sigma_tail=rule))
    assert (found["reserve"], found["se"]) == pytest.approx((reserve, se), abs=0.005)


def test_one_year_cdr_matches_r():
    result = rl.chain_ladder(sample("mw2008"))
    by_origin = [0, 566.17, 1486.56, 3923.10, 9722.86, 28442.62, 20954.29, 28119.32, 53320.82]
    assert_allclose(column(result.by_origin(), "cdr_se"), by_origin, atol=0.005)
    assert total(result)["cdr_se"] == pytest.approx(81_080.55, abs=0.005)
    assert total(result)["reserve"] == pytest.approx(2_237_826.11, abs=0.005)


def test_cdr_of_every_year_matches_r():
    result = rl.chain_ladder(sample("mw2014"))
    rows = [r for r in result.table("cdr_runoff").to_pylist() if not r["line"] and not r["origin"]]
    expected = [1842.9, 1485.1, 1208.3, 1071.1, 901.1, 785.3, 525.2, 476.3, 366.4, 269.3, 245.0]
    expected += [180.4, 130.1, 13.7, 2.0, 0.3]
    assert_allclose([row["cdr_se"] for row in rows], expected, atol=0.05)
    assert rows[0]["opening_reserve"] == pytest.approx(24_134.9, abs=0.05)


def test_separate_lines_match_r():
    found = total(rl.chain_ladder(published("braun")))
    assert (found["reserve"], found["se"]) == pytest.approx((8_218_874, 457_278), abs=0.5)


@pytest.mark.parametrize(("origins", "ages"), [(4, 4), (9, 9), (12, 5)])
def test_a_batch_follows_macks_formulas(origins, ages):
    triangle = random_triangle(1, 3, origins, ages)
    result = rl.chain_ladder(triangle)
    reserves, mseps, totals = zip(*map(literal_mack, triangle.cumulative), strict=True)
    assert_allclose(column(result.by_origin(), "reserve"), np.ravel(reserves))
    assert_allclose(column(result.by_origin(), "se") ** 2, np.ravel(mseps))
    assert_allclose(column(result.by_line(), "se") ** 2, totals)
    assert total(result)["se"] ** 2 == pytest.approx(sum(totals))


def test_cash_flow_errors_match_a_simulation():
    triangle = random_triangle(2, 1, 6)
    result, random, draws = rl.chain_ladder(triangle), np.random.default_rng(0), 200_000
    f, sigma, se = (column(result.table("factors"), n) for n in ("factor", "sigma", "factor_se"))
    true = f + se * random.standard_normal((draws, 6))
    paid = np.zeros((draws, 5))
    for origin in range(1, 6):
        amount = np.full(draws, triangle.cumulative[0, origin, 5 - origin])
        for ahead, age in enumerate(range(5 - origin, 5)):
            step = (true[:, age] - 1) * amount + sigma[age] * amount**0.5 * random.normal(
                size=draws
            )
            paid[:, ahead] += step
            amount = amount + step
    flows = result.table("cashflows").slice(0, 5)
    assert_allclose(column(flows, "payments"), paid.mean(axis=0), rtol=0.003)
    assert_allclose(column(flows, "se"), paid.std(axis=0), rtol=0.01)


def test_a_misspelt_option_names_its_match():
    with pytest.raises(rl.ReservingError, match="Did you mean 'sigma_tail'"):
        rl.chain_ladder(random_triangle(0), sigma_tale="mack")
    with pytest.raises(rl.ReservingError, match=r"estimation_error.*Did you mean 'conditional'"):
        rl.chain_ladder(random_triangle(0), estimation_error="conditonal")
