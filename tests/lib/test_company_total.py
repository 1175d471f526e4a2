"""The total over portfolios, against figures worked out by hand."""

import pytest

from reserving_lib._movements.company import company_total
from reserving_lib._movements.totals import totals_by
from reserving_lib._terms.terms import Company

TABLES = {
    "reserves": [
        {"portfolio": "home", "line": "a", "origin": "2024", "latest": 10.0, "reserve": 40.0},
        {"portfolio": "home", "line": "a", "origin": "2025", "latest": 5.0, "reserve": 60.0},
        {"portfolio": "abroad", "line": "b", "origin": "2025", "latest": 8.0, "reserve": 400.0},
    ],
    "msep": [
        {"portfolio": "home", "line": "a", "origin": "2025", "se": 2.0},
        {"portfolio": "home", "line": "a", "origin": None, "se": 2.5},
        {"portfolio": "home", "line": None, "origin": None, "se": 3.0},
        {"portfolio": "abroad", "line": None, "origin": None, "se": 8.0},
    ],
    "net_reserves": [{"portfolio": "abroad", "line": "b", "origin": "2025", "reserve": 300.0}],
    "net_msep": [{"portfolio": "abroad", "line": None, "origin": None, "se": 4.0}],
    "exchange_rates": [
        {"portfolio": "abroad", "currency": "CHF", "company_currency": "EUR", "rate": 0.5}
    ],
}
CURRENCIES = {"home": "EUR", "abroad": "CHF"}
BOTH = {"home": True, "abroad": True}


def rows_of(name):
    return TABLES.get(name, [])


def test_amounts_are_summed_and_errors_are_taken_from_their_own_level():
    for place, reserve, se in (
        ({"portfolio": "home"}, 100, 3),
        ({"portfolio": "home", "line": "a"}, 100, 2.5),
        ({"portfolio": "home", "line": "a", "origin": "2025"}, 60, 2),
    ):
        total = totals_by(list(place), rows_of)[tuple(place.values())]
        assert (total["reserve"], total["se"], total["cdr_se"]) == (reserve, se, None)
        assert (total["net_reserve"], total["net_se"], total["cedes"]) == (reserve, se, False)


@pytest.mark.parametrize(("correlation", "se"), [(0, 5), (0.5, 37**0.5), (1, 7)])
def test_portfolios_are_translated_and_joined(correlation, se):
    company = Company(correlation=correlation, currency="EUR")
    made = company_total(company, BOTH, CURRENCIES, rows_of)
    (total,) = made.totals
    assert (total["latest"], total["reserve"], total["net_reserve"]) == (19, 300, 250)
    assert total["se"] == pytest.approx(se)
    assert total["net_se"] == pytest.approx((9 + 4 + 2 * correlation * 3 * 2) ** 0.5)
    assert total["complete"]
    assert [(row["currency"], row["rate"]) for row in made.portfolios] == [("EUR", 0.5), ("EUR", 1)]


@pytest.mark.parametrize(("currency", "complete"), [(None, True), ("USD", False)])
def test_without_a_rate_each_currency_has_its_total(currency, complete):
    totals = company_total(Company(currency=currency), BOTH, CURRENCIES, rows_of).totals
    assert {row["currency"]: row["reserve"] for row in totals} == {"EUR": 100, "CHF": 400}
    assert {row["complete"] for row in totals} == {complete}


@pytest.mark.parametrize("counts", [True, False])
def test_only_a_portfolio_that_counts_is_added_or_missed(counts):
    in_total = {"home": True, "abroad": False, "unpublished": counts}
    (total,) = company_total(Company(currency="EUR"), in_total, CURRENCIES, rows_of).totals
    assert (total["reserve"], total["portfolios"], total["complete"]) == (100, 1, not counts)
