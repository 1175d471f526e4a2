import inspect

import chainladder
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import codes, column, parameter, random_triangle, total
from tests.support.methods import fit

RAA = chainladder.load_sample("raa")
OURS = rl.Triangle.from_chainladder(RAA)
WITH_TAIL = [n for n, m in rl.METHODS.items() if "tail" in inspect.signature(m.function).parameters]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (1.05, chainladder.TailConstant(1.05)),
        ("exponential", chainladder.TailCurve("exponential")),
        ("inverse_power", chainladder.TailCurve("inverse_power")),
        ({"curve": "exponential", "from_age": 36}, chainladder.TailCurve(fit_period=(36, None))),
        ("bondy", chainladder.TailBondy()),
    ],
)
def test_tail_factors_agree_with_chainladder(ours, theirs):
    expected = theirs.fit(RAA).tail_.to_numpy().item()
    assert parameter(rl.chain_ladder(OURS, tail=ours), "tail") == pytest.approx(expected, rel=2e-5)


def test_a_fitted_bondy_curve_agrees_with_chainladder():
    """That package goes on from the first observed factor, and not from its fitted one."""
    theirs = chainladder.TailBondy(earliest_age=24).fit(RAA)
    ratio, first = theirs.b_.to_numpy().item(), theirs.earliest_ldf_.to_numpy().item()
    found = parameter(rl.chain_ladder(OURS, tail={"curve": "bondy", "from_age": 24}), "tail")
    assert found == pytest.approx(first ** (ratio**8 / (1 - ratio)))


def test_the_errors_follow_macks_recursion():
    """Mack (1999): the tail is one more step, with its own σ and standard error."""
    plain = rl.chain_ladder(OURS)
    result = rl.chain_ladder(OURS, tail={"factor": 1.05, "sigma": 2.0, "se": 0.02})
    for rows, with_tail in (
        (plain.by_origin(), result.by_origin()),
        (plain.total(), result.total()),
    ):
        ultimate, se = column(rows, "ultimate"), column(rows, "se")
        expected = (1.05 * se) ** 2 + ultimate * 2.0**2 + (ultimate * 0.02) ** 2
        assert_allclose(column(with_tail, "se") ** 2, expected)
        assert_allclose(column(with_tail, "ultimate"), 1.05 * ultimate)


def test_the_tails_own_errors_agree_with_chainladder():
    developed = chainladder.Development(sigma_interpolation="mack").fit_transform(RAA)
    theirs = chainladder.MackChainladder().fit(chainladder.TailCurve().fit_transform(developed))
    # That package takes a fitted tail as if it were a constant.
    constant = parameter(rl.chain_ladder(OURS, tail="exponential"), "tail")[0]
    found = total(rl.chain_ladder(OURS, tail=constant))["se"]
    assert found == pytest.approx(theirs.total_mack_std_err_.to_numpy().item(), rel=1e-3)


def test_the_tail_has_its_place_in_the_one_year_cdr():
    """Two closed origins enter a one-year tail, and an open one learns from them by credibility."""
    triangle = rl.Triangle.from_cumulative([[100, 200], [300, 600], [50, np.nan]])
    result = rl.chain_ladder(triangle, tail={"factor": 1.1, "sigma": 0.5, "se": 0.03, "years": 1})
    random = np.random.default_rng(0)
    true = 1.1 + 0.03 * random.standard_normal(400_000)
    paid = 800 * true + 0.5 * 800**0.5 * random.standard_normal(400_000)
    credibility = 800 / (800 + 0.5**2 / 0.03**2)
    ultimate = paid + 100 * (1.1 + credibility * (paid / 800 - 1.1))
    assert total(result)["cdr_se"] == pytest.approx(ultimate.std(), rel=0.004)
    years = [r for r in result.table("cdr_runoff").to_pylist() if not r["line"] and not r["origin"]]
    assert sum(row["cdr_se"] ** 2 for row in years) == pytest.approx(total(result)["se"] ** 2)


def test_a_curve_is_fitted_on_true_ages():
    factor = 1 + 0.8 * 0.5 ** np.arange(7)
    factor[3] = 0.999
    triangle = rl.Triangle.from_cumulative(np.tile(np.append(1, factor.cumprod()), (3, 1)))
    expected = np.prod(1 + 0.8 * 0.5 ** np.arange(7, 107))
    assert parameter(rl.chain_ladder(triangle, tail="exponential"), "tail") == pytest.approx(
        expected
    )


def test_an_implausible_tail_warns():
    assert "tail_implausible" in codes(rl.chain_ladder(OURS, tail=1.6))
    assert "tail_implausible" not in codes(rl.chain_ladder(OURS, tail="exponential"))


@pytest.mark.parametrize("name", WITH_TAIL)
def test_every_method_pays_its_tail_out(name):
    triangle, tail = random_triangle(5, 2, 8), {"factor": 1.04, "years": 3}
    # Without any tail, these would run off what is open at the last age, which a tail replaces.
    nothing = {"factor": 1, "sigma": 0, "se": 0}
    none = nothing if name in ("case_outstanding", "fisher_lange", "claim_runoff") else None
    plain, result = fit(name, triangle, tail=none), fit(name, triangle, tail=tail)
    oldest = result.by_origin().to_pylist()[0]
    if name == "expected_loss":
        # The prior is the whole ultimate, so a tail only puts payments off.
        assert total(result)["reserve"] == pytest.approx(total(plain)["reserve"])
        assert result.payments[:, 1:, 8:11].all()
        return
    # A tail multiplies the ultimate that the method expects of the origin, which may be a prior.
    levels = parameter(result, "level")
    expected = 0.04 * (levels[0] / 1.04 if len(levels) else oldest["latest"])
    if name == "hachemeister":
        age, steps = np.arange(8, 11), parameter(rl.poisson(triangle, tail=tail), "gamma")[8:11]
        level, by_log, by_age = (parameter(result, f"coefficient_{n}")[0] for n in range(3))
        expected = steps @ (level + by_log * np.log1p(age) + by_age * age)
    # Gogol's ultimate is a weighted geometric mean, in which the prior has a little weight.
    assert oldest["reserve"] == pytest.approx(expected, rel=0.005 if name == "gogol" else 1e-6)
    flows = [r for r in result.table("cashflows").to_pylist() if not r["line"]]
    assert len(flows) == 7 + 3 + 1
    assert sum(row["payments"] for row in flows[:-1]) == pytest.approx(total(result)["reserve"])
    if rl.METHODS[name].msep == "full" and name != "bayesian_poisson_gamma":
        assert total(result)["se"] > total(plain)["se"]
        assert oldest["se"] > 0
