import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, parameter, sample, total, upper

PAID, INCURRED = sample("usaa", 1), sample("usaa", 0)


@pytest.mark.parametrize(("basis", "ultimate"), [("paid", 32_371), ("incurred", 32_688)])
def test_munich_matches_r(basis, ultimate):
    result = rl.munich_chain_ladder(
        sample("mcl", 1), incurred=sample("mcl", 0), last_sigma=0.1, basis=basis
    )
    assert total(result)["ultimate"] == pytest.approx(ultimate, abs=0.5)
    assert total(result)["latest"] == 25_525
    slopes = [parameter(result, f"{side}_lambda")[0] for side in ("paid", "incurred")]
    assert slopes == pytest.approx([0.64, 0.44], abs=0.005)  # Quarg and Mack (2004)


def literal_pic(paid, incurred, sigma, tau):
    """Conditions the joint normal of all logs on the past, under a very wide prior."""
    n = len(paid)
    variance = np.tile(np.append(sigma, tau) ** 2, n)
    covariance = np.diag(variance) + 1e3 * np.tile(np.eye(2 * n - 1), (n, n))
    rows, values, ultimates = [], [], []

    def row(origin, up_to, back_from):
        one = np.append(np.arange(n) <= up_to, -1.0 * (np.arange(n - 1) >= back_from))
        return np.kron(np.arange(n) == origin, one)

    for origin, age in np.argwhere(np.isfinite(paid)):
        rows += [row(origin, age, n)]
        values += [np.log(paid[origin, age])]
        if age < n - 1:
            # The oldest origin's incurred amounts give link ratios only.
            scale = paid[0, -1] / incurred[0, -1] if origin == 0 else 1
            rows += [row(origin, n, age)]
            values += [np.log(incurred[origin, age] * scale)]
    rows, ultimates = np.array(rows), np.array([row(origin, n, n) for origin in range(n)])
    gain = np.linalg.solve(rows @ covariance @ rows.T, rows @ covariance @ ultimates.T).T
    left = ultimates - gain @ rows
    logs = left @ covariance @ left.T
    mean = np.exp(gain @ values + logs.diagonal() / 2)
    return mean, (mean @ np.expm1(logs) @ mean) ** 0.5


def test_the_paid_incurred_chain_is_the_conditional_normal():
    result = rl.paid_incurred_chain(PAID, incurred=INCURRED)
    sigma, tau = (parameter(result, f"{side}_sigma") for side in ("paid", "incurred"))
    mean, se = literal_pic(PAID.cumulative[0], INCURRED.cumulative[0], sigma, tau)
    assert_allclose(column(result.by_origin(), "ultimate"), mean, rtol=1e-5)
    assert total(result)["se"] == pytest.approx(se, rel=1e-4)


def test_the_paid_incurred_chain_on_usaa():
    """R ChainLadder's 1,596,954 lacks an entry of the precision: see docs/validation.md."""
    found = total(rl.paid_incurred_chain(PAID, incurred=INCURRED))
    assert (found["reserve"], found["se"]) == pytest.approx((1_604_986, 111_519), abs=1)


def test_the_scale_of_the_first_incurred_column_changes_nothing():
    """Under flat priors it only moves the mean of the first incurred step."""
    doubled = INCURRED.cumulative * np.append(2, np.ones(9))
    plain, found = (
        rl.paid_incurred_chain(PAID, incurred=incurred).table()
        for incurred in (INCURRED, rl.Triangle.from_cumulative(doubled))
    )
    for name in ("reserve", "se", "cdr_se"):
        assert_allclose(column(found, name), column(plain, name), rtol=1e-8, atol=1e-6)


def test_the_paid_incurred_chains_errors_hold_on_its_own_model():
    random, lines, origins, ages = np.random.default_rng(0), 1500, 40, 4
    paid = np.cumsum(
        [5, 0.5, 0.2, 0.1]
        + [0.2, 0.05, 0.03, 0.02] * random.standard_normal((lines, origins, ages)),
        axis=2,
    )
    back = [0.1, 0.05, 0.02, 0] + [0.04, 0.04, 0.02, 0] * random.standard_normal(paid.shape)
    incurred = paid[..., -1:] - np.cumsum(back[..., ::-1], axis=2)[..., ::-1]

    def fitted(cut):
        triangles = [rl.Triangle.from_cumulative(cut(np.exp(side))) for side in (paid, incurred)]
        return rl.paid_incurred_chain(triangles[0], incurred=triangles[1]).by_line()

    now = fitted(upper)
    later = fitted(
        lambda square: np.where(np.add(*np.indices((origins, ages))) <= origins, square, np.nan)
    )
    ultimate = column(now, "ultimate")
    for outcome, error in (
        (np.exp(paid[..., -1]).sum(axis=1), "se"),
        (column(later, "ultimate"), "cdr_se"),
    ):
        standard = (outcome - ultimate) / column(now, error)
        assert abs(standard.mean()) < 0.08
        assert standard.std() == pytest.approx(1, abs=0.06)
