"""Each method's entry in the table, held against what its function does."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from reserving_lib._development.counts import NoClosedCounts
from reserving_lib._methods.declaration import Declaration, Held
from reserving_lib._methods.table import declared
from tests.support.data import random_triangle
from tests.support.methods import counts_for, fit

PAID = random_triangle(3)
SELECTIONS = {"average": {"average": "simple"}, "factors": {"factors": {24: 1.3}}}


def test_a_method_must_say_how_it_is_held():
    with pytest.raises(TypeError, match="held"):
        Declaration(rl.METHODS["chain_ladder"], selects=())


@pytest.mark.parametrize("name", rl.METHODS)
def test_a_result_has_the_name_under_which_its_method_is_declared(name):
    assert fit(name, PAID).method == name


@pytest.mark.parametrize("field", SELECTIONS)
@pytest.mark.parametrize("name", rl.METHODS)
def test_a_method_refuses_just_the_selections_that_it_does_not_declare(name, field):
    if field in declared(name).selects:
        assert fit(name, PAID, selection=SELECTIONS[field]).method == name
    else:
        with pytest.raises(rl.ReservingError, match="selection"):
            fit(name, PAID, selection=SELECTIONS[field])


@pytest.mark.parametrize("name", [name for name, method in rl.METHODS.items() if method.counts])
def test_a_method_needs_closed_claims_just_if_it_declares_them(name):
    reported = replace(counts_for(PAID), closed=None)
    function = rl.METHODS[name].function
    if declared(name).closed_counts:
        with pytest.raises(NoClosedCounts, match=r"as counts\.closed$") as raised:
            function(PAID, counts=reported)
        assert raised.value.need == f"{name} needs the numbers of closed claims"
    else:
        assert function(PAID, counts=reported).method == name


@pytest.mark.parametrize("name", [n for n in rl.METHODS if declared(n).held is Held.BY_PRIOR])
def test_an_ultimate_that_rests_on_the_prior_alone_ignores_what_is_paid(name):
    exposure = rl.Exposure(prior_ultimate=[[1e6] * 7] * 2)
    function = rl.METHODS[name].function
    for paid in (PAID, random_triangle(4)):
        assert_allclose(function(paid, exposure=exposure).by_origin()["ultimate"], 1e6)
