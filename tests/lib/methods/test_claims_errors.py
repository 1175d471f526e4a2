"""The methods that use case reserves or the numbers of claims: stated and true errors."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import reserving_lib as rl
from tests.support.data import column, random_triangle
from tests.support.methods import fit
from tests.support.run_offs import (
    case_reserve_books,
    closing_books,
    own_severity_books,
    single_claim_books,
    trended_books,
)
from tests.support.simulated import by_line, stated_over_true

BOOKS = 1500
TREND = {"severity_trend": 0.05}
MODELS = {
    "case reserves": ("case_outstanding", case_reserve_books, {}),
    "latest three": ("case_outstanding", case_reserve_books, {"selection": {"latest": 3}}),
    "simple average": (
        "case_outstanding",
        partial(case_reserve_books, power=0),
        {"selection": {"average": "simple"}},
    ),
    "no development": ("no_development", case_reserve_books, {}),
    "own severity": ("frequency_severity", own_severity_books, {}),
    "trended severity": ("frequency_severity", partial(trended_books, trend=0.05), TREND),
    "disposal rates": ("fisher_lange", partial(closing_books, trend=0.05), TREND),
}


@pytest.mark.parametrize("model", MODELS)
def test_the_errors_are_those_of_the_simulated_model(model):
    name, simulate, options = MODELS[model]
    books = simulate(BOOKS)
    today, next_year = (books.fit(name, years_on, **options) for years_on in (0, 1))

    def by_origin(result, figure):
        return column(result.by_origin(), figure).reshape(BOOKS, -1)

    outcomes = {"se": books.paid[..., -1], "cdr_se": by_origin(next_year, "ultimate")}
    for figure, outcome in outcomes.items():
        errors = by_origin(today, "ultimate") - outcome
        ratios = [
            stated_over_true(by_line(today, figure), errors.sum(axis=1)),
            stated_over_true(by_origin(today, figure)[:, -1], errors[:, -1]),
        ]
        assert_allclose(ratios, 1, atol=0.1)


@pytest.fixture(scope="module", params=[1, 5], ids=["January", "May"])
def single_claims(request):
    return single_claim_books(400, request.param)


@pytest.mark.parametrize(
    ("name", "options", "at_most"),
    [
        ("no_development", {}, 1.1),
        ("frequency_severity", {}, 1.1),
        ("frequency_severity", {"severity_trend": 0}, 1.1),
        ("fisher_lange", {}, 1.1),
        # A known limit, which docs/claims-methods.md states: its error is too large here.
        ("case_outstanding", {}, 1.25),
    ],
)
@pytest.mark.slow
def test_the_errors_within_a_year_on_single_claims(name, options, at_most, single_claims):
    inputs, truth = single_claims
    result = rl.book(method=name, options=options, **inputs)
    reserves = by_line(result, "reserve")
    assert 0.9 < stated_over_true(by_line(result, "se"), reserves - truth) < at_most
    if name != "no_development":
        assert reserves.mean() == pytest.approx(truth.mean(), rel=0.01)


@pytest.mark.parametrize("first_age", [12, 5])
@pytest.mark.parametrize(
    "options", [{}, {"selection": {"latest": 4, "average": "simple"}}, {"inflation": {"rate": 0.1}}]
)
def test_with_constant_numbers_of_claims_the_errors_are_macks(first_age, options):
    paid = replace(random_triangle(3, 2, 8), calendar=rl.Calendar(first_age=first_age))
    counts = rl.Counts(replace(paid, cumulative=0 * paid.cumulative + 70))
    ours = rl.frequency_severity(paid, counts=counts, **options)
    macks = rl.chain_ladder(paid, **options)
    for table, figures in (
        ("reserves", ("reserve", "process_se", "estimation_se", "cdr_se")),
        ("cashflows", ("payments", "se")),
        ("cdr_runoff", ("cdr_se",)),
    ):
        for figure in figures:
            found, expected = (column(result.table(table), figure) for result in (ours, macks))
            assert_allclose(found, expected, rtol=1e-8, atol=1e-5)


@pytest.mark.parametrize("tail", [None, 1.05])
def test_the_years_add_up_to_the_whole_error(tail):
    """As they must where the estimates are the best linear ones, and the years uncorrelated."""
    result = fit("case_outstanding", random_triangle(2, 1, 7), tail=tail)
    years = [r for r in result.table("cdr_runoff").to_pylist() if not (r["line"] or r["origin"])]
    whole = by_line(result, "se")[0]
    assert np.sqrt(sum(row["cdr_se"] ** 2 for row in years)) == pytest.approx(whole, rel=1e-6)
