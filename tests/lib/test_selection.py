from datetime import date

import chainladder
import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import codes, column, random_triangle, sample, total
from tests.support.methods import fit
from tests.support.rereserving import matched_normals, ultimate_by_line

RAA = chainladder.load_sample("raa")
OURS = rl.Triangle.from_chainladder(RAA)


def factors(result):
    return column(result.table("factors"), "factor")[:9]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"average": "simple"}, {"average": "simple"}),
        ({"average": "regression"}, {"average": "regression"}),
        ({"latest": 3}, {"n_periods": 3}),
        ({"latest": 5, "average": "simple"}, {"n_periods": 5, "average": "simple"}),
        ({"drop_high": True}, {"drop_high": True}),
        ({"drop_low": 2}, {"drop_low": 2}),
        ({"drop_high": 1, "drop_low": 1}, {"drop_high": 1, "drop_low": 1}),
        ({"drop_high": 1, "latest": 4}, {"drop_high": 1, "n_periods": 4}),
        ({"exclude": [{"origin": 1982, "age": 12}]}, {"drop": ("1982", 12)}),
        # That package names a diagonal by the year that its steps start from.
        ({"exclude": [{"diagonal": 1987}]}, {"drop_valuation": "1986"}),
        (
            {"exclude": [{"origin": 1984}]},
            {"drop": [("1984", age) for age in range(12, 84, 12)]},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_factors_agree_with_chainladder(ours, theirs):
    expected = chainladder.Development(**theirs).fit(RAA).ldf_.values.ravel()
    assert_allclose(factors(rl.chain_ladder(OURS, selection=ours)), expected)


@pytest.mark.parametrize("average", ["simple", "regression"])
def test_errors_of_other_averages_agree_with_chainladder(average):
    developed = chainladder.Development(average=average, sigma_interpolation="mack")
    expected = chainladder.MackChainladder().fit(developed.fit_transform(RAA))
    found = total(rl.chain_ladder(OURS, selection={"average": average}))["se"]
    assert found == pytest.approx(expected.total_mack_std_err_.to_numpy().item())


def test_the_error_without_the_highest_matches_r():
    selection = {"drop_high": True, "sigma_from": "kept"}
    found = total(rl.chain_ladder(sample("genins"), selection=selection))
    assert found["se"] == pytest.approx(1_870_474, abs=0.5)


def test_the_steps_apply_in_the_documented_order():
    ratios = np.array([9, 1.2, 1.4, 8, 3, 1.6])
    triangle = rl.Triangle.from_cumulative(np.c_[np.ones(7), np.append(ratios, np.nan)])
    selection = {"exclude": [{"origin": 3}], "latest": 5, "drop_high": 1}
    result = rl.chain_ladder(triangle, selection=selection)
    assert factors(result)[0] == pytest.approx(1.4)
    assert result.table("residuals")["selected"].to_pylist() == [0, 1, 1, 0, 0, 1]
    by_hand = rl.chain_ladder(triangle, selection=selection | {"factors": {"12": 2.0}})
    assert total(by_hand)["reserve"] == pytest.approx(1)


def test_a_selection_holds_from_its_date_and_is_recorded():
    later = rl.Selection(latest=3, since=date(1991, 12, 31), comment="new claims system")
    now = rl.Selection(latest=5, since=date(1990, 12, 31), comment="faster settlement")
    result = rl.chain_ladder(OURS, selection=[later, now])
    assert total(result) == total(rl.chain_ladder(OURS, selection={"latest": 5}))
    (note,) = (n for n in result.table("notes").to_pylist() if n["code"] == "selection")
    assert "faster settlement" in note["message"]


@pytest.mark.parametrize("name", sorted(set(rl.METHODS) - {"additive", "bayesian_poisson_gamma"}))
def test_every_method_with_link_ratios_follows_an_exclusion(name):
    triangle, selection = random_triangle(3, 1, 8), {"exclude": [{"origin": 2, "age": 24}]}
    options = {"additive_lines": []} if name == "combined" else {}
    chosen = fit(name, triangle, selection=selection, **options)
    assert "ratio_excluded" in codes(chosen)
    assert total(chosen)["reserve"] != total(fit(name, triangle, **options))["reserve"]


@pytest.mark.parametrize(
    "selection", [{"latest": 3}, {"average": "simple"}, {"exclude": [{"origin": 1}]}]
)
def test_the_cdr_follows_the_selection(selection):
    """Against re-reserving after a simulated diagonal, with true factors around the estimates."""
    triangle = random_triangle(4, 1, 8, 6)
    result, values = rl.chain_ladder(triangle, selection=selection), triangle.cumulative[0]
    factor, sigma = (column(result.table("factors"), name) for name in ("factor", "sigma"))
    power = 1.0 if "average" in selection else 0.5
    before, after = [], []
    for normals in matched_normals(200, (8, 5)) * 0.01:
        # The whole triangle is redrawn around its factors, so that estimation error enters.
        base = np.nan_to_num(values)
        for age in range(5):
            seen = np.isfinite(values[:, age + 1])
            base[~seen, age + 1] = base[~seen, age] * factor[age]
        ratio = base[:, 1:] / base[:, :-1] + sigma[:5] * base[:, :-1] ** (power - 1) * normals
        for ultimates, diagonals in ((before, 8), (after, 9)):
            known = np.add(*np.indices((8, 5))) + 1 < diagonals
            used = known & (np.arange(8) != 1)[:, None] if "exclude" in selection else known
            if "latest" in selection:
                used = known & (np.cumsum(known[::-1], axis=0)[::-1] <= 3)
            weight = base[:, :-1] ** (2 - 2 * power) * used
            centred = ratio - base[:, 1:] / base[:, :-1] + factor[:5]
            estimate = (weight * centred).sum(axis=0) / weight.sum(axis=0)
            future = np.isnan(values[:, 1:])
            steps = np.where(future, np.where(known, centred, estimate), 1.0)
            ultimates.append((np.nanmax(values, axis=1) * steps.prod(axis=1)).sum())
    assert np.mean(before) == pytest.approx(ultimate_by_line(result)[0], rel=1e-6)
    simulated = np.std(np.subtract(before, after)) * 100
    assert total(result)["cdr_se"] == pytest.approx(simulated, rel=0.002)


def test_a_wrong_selection_is_refused_by_name():
    with pytest.raises(rl.ReservingError, match="unknown origin '1892'"):
        rl.chain_ladder(OURS, selection={"exclude": [{"origin": 1892}]})
    with pytest.raises(rl.ReservingError, match="no step leads on from 1 months"):
        rl.chain_ladder(OURS, selection={"factors": {"1": 2}})
