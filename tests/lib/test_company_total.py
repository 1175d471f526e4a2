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


def test_a_matrix_names_its_pairs_in_either_order():
    company = Company(correlation={"home": {"abroad": -0.25}}, currency="EUR")
    (total,) = company_total(company, BOTH, CURRENCIES, rows_of).totals
    assert total["se"] == pytest.approx((9 + 16 - 2 * 0.25 * 3 * 4) ** 0.5)
    assert (total["se_independent"], total["se_dependent"], total["correlation"]) == (5, 7, None)


def test_net_values_and_margins_are_the_gross_ones_only_where_nothing_is_ceded():
    def rows(column, **amounts):
        return [{"portfolio": name, column: amount} for name, amount in amounts.items()]

    tables = TABLES | {
        "discounted": rows("discounted_reserve", home=90.0, abroad=360.0),
        "net_discounted": rows("discounted_reserve", abroad=280.0),
        "risk": rows("risk_margin", home=6.0, abroad=40.0),
        "net_risk": rows("risk_margin", abroad=16.0),
    }
    company = Company(correlation=0, currency="EUR")
    (total,) = company_total(company, BOTH, CURRENCIES, lambda name: tables.get(name, [])).totals
    assert (total["discounted_reserve"], total["net_discounted_reserve"]) == (270, 230)
    assert total["net_risk_margin"] == pytest.approx(10)
