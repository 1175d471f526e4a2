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
    sample,
    total,
    upper,
)
from tests.support.rereserving import matched_normals, ultimate_by_line


def test_braun_matches_the_papers_formulas():
    result = rl.multivariate_chain_ladder(published("braun"), estimation_error="conditional")
    assert (total(result)["reserve"], total(result)["se"]) == pytest.approx(
        (8_215_355, 505_440), abs=1
    )
    assert parameter(result, "converged") == 1
    assert "covariance_extrapolated" in codes(result)


def test_one_line_is_mack_and_merz_wuthrich():
    triangle = sample("mw2008")
    result, alone = rl.multivariate_chain_ladder(triangle), rl.chain_ladder(triangle)
    for name in ("reserve", "process_se", "estimation_se", "cdr_se"):
        assert_allclose(column(result.table(), name), column(alone.table(), name), atol=1e-6)
    assert total(result)["cdr_se"] == pytest.approx(81_080.55, abs=0.005)


def test_the_simple_estimator_keeps_each_lines_own_figures_and_adds_cross_terms():
    braun = published("braun")
    result, alone = rl.multivariate_chain_ladder(braun, estimator="simple"), rl.chain_ladder(braun)
    for name in ("reserve", "se", "cdr_se"):
        assert_allclose(column(result.by_line(), name), column(alone.by_line(), name))
    assert total(result)["se"] > 1.05 * total(alone)["se"]
    assert result.table("diversification")["top_level_0"][0].as_py() == pytest.approx(
        total(alone)["se"]
    )


def correlated(seed, origins=30, ages=5):
    """Two chain-ladder lines and two additive ones, from the model."""
    random = np.random.default_rng(seed)
    noise = random.multivariate_normal(np.zeros(4), 0.5 + 0.5 * np.eye(4), (origins, ages))
    volume = random.uniform(500, 3000, (4, origins))
    values = (volume[..., None] * 0.5 ** np.arange(ages)).copy()
    values += np.sqrt(volume)[..., None] * noise.transpose(2, 0, 1) * 0.7 ** np.arange(ages)
    values = values.cumsum(axis=2)
    for age in range(1, ages):
        base = values[:2, :, age - 1]
        values[:2, :, age] = base * (1 + 0.5**age) + base**0.5 * noise[:, age, :2].T * 0.7**age
    return rl.Triangle.from_cumulative(upper(values)), rl.Exposure(volume=volume)


def estimates(result):
    """The parameters, σ and the correlations, by the age at which a step ends."""
    lines, _, ages = result.triangle.cumulative.shape
    factor, sigma, ratio = (
        column(result.table("factors"), name).reshape(lines, ages)
        for name in ("factor", "sigma", "loss_ratio")
    )
    correlation = np.tile(np.eye(lines), (ages, 1, 1))
    position = {name: n for n, name in enumerate(result.triangle.lines)}
    for row in result.table("correlations").to_pylist():
        if row["kind"] == "cell":
            age, one, other = (
                row["age"] // 12 - 1,
                position[row["line"]],
                position[row["other_line"]],
            )
            correlation[age, one, other] = correlation[age, other, one] = row["correlation"]
    additive = ~np.isnan(ratio[:, 0])
    theta = np.where(additive[:, None], ratio, np.roll(factor, 1, axis=1))
    return additive, theta, np.roll(sigma, 1, axis=1), correlation


def literal_weights(additive, covariance, volumes):
    """(21) and (22) for one age: a matrix for each origin, that multiplies its outcomes."""
    precision = np.linalg.inv(covariance * (additive == additive[:, None]))
    roots = [np.diag(volume**0.5) for volume in volumes]
    normal = np.linalg.inv(sum(root @ precision @ root for root in roots))
    return [normal @ root @ precision @ np.linalg.inv(root) for root in roots]


def test_the_estimates_solve_the_papers_equations():
    triangle, exposure = correlated(0)
    result = rl.combined(triangle, exposure=exposure, additive_lines=["2", "3"])
    additive, theta, sigma, correlation = estimates(result)
    values, kind = triangle.cumulative[:, :28], additive[:, None]
    volume = np.where(kind, exposure.volume[:, :28], values[..., 1])
    outcome = values[..., 2] - kind * values[..., 1]
    covariance = correlation[2] * np.outer(sigma[:, 2], sigma[:, 2])
    weights = literal_weights(additive, covariance, volume.T)
    assert_allclose(sum(w @ y for w, y in zip(weights, outcome.T, strict=True)), theta[:, 2])
    residual = (outcome - theta[:, 2:3] * volume) / volume**0.5
    divisor = np.full((4, 4), 27.0)
    overlap = np.sqrt(volume[0] * volume[1]).sum() ** 2 / volume[0].sum() / volume[1].sum()
    divisor[0, 1] = divisor[1, 0] = 26 + overlap
    assert_allclose(residual @ residual.T / divisor, covariance, rtol=1e-6)


