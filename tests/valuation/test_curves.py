"""Each currency is discounted on its own curve."""

from datetime import date
from decimal import Decimal

import numpy as np
import pytest

from reserving_lib import ReservingError
from tests.support.valued import Extract
from tests.support.whole_book import claims, total

NOVEMBER, DECEMBER = DAYS = ("2025-11-30", "2025-12-31")
SOURCES = 'exchange_rates = "rates"\nyield_curve = "curves"'
DOLLAR = 0.8
RATES = [
    {"rate_date": date(2025, month, 28), "currency": "USD", "rate": Decimal(str(DOLLAR))}
    for month in (10, 11, 12)
]
# Flat, in per cent. Only the dollar's moves.
CURVES = {NOVEMBER: {"EUR": 2, "USD": 5}, DECEMBER: {"EUR": 2, "USD": 8}}
SLOW = [2] * 10 + [8] * 10
MOTOR = claims(1000, currency="EUR") + claims(3000, "d", currency="USD")
MARINE = claims(5000, "m", pattern=SLOW, currency="USD", line="marine")
PAYMENTS = MOTOR + MARINE


def extract(currencies=("EUR", "USD"), payments=PAYMENTS, named=True, **keys):
    curves = [
        {"curve_date": date.fromisoformat(day), "maturity": 1, "rate": Decimal(rate) / 100}
        | ({"currency": currency} if named else {})
        for day, rates in CURVES.items()
        for currency, rate in rates.items()
        if currency in currencies
    ]
    lines = sorted({each["line"] for each in payments})
    portfolio = {"lines": lines, "currency": "EUR", "grain": "quarter"} | keys
    settings = {"company": {"currency": "EUR"}, "portfolios": {"own": portfolio}}
    return Extract(settings, payments, DAYS, SOURCES, rates=RATES, curves=curves)


@pytest.fixture(scope="module")
def both():
    return extract(reinsurance=[{"kind": "quota_share", "share": 0.25}])


