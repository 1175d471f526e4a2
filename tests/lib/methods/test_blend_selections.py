"""The errors of `blend` under selections, on a line that pays all within two years."""

from dataclasses import replace

import numpy as np
import pytest

import reserving_lib as rl
from tests.support.data import codes, column, total, upper
from tests.support.simulated import by_line, known, mack_squares, stated_over_true

SELECTIONS = [
    {"latest": 5},
    {"latest": 3},
    {"latest": 1},
    {"drop_high": 1, "drop_low": 1},
    {"exclude": [{"origin": 2000}]},
    {"exclude": [{"origin": 2006, "age": 12}]},
    {"average": "simple"},
    {"average": "regression"},
    {"factors": {12: 1.2}},
]
SQUARES = mack_squares(600, [1.2] + [1] * 6, [4] + [0] * 6, origins=8)
ONE = known(SQUARES[:1])


def stated_over_simulated(selection):
    paid = rl.Triangle.from_cumulative(upper(SQUARES), origins=range(2000, 2008))
    result = rl.blend(paid, independent=True, selection=selection)
    miss = by_line(result, "ultimate") - SQUARES[..., -1].sum(axis=1)
    return stated_over_true(by_line(result, "se"), miss)


@pytest.mark.parametrize("selection", SELECTIONS, ids=str)
def test_a_selection_changes_the_error_as_it_changes_the_true_one(selection):
    """The market's shocks are not in this simulation, so both errors are wider than the true."""
    ratio = stated_over_simulated(selection) / stated_over_simulated(None)
    assert ratio == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("selection", [None, {"latest": 3}, {"drop_high": 1}], ids=str)
def test_settled_origins_have_no_error(selection):
    errors = column(rl.blend(ONE, selection=selection).by_origin(), "se")
    assert not errors[:-1].any()
    assert errors[-1] > 0


def test_an_old_origin_with_a_case_reserve_keeps_its_error():
    case = np.zeros(ONE.cumulative.shape)
    case[0, 4] = 500
    incurred = replace(ONE, cumulative=ONE.cumulative + case)
    errors = column(rl.blend(ONE, incurred).by_origin(), "se")
    assert np.flatnonzero(errors[:-1] > 1e-6).tolist() == [4]


def test_a_sparse_line_is_never_taken_as_settled():
    amounts = ONE.cumulative.copy()
    amounts[0, [2, 5]] *= 0
    assert column(rl.blend(replace(ONE, cumulative=amounts)).by_origin(), "se")[1:].all()


def test_a_small_factor_by_hand_at_a_settled_age_adds_a_small_error():
    plain, moved = (
        total(rl.blend(ONE, selection=s))["se"] for s in (None, {"factors": {60: 1.001}})
    )
    assert plain < moved < 1.15 * plain


def test_dropped_link_ratios_count_for_the_noise_unless_it_is_from_those_kept():
    dropping = {"drop_high": 1, "drop_low": 1}
    from_all, from_kept = (
        by_line(rl.blend(known(SQUARES), independent=True, selection=dropping | s), "se").mean()
        for s in ({}, {"sigma_from": "kept"})
    )
    assert from_kept < 0.9 * from_all


def test_an_age_that_is_left_without_a_link_ratio_warns_and_has_the_error_of_what_is_left_out():
    amounts = ONE.cumulative.copy()
    amounts[0, 0, -1] *= 1.1
    selection = {"exclude": [{"origin": ONE.origins[0]}]}
    result = rl.blend(replace(ONE, cumulative=amounts), selection=selection)
    second = result.by_origin().to_pylist()[1]
    assert "no_ratio_selected" in codes(result)
    assert second["reserve"] == pytest.approx(0)
    assert second["se"] == pytest.approx(0.1 * second["latest"], rel=0.15)
