import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, upper

PAID, REPORTED = np.array([0.3, 0.2, 0.2, 0.2, 0.1]), np.array([0.9, 0.1, 0, 0, 0])


def book(ultimates, shares):
    return rl.chain_ladder(rl.Triangle.from_incremental(upper(np.outer(ultimates, shares))))


def test_example_a5_of_the_lecture_notes():
    rows = rl.ulae(book(np.full(5, 1000), PAID), paid_to_paid=0.1, reporting=REPORTED.cumsum())
    assert_allclose(column(rows, "ulae_reserve")[:5], [0, 5, 15, 25, 40], atol=1e-9)
    assert_allclose(column(rows, "ulae_ultimate")[:5], 100)


def test_the_growth_correction_recovers_the_true_cost():
    ultimates = 1000 * 1.2 ** np.arange(5)
    costs = 0.1 * np.outer(ultimates, (PAID + REPORTED) / 2)
    observed = np.trace(costs[::-1]) / (ultimates[::-1] @ PAID)
    true = costs.sum() - np.nansum(upper(costs))
    options = {"paid_to_paid": observed, "reporting": book(ultimates, REPORTED)}
    assert column(rl.ulae(book(ultimates, PAID), **options), "ulae_reserve")[-1] == pytest.approx(
        true
    )
    blind = rl.ulae(book(ultimates, PAID), growth_correction=False, **options)
    assert column(blind, "ulae_reserve")[-1] > 1.05 * true
