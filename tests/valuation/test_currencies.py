"""Several currencies in a portfolio and in a company."""

from datetime import date
from decimal import Decimal

import pytest

from tests.support.totals import company_of
from tests.support.valued import Extract, valued
from tests.support.whole_book import claims, row, total, unpaid

RATES = 'exchange_rates = "rates"'
COMPANY = '[company]\ncurrency = "EUR"\n'
MOTOR = '[portfolios.motor]\nlines = ["motor"]\ncurrency = "EUR"\n'
DAYS = ("2025-11-30", "2025-12-31")
SLOW = [2] * 10 + [8] * 10
EUROS = claims(1000, currency="EUR")
DOLLARS = claims(5000, "d", pattern=SLOW, currency="USD")


def rates(**by_currency):
    """Each currency's rates on the last days of 2025's last months."""
    days = [date(2025, 10, 31), date(2025, 11, 28), date(2025, 12, 31)]
    return [
        {"rate_date": day, "currency": currency, "rate": Decimal(str(rate))}
        for currency, values in by_currency.items()
        for day, rate in zip(days, values, strict=False)
    ]


def assert_converted_at_the_closing_rate(book, company_reserve):
    for day, rate in (("2025-11-30", 0.8), ("2025-12-31", 0.9)):
        truth = unpaid(EUROS, day) + rate * unpaid(DOLLARS, day)
        assert total(book, "reserves", day=day) == pytest.approx(truth)
        assert company_reserve(day) == pytest.approx(truth)
    steps = book.rows("SELECT step, sum(amount) AS amount FROM reserving.movements GROUP BY step")
    steps = {each["step"]: each["amount"] for each in steps}
    assert steps["exchange_rates"] == pytest.approx(0.1 * unpaid(DOLLARS, "2025-11-30"))
    assert sum(steps.values()) == pytest.approx(steps["exchange_rates"])
    for step in (
        "re_estimation",
        "actual_less_expected",
        "changed_assumptions",
        "restated_history",
    ):
        assert steps[step] == pytest.approx(0, abs=0.01), step


@pytest.mark.parametrize("grain", ["year", "quarter"])
def test_a_history_is_converted_at_the_closing_rate_and_movements_show_the_change(grain):
    settings = f'{COMPANY}{MOTOR}grain = "{grain}"'
    book = Extract(settings, EUROS + DOLLARS, DAYS, RATES, rates=rates(USD=[0.8, 0.8, 0.9]))
    assert_converted_at_the_closing_rate(
        book, lambda day: company_of(book.valued(day=day))["reserve"]
    )


def test_a_change_of_rates_is_no_part_of_an_outcome():
    payments = EUROS + claims(5000, "d", currency="USD")
    year_before = {"rate_date": date(2024, 12, 31), "currency": "USD", "rate": Decimal("0.5")}
    given = [year_before, *rates(USD=[0.8, 0.8, 0.9])]
    book = Extract(COMPANY + MOTOR, payments, ("2024-12-31", *DAYS), RATES, rates=given)
    for months in (1, 12):
        difference = total(book, "actual_vs_expected", "difference", months=months)
        assert difference == pytest.approx(0, abs=0.01)
    assert total(book, "realised_cdr", "cdr", level="line") == pytest.approx(0, abs=0.01)
    converted = total(book, "paid_by_currency", "latest * rate")
    assert converted == pytest.approx(total(book, "reserves", "latest"))


def company_of_three():
    """The settings, the payments and the rates."""
    abroad = [each | {"line": "abroad"} for each in DOLLARS]
    copy = [each | {"line": "copy"} for each in EUROS]
    others = '[portfolios.abroad]\nlines = ["abroad"]\noptions.tail = { factor = 1.0, se = 0.01 }\n'
    others += '[portfolios.copy]\nlines = ["copy"]\nin_total = false\n'
    return COMPANY + MOTOR + others, EUROS + abroad + copy, rates(USD=[0.8, 0.8, 0.9])


def assert_two_portfolios_are_converted_and_one_is_left_out(book, company):
    assert total(book, "reserves", portfolio="abroad") == pytest.approx(
        unpaid(DOLLARS, "2025-12-31")
    )
    assert (company["currency"], company["portfolios"], company["complete"]) == ("EUR", 2, True)
    expected = unpaid(EUROS, "2025-12-31") + 0.9 * unpaid(DOLLARS, "2025-12-31")
    assert company["reserve"] == company["net_reserve"] == pytest.approx(expected)
    error = total(book, "msep", "se", level="portfolio", portfolio="abroad")
    assert company["se"] == pytest.approx(0.9 * error)
    assert error > 0
    assert "'copy'" in company["note"]


