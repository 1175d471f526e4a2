import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from reserving_lib._methods.bootstrap import draws
from tests.support.data import codes, column, parameter, sample, total, upper

GENINS = sample("genins")
MEAN = 5000 * 0.6 ** np.arange(6) * np.ones((7, 1))
CALM = rl.Triangle.from_incremental(upper(np.random.default_rng(1).poisson(MEAN) * 1.0))


@pytest.mark.parametrize("process", ["residuals", "gamma"])
def test_the_errors_are_the_analytic_ones(process):
    result, analytic = rl.bootstrap(CALM, draws=40_000, process=process), rl.glm(CALM)
    for name in ("reserve", "process_se", "estimation_se", "se"):
        assert_allclose(column(result.table(), name), column(analytic.table(), name), rtol=0.02)
    flows = [column(each.table("cashflows"), "se") for each in (result, analytic)]
    assert_allclose(*flows, rtol=0.02)
    assert total(rl.bootstrap(GENINS, process=process))["se"] == pytest.approx(2_945_661, rel=0.03)


def test_the_one_year_view_is_re_reserving():
    """Against whole triangles from the fitted model, each valued today and a year on."""
    result, random = rl.bootstrap(CALM, draws=40_000), np.random.default_rng(2)
    pattern = np.diff(column(result.table("factors"), "pattern"), prepend=0)
    mean, phi = (
        column(result.by_origin(), "ultimate")[:, None] * pattern,
        parameter(result, "dispersion"),
    )
    squares = random.gamma(mean / phi, phi, (20_000, 7, 6)).cumsum(axis=2)
    later = np.where(np.add(*np.indices((7, 6))) <= 7, squares, np.nan)
    before, after = (
        column(rl.chain_ladder(rl.Triangle.from_cumulative(values)).by_line(), "ultimate")
        for values in (upper(squares), later)
    )
    assert total(result)["cdr_se"] == pytest.approx(np.std(before - after), rel=0.025)
    years = [r for r in result.table("cdr_runoff").to_pylist() if not r["line"] and not r["origin"]]
    assert sum(row["cdr_se"] ** 2 for row in years) == pytest.approx(
        total(result)["se"] ** 2, rel=0.03
    )
    assert result.simulate(draws=40_000).cdr.std(ddof=1) == pytest.approx(total(result)["cdr_se"])


def test_lines_are_resampled_in_step():
    twins = rl.Triangle.from_cumulative(GENINS.cumulative * [[[1]], [[2]]])
    one = total(rl.bootstrap(GENINS, draws=2000))
    for name in ("se", "cdr_se"):
        assert total(rl.bootstrap(twins, draws=2000))[name] == pytest.approx(3 * one[name])
    alone = rl.bootstrap(twins, draws=2000, independent=True)
    assert total(alone)["se"] == pytest.approx(5**0.5 * one["se"])
    assert abs(np.corrcoef(alone.simulate(draws=2000).outstanding.T)[0, 1]) < 0.08


def test_only_the_seed_settles_the_draws(monkeypatch):
    first = total(rl.bootstrap(GENINS, draws=500, tail=1.05, process="gamma"))["se"]
    assert total(rl.bootstrap(GENINS, draws=500, tail=1.05, process="gamma", seed=1))["se"] != first
    monkeypatch.setattr(draws, "_NUMBERS_PER_CHUNK", 7000)
    again = total(rl.bootstrap(GENINS, draws=500, tail=1.05, process="gamma"))["se"]
    assert again == pytest.approx(first)


def test_memory_does_not_grow_with_cells_times_draws():
    tracemalloc.start()
    rl.bootstrap(GENINS, draws=100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000 * 100 * 8 / 4


def test_the_draws_with_negative_values_are_counted():
    calm, wild = rl.bootstrap(CALM), rl.bootstrap(sample("raa"))
    assert parameter(calm, "draws_with_negative_mean") == 0
    assert 1000 < parameter(wild, "draws_with_negative_mean") < 10_000
    thin = rl.Triangle.from_incremental(upper(np.random.default_rng(0).gamma(0.3, 10, (5, 5))))
    assert parameter(rl.bootstrap(thin), "draws_with_factor_replaced") > 0
    assert "factor_replaced" in codes(rl.bootstrap(thin))
