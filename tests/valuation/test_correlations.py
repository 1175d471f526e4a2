"""Matrices of correlations between parts and between portfolios."""

import numpy as np
import pytest

import reserving_lib as rl
from tests.support.book import yearly
from tests.support.data import random_triangle, total
from tests.support.valued import Extract, configured

INCREMENTS = random_triangle(3, 3, 7).incremental.round(2)
AMOUNTS = {"rest": INCREMENTS[0], "fees": 0.5 * INCREMENTS[1], "salvage": -0.2 * INCREMENTS[2]}
PARTS = {name: {"where": {"kind": name}} for name in ("fees", "salvage")}
IMPOSSIBLE = {"rest": {"fees": 0.9, "salvage": 0.9}, "fees": {"salvage": -0.9}}


def settings(**keys):
    return {"portfolios": {"p": {"lines": ["a"], "parts": PARTS, **keys}}}


@pytest.fixture(scope="module")
def ledger():
    rows = [row | {"kind": name} for name, each in AMOUNTS.items() for row in yearly("a", each)]
    return Extract(settings(), rows)


@pytest.mark.parametrize(
    ("given", "pairs"),
    [
        (None, (0.5, -0.5, -0.5)),
        (0.5, (0.5, 0.5, 0.5)),
        (-0.4, (-0.4, -0.4, -0.4)),
        ({"salvage": {"rest": -0.8}}, (0.5, -0.8, -0.5)),
        ({"rest": {"fees": 0.1, "salvage": 0.2}, "fees": {"salvage": -0.3}}, (0.1, 0.2, -0.3)),
    ],
)
def test_parts_are_joined_pair_by_pair_and_salvage_moves_against_claims(ledger, given, pairs):
    book = ledger.valued(part_correlation=given)
    parts = book.valuation.fitted.fitted_parts
    for column in ("se", "cdr_se"):
        x, y, z = (total(parts[name].result)[column] for name in AMOUNTS)
        assert min(x, y, z) > 0
        square = x * x + y * y + z * z + 2 * np.dot(pairs, (x * y, x * z, y * z))
        assert total(book.valuation.fitted.booked)[column] == pytest.approx(square**0.5)


def test_a_part_is_salvage_only_in_the_lines_where_it_is_negative():
    def fit(increments):
        return rl.chain_ladder(rl.Triangle.from_incremental(np.array(increments)))

    parts = {"main": fit(INCREMENTS[:2]), "other": fit([AMOUNTS["fees"], AMOUNTS["salvage"]])}
    x, y, whole = (
        result.by_line()["se"].to_numpy() for result in (*parts.values(), rl.sum_of_parts(parts))
    )
    assert whole == pytest.approx(np.sqrt(x * x + y * y + np.array([1, -1]) * x * y))


@pytest.mark.parametrize(
    ("given", "named"),
    [
        (IMPOSSIBLE, "semi-definite.*'rest', 'fees'.*'salvage'"),
        (-0.6, "semi-definite.*at least -0.5"),
        ({"rest": {"fess": 0.1}}, "'fess'"),
        ({"rest": {"rest": 0.9}}, "rest.rest must be 1"),
        ({"rest": {"fees": 0.1}, "fees": {"rest": 0.2}}, "fees.rest must be the same"),
        ({"rest": {"fees": -1.2}}, "rest.fees must be a number of at least -1"),
    ],
)
def test_one_checker_refuses_for_parts_and_portfolios(given, named):
    with pytest.raises(rl.ReservingError, match=f"part_correlation.*{named}"):
        configured(settings(part_correlation=given))
    portfolios = {name: {"lines": [name]} for name in AMOUNTS}
    with pytest.raises(rl.ReservingError, match=f"company.correlation.*{named}"):
        configured({"portfolios": portfolios, "company": {"correlation": given}})


def test_a_matrix_that_its_defaults_make_impossible_blocks_the_close(ledger):
    failure = ledger.valued(part_correlation={"rest": {"salvage": 0.9}}).failure
    assert "semi-definite" in failure and "'salvage'" in failure


def test_the_net_error_is_joined_under_the_same_matrix(ledger):
    ceded = [{"kind": "quota_share", "share": 0.25}]
    book = ledger.valued(under=settings(reinsurance=ceded, part_correlation={"rest": {"fees": 0}}))
    errors = (f"SELECT se FROM reserving.{n} WHERE level = 'line'" for n in ("msep", "net_msep"))
    gross, net = map(book.value, errors)
    assert net == pytest.approx(0.75 * gross, rel=1e-4)