def present_value(rates, day=DECEMBER, payments=PAYMENTS, years_on=0.0):
    """Payment by payment, each from the middle of its quarter."""
    day, value = date.fromisoformat(day), 0.0
    for each in payments:
        paid = each["payment_date"]
        if each["accident_date"] <= day < paid:
            months = 12 * (paid.year - day.year) + paid.month - day.month
            years = ((months - 1) // 3 + 0.5) / 4 - years_on
            amount = float(each["amount"]) * (DOLLAR if each["currency"] == "USD" else 1)
            value += amount / (1 + rates[each["currency"]] / 100) ** years
    return value


def discounted(book, view="discounted", level="portfolio", **place):
    return total(book, view, "discounted_reserve", level=level, **place)


def doubt(book):
    (row,) = book.rows("SELECT * FROM reserving.checks WHERE check_name = 'yield_curve_current'")
    return row["detail"] if row["status"] == "warning" else None


def test_present_values_are_the_sum_over_the_payments_each_on_its_currencys_curve(both):
    closed, truth = both.valued(), present_value(CURVES[DECEMBER])
    assert discounted(closed) == pytest.approx(truth)
    of_marine = present_value(CURVES[DECEMBER], payments=MARINE)
    assert discounted(closed, level="line", line="marine") == pytest.approx(of_marine)
    assert discounted(closed, "net_discounted") == pytest.approx(0.75 * truth)
    assert total(closed, "liabilities", "gross_discounted") == pytest.approx(truth)
    assert total(closed, "liabilities", "ceded_discounted") == pytest.approx(0.25 * truth)
    assert total(closed, "cashflows_by_currency", "payments") == pytest.approx(
        total(closed, "reserves")
    )
    assert doubt(closed) is None


def test_a_spread_is_added_to_every_curve_and_discount_rates_keeps_one_row_to_a_maturity(both):
    closed = both.valued(discount_spread=0.01)
    assert discounted(closed) == pytest.approx(present_value({"EUR": 3, "USD": 9}))
    query = "SELECT currency, round(rate, 9) AS rate, spread FROM reserving.{} ORDER BY 1"
    euro, dollar = (
        {"currency": currency, "rate": rate, "spread": 0.01}
        for currency, rate in (("EUR", 0.03), ("USD", 0.09))
    )
    assert closed.rows(query.format("discount_rates")) == [euro]
    assert closed.rows(query.format("discount_rates_by_currency")) == [euro, dollar]


def test_a_new_spread_is_a_change_of_rates_and_no_changed_assumption(both):
    closed = both.valued(discount_spread=0.01).since(both.valued(day=NOVEMBER))
    change = present_value({"EUR": 3, "USD": 9}) - present_value(CURVES[NOVEMBER])
    steps = "discounted_movements", "amount"
    assert total(closed, *steps, step="change_of_rates") == pytest.approx(change)
    assert total(closed, *steps, step="changed_assumptions") == pytest.approx(0, abs=1e-6)


def test_each_currency_unwinds_and_is_revalued_at_its_own_rates(both):
    closed, old = both.valued(), CURVES[NOVEMBER]
    opening, closing = present_value(old, NOVEMBER), present_value(CURVES[DECEMBER])
    unwound = present_value(old, NOVEMBER, years_on=1 / 12)
    steps = "discounted_movements", "amount"
    assert total(closed, *steps, step="unwinding") == pytest.approx(unwound - opening)
    assert total(closed, *steps, step="change_of_rates") == pytest.approx(
        closing - present_value(old)
    )
    assert total(closed, *steps) == pytest.approx(closing - opening)


def test_a_lines_risk_margin_is_discounted_in_its_currency():
    random = np.random.default_rng(1)
    noisy = [
        each | {"amount": round(each["amount"] * Decimal(random.uniform(0.5, 1.5)), 2)}
        for each in PAYMENTS
    ]
    closed = extract(payments=noisy).valued()
    errors = closed.table("cdr_runoff").to_pylist()
    errors = [row["cdr_se"] for row in errors if (row["line"], row["level"]) == ("marine", "line")]
    capital = total(closed, "risk", "reserve_risk", line="marine") * np.array(errors) / errors[0]
    margin = sum(0.06 * held / 1.08**year for year, held in enumerate(capital, 1))
    assert total(closed, "risk", "risk_margin", line="marine") == pytest.approx(margin)


@pytest.mark.parametrize("named", [True, False])
def test_a_missing_curve_is_named_with_the_reserve_that_rests_on_another(named):
    closed = extract(["EUR"], named=named).valued()
    assert discounted(closed) == pytest.approx(present_value({"EUR": 2, "USD": 2}))
    dollars = present_value({"USD": 0}, payments=[p for p in PAYMENTS if p["currency"] == "USD"])
    assert f"USD ({dollars:,.0f} EUR)" in doubt(closed)
    used = "SELECT curve_currency FROM reserving.discount_rates_by_currency WHERE currency = 'USD'"
    assert closed.value(used) == "EUR"


def test_the_portfolios_own_curve_is_needed_only_for_a_reserve_in_its_currency():
    closed = extract(["USD"]).valued()
    assert not closed.table("discounted").num_rows
    assert "EUR" in doubt(closed)
    closed = extract(["USD"], MARINE).valued()
    assert discounted(closed) == pytest.approx(present_value({"USD": 8}, payments=MARINE))
    assert doubt(closed) is None


def test_a_shift_moves_every_curve_or_one(both):
    discounting, years = both.valued().valuation.discounting, np.array([2.0])
    for currency, euro, dollar in ((None, 1.03, 1.09), ("USD", 1.02, 1.09)):
        shifted = discounting.shifted(0.01, currency)
        assert shifted.factors_in(None, years) == pytest.approx([euro**-2])
        assert shifted.factors_at(["marine"], [None], years)[0] == pytest.approx([dollar**-2])
    assert (discounting.shifted(0.0).factors(years) == discounting.factors(years)).all()
    with pytest.raises(ReservingError, match="GBP"):
        discounting.shifted(0.01, "GBP")


def test_a_spread_without_any_curve_is_not_ignored():
    portfolio = {"lines": ["motor"], "discount_spread": 0.01}
    closed = Extract({"portfolios": {"own": portfolio}}, claims(1000)).valued()
    assert "discount_spread" in doubt(closed)