def test_the_company_converts_its_portfolios_and_leaves_one_out():
    settings, payments, given = company_of_three()
    book = Extract(settings, payments, warehouse=RATES, rates=given)
    company = company_of(*map(book.valued, book.config.portfolios))
    assert_two_portfolios_are_converted_and_one_is_left_out(book, company)


def dollar_portfolio_with_a_claim_in_pounds():
    """The settings, the payments and the rates."""
    pounds = [row("big", "2025-03-01", "2025-04-01", 3000, currency="GBP")]
    parts = '[portfolios.motor.parts.large]\nexcess_over = 4000\nmethod = "no_development"\n'
    layer = '[[portfolios.motor.reinsurance]]\nkind = "excess_of_loss"\nretention = 5500'
    settings = COMPANY + MOTOR.replace("EUR", "USD") + parts + layer
    payments = claims(1000, currency="USD") + pounds
    return settings, payments, rates(USD=[0.8] * 3, GBP=[1.0, 1.0, 1.6])


def assert_thresholds_are_in_dollars(book):
    for day, excess, ceded in (("2025-11-30", 0, 0), ("2025-12-31", 2000, 500)):
        assert total(book, "reserves_by_part", "latest", day, part="large") == pytest.approx(excess)
        assert total(book, "net_reserves", "ceded_latest", day) == pytest.approx(ceded)


def test_thresholds_are_in_the_portfolios_currency_at_a_cross_rate():
    settings, payments, given = dollar_portfolio_with_a_claim_in_pounds()
    assert_thresholds_are_in_dollars(Extract(settings, payments, DAYS, RATES, rates=given))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (rates(GBP=[1] * 3), "there is no exchange rate for 'USD' on 2025-12-31"),
        (rates(USD=[1, 1]), "'USD' is stale on 2025-12-31: the newest is of 2025-11-28"),
        (rates(USD=[1, 1, 0]), "the exchange rate for 'USD' on 2025-12-31 is 0"),
        (rates(USD=[1, 1, 1]) + rates(USD=[1, 1, 2]), "'USD' has several exchange rates"),
        (None, "warehouse.exchange_rates: "),
    ],
)
def test_a_missing_or_stale_rate_blocks_only_the_portfolio_that_needs_it(given, message):
    payments = EUROS + DOLLARS + [each | {"line": "home"} for each in EUROS]
    settings = COMPANY + MOTOR + '[portfolios.home]\nlines = ["home"]'
    book = Extract(settings, payments, warehouse=RATES, **({"rates": given} if given else {}))
    assert message in book.valued("motor").failure
    assert book.valued("home").failure is None


def test_a_payment_or_a_case_reserve_without_a_currency_blocks_among_several():
    given = rates(USD=[1] * 3)
    payments = [*EUROS, *DOLLARS, row("x", "2025-01-01", "2025-02-01", 5)]
    found = valued(COMPANY + MOTOR, payments, warehouse=RATES, rates=given)
    assert "check one_currency" in found.failure

    cases = (
        "SELECT claim_id, line, accident_date, payment_date AS reserve_date, "
        "amount AS case_reserve FROM claim_payments"
    )
    source = f'{RATES}\ncase_reserves = {{ query = "{cases}" }}\ncase_reserve_rows = "levels"'
    settings = f'{COMPANY}{MOTOR}basis = "incurred"'
    found = valued(settings, EUROS + DOLLARS, warehouse=source, rates=given)
    assert "check case_other_currency" in found.failure


def book_in_dinars(named_by):
    """The settings and the payments."""
    currency = {"currency": "KWD"} if named_by == "source" else {}
    stated = 'currency = "KWD"\n' * (named_by == "configuration")
    parts = "[portfolios.motor.parts.large]\nexcess_over = 0.399"
    settings = f'[portfolios.motor]\nlines = ["motor"]\n{stated}{parts}'
    return settings, claims(0.4, pattern=[1, 26, 73], **currency)


def assert_three_decimals_are_kept(book, rows):
    doubts = book.rows("SELECT check_name FROM reserving.checks WHERE status <> 'passed'")
    assert "whole_cents" not in [each["check_name"] for each in doubts]
    paid = sum(each["amount"] for each in rows if each["payment_date"].year < 2026)
    assert total(book, "reserves", "latest") == pytest.approx(float(paid), abs=1e-9)
    assert total(book, "reserves_by_part", "latest", part="large") == pytest.approx(0.070, abs=1e-9)
    assert total(book, "reserves") == pytest.approx(unpaid(rows, "2025-12-31"))


@pytest.mark.parametrize("named_by", ["source", "configuration"])
def test_dinars_keep_their_three_decimals(named_by):
    settings, rows = book_in_dinars(named_by)
    assert_three_decimals_are_kept(valued(settings, rows), rows)