def rereserved_cdr(fit, triangle, volume, draws):
    """Draws true parameters and a next diagonal, and runs the whole method again on each."""
    result, values = fit(triangle), triangle.cumulative
    lines, origins, ages = values.shape
    additive, theta, sigma, correlation = estimates(result)
    normals = matched_normals(draws, (ages - 1, 2, lines))
    later = np.tile(values, (draws, 1, 1, 1))
    for age in range(1, ages):
        origin = origins - age
        base = np.where(additive[:, None], volume, values[..., age - 1])
        covariance = correlation[age] * np.outer(sigma[:, age], sigma[:, age])
        noise = [covariance * np.sqrt(np.outer(v, v)) for v in base.T[: origin + 1]]
        weights = literal_weights(additive, covariance, base.T[:origin])
        error = sum(w @ n @ w.T for w, n in zip(weights, noise, strict=False))
        true = theta[:, age] + normals[:, age - 1, 0] @ np.linalg.cholesky(error).T
        residual = normals[:, age - 1, 1] @ np.linalg.cholesky(noise[origin]).T
        start = additive * values[:, origin, age - 1]
        later[:, :, origin, age] = start + true * base[:, origin] + residual
    refits = (fit(rl.Triangle.from_cumulative(v, lines=triangle.lines)) for v in later)
    ultimates = np.array([ultimate_by_line(refit) for refit in refits])
    cdr = column(result.by_line(), "ultimate") - ultimates
    return result, np.column_stack([cdr, cdr.sum(axis=1)])


@pytest.mark.parametrize("additive_lines", [[], ["gl"], ["gl", "mtpl"]])
def test_the_cdr_error_agrees_with_simulated_rereserving(additive_lines):
    exposure = published_exposure("braun")

    def fit(triangle):
        return rl.combined(triangle, exposure=exposure, additive_lines=additive_lines)

    result, cdr = rereserved_cdr(fit, published("braun"), exposure.volume, 400)
    formula = [*column(result.by_line(), "cdr_se"), total(result)["cdr_se"]]
    assert_allclose(np.sqrt((cdr**2).mean(axis=0)), formula, rtol=0.03)


def test_identical_lines_are_one_line_twice():
    one = random_triangle(0, 1, 12, 6)
    result = rl.multivariate_chain_ladder(rl.Triangle.from_cumulative(one.cumulative[[0, 0]]))
    for name in ("reserve", "se", "cdr_se"):
        assert total(result)[name] == pytest.approx(2 * total(rl.chain_ladder(one))[name])
    assert "simple_estimator" in codes(result)


def test_more_lines_than_origins_keep_their_variances():
    triangle = random_triangle(1, 12, 6)
    result, alone = rl.multivariate_chain_ladder(triangle), rl.chain_ladder(triangle)
    assert {"simple_estimator", "correlation_repaired"} <= codes(result)
    assert_allclose(column(result.by_line(), "se"), column(alone.by_line(), "se"))
    assert np.linalg.eigvalsh(result.covariance().reshape(72, 72))[0] > -1e-6


def test_a_line_with_no_late_movement_has_no_late_error():
    values = random_triangle(2, 2, 9).cumulative.copy()
    values[1, :, 4:] = values[1, :, 3:4] + 0 * values[1, :, 4:]
    rows = rl.multivariate_chain_ladder(rl.Triangle.from_cumulative(values)).by_origin()
    assert_allclose(column(rows, "se")[9:15], 0, atol=1e-9)
    assert_allclose(column(rows, "reserve")[9:15], 0, atol=1e-9)
    assert (column(rows, "se")[15:] > 0).all()


def test_a_lines_unit_does_not_move_the_others():
    triangle = random_triangle(3, 3, 12, 5)
    scale = np.array([1e9, 1, 1e-3])
    scaled = rl.Triangle.from_cumulative(triangle.cumulative * scale[:, None, None])
    before, after = (rl.multivariate_chain_ladder(t).by_line() for t in (triangle, scaled))
    for name in ("reserve", "se", "cdr_se"):
        assert_allclose(column(after, name), column(before, name) * scale)


def test_mistakes_are_named():
    braun, exposure = published("braun"), published_exposure("braun")
    with pytest.raises(rl.ReservingError, match="needs exposure"):
        rl.additive(braun)
    with pytest.raises(rl.ReservingError, match="Did you mean 'mtpl'"):
        rl.combined(braun, exposure=exposure, additive_lines=["mtp"])
    volume = exposure.volume.copy()
    volume[1, 3] = np.nan
    rows = rl.additive(braun, exposure=rl.Exposure(volume=volume)).by_line().to_pylist()
    assert rows[0]["reserve"] > 0
    assert (rows[1]["reserve"], rows[1]["note"]) == (None, "the exposure has no volume (origin 3)")
