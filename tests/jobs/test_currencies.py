"""Several currencies in a portfolio and in a company."""

from datetime import date
from decimal import Decimal

import pytest

from tests.support.whole_book import claims, put, row, total, unpaid

RATES = 'exchange_rates = "rates"'
COMPANY = '[company]\ncurrency = "EUR"\n'
MOTOR = '[portfolios.motor]\nlines = ["motor"]\ncurrency = "EUR"\n'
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


@pytest.mark.parametrize("grain", ["year", "quarter"])
def test_a_history_is_converted_at_the_closing_rate_and_movements_show_the_change(book, grain):
    put(book, "claim_payments", EUROS + DOLLARS)
    put(book, "rates", rates(USD=[0.8, 0.8, 0.9]))
    book.configure(f'{COMPANY}{MOTOR}grain = "{grain}"', RATES)
    done = book.run("backfill", "--from", "2025-11-30", "--to", "2025-12-31")
    assert done.status == 0, done.err
    for day, rate in (("2025-11-30", 0.8), ("2025-12-31", 0.9)):
        truth = unpaid(EUROS, day) + rate * unpaid(DOLLARS, day)
        assert total(book, "reserves", day=day) == pytest.approx(truth)
        assert total(book, "company", day=day) == pytest.approx(truth)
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
    paid = total(book, "reserves", "latest", "2025-12-31")
    assert int(total(book, "runs", "paid_cents", "2025-12-31")) == round(100 * paid)


def test_a_change_of_rates_is_no_part_of_an_outcome(embedded):
    put(embedded, "claim_payments", EUROS + claims(5000, "d", currency="USD"))
    year_before = {"rate_date": date(2024, 12, 31), "currency": "USD", "rate": Decimal("0.5")}
    put(embedded, "rates", [year_before, *rates(USD=[0.8, 0.8, 0.9])])
    embedded.configure(COMPANY + MOTOR, RATES)
    for day in ("2024-12-31", "2025-11-30", "2025-12-31"):
        embedded.close(day)
    for months in (1, 12):
        difference = total(embedded, "actual_vs_expected", "difference", months=months)
        assert difference == pytest.approx(0, abs=0.01)
    assert total(embedded, "realised_cdr", "cdr", level="line") == pytest.approx(0, abs=0.01)
    converted = total(embedded, "paid_by_currency", "latest * rate")
    assert converted == pytest.approx(total(embedded, "reserves", "latest"))


def test_the_company_converts_its_portfolios_and_leaves_one_out(embedded):
    abroad = [each | {"line": "abroad"} for each in DOLLARS]
    copy = [each | {"line": "copy"} for each in EUROS]
    put(embedded, "claim_payments", EUROS + abroad + copy)
    put(embedded, "rates", rates(USD=[0.8, 0.8, 0.9]))
    others = '[portfolios.abroad]\nlines = ["abroad"]\noptions.tail = { factor = 1.0, se = 0.01 }\n'
    others += '[portfolios.copy]\nlines = ["copy"]\nin_total = false\n'
    embedded.configure(COMPANY + MOTOR + others, RATES)
    embedded.close()
    assert total(embedded, "reserves", portfolio="abroad") == pytest.approx(
        unpaid(abroad, "2025-12-31")
    )
    (company,) = embedded.rows("SELECT * FROM reserving.company")
    assert (company["currency"], company["portfolios"], company["complete"]) == ("EUR", 2, True)
    expected = unpaid(EUROS, "2025-12-31") + 0.9 * unpaid(abroad, "2025-12-31")
    assert company["reserve"] == company["net_reserve"] == pytest.approx(expected)
    error = total(embedded, "msep", "se", level="portfolio", portfolio="abroad")
    assert company["se"] == pytest.approx(0.9 * error)
    assert error > 0
    assert "'copy'" in company["note"]


def test_thresholds_are_in_the_portfolios_currency_at_a_cross_rate(book):
    pounds = [row("big", "2025-03-01", "2025-04-01", 3000, currency="GBP")]
    put(book, "claim_payments", claims(1000, currency="USD") + pounds)
    put(book, "rates", rates(USD=[0.8] * 3, GBP=[1.0, 1.0, 1.6]))
    parts = '[portfolios.motor.parts.large]\nexcess_over = 4000\nmethod = "no_development"\n'
    layer = '[[portfolios.motor.reinsurance]]\nkind = "excess_of_loss"\nretention = 5500'
    book.configure(COMPANY + MOTOR.replace("EUR", "USD") + parts + layer, RATES)
    assert book.run("backfill", "--from", "2025-11-30", "--to", "2025-12-31").status == 0
    for day, excess, ceded in (("2025-11-30", 0, 0), ("2025-12-31", 2000, 500)):
        assert total(book, "reserves_by_part", "latest", day, part="large") == pytest.approx(excess)
        assert total(book, "net_reserves", "ceded_latest", day) == pytest.approx(ceded)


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
def test_a_missing_or_stale_rate_blocks_only_the_portfolio_that_needs_it(embedded, given, message):
    put(embedded, "claim_payments", EUROS + DOLLARS + [each | {"line": "home"} for each in EUROS])
    if given:
        put(embedded, "rates", given)
    embedded.configure(COMPANY + MOTOR + '[portfolios.home]\nlines = ["home"]', RATES)
    assert message in embedded.close(status=1).err
    assert embedded.rows("SELECT DISTINCT portfolio FROM reserving.reserves") == [
        {"portfolio": "home"}
    ]


def test_a_payment_or_a_case_reserve_without_a_currency_blocks_among_several(embedded):
    put(embedded, "rates", rates(USD=[1] * 3))
    put(embedded, "claim_payments", [*EUROS, *DOLLARS, row("x", "2025-01-01", "2025-02-01", 5)])
    embedded.configure(COMPANY + MOTOR, RATES)
    assert "check one_currency" in embedded.close(status=1).err

    put(embedded, "claim_payments", EUROS + DOLLARS)
    cases = (
        "SELECT claim_id, line, accident_date, payment_date AS reserve_date, "
        "amount AS case_reserve FROM claim_payments"
    )
    source = f'{RATES}\ncase_reserves = {{ query = "{cases}" }}\ncase_reserve_rows = "levels"'
    embedded.configure(f'{COMPANY}{MOTOR}basis = "incurred"', source)
    assert "check case_other_currency" in embedded.close(status=1).err


def test_the_quarantines_limit_is_in_the_portfolios_currency(embedded):
    faulty = row("x", "2025-03-01", "2025-02-01", 40_000, currency="JPY")
    put(embedded, "claim_payments", [*EUROS, *claims(100_000, "y", currency="JPY"), faulty])
    put(embedded, "rates", rates(JPY=[0.006] * 3))
    embedded.configure(f"{COMPANY}{MOTOR}[checks]\nquarantine.amount = 250", RATES)
    embedded.close()
    assert embedded.rows("SELECT amount, currency FROM reserving.quarantine") == [
        {"amount": 40_000, "currency": "JPY"}
    ]


@pytest.mark.parametrize("named_by", ["source", "configuration"])
def test_dinars_keep_their_three_decimals(book, named_by):
    currency = {"currency": "KWD"} if named_by == "source" else {}
    rows = claims(0.4, pattern=[1, 26, 73], **currency)
    put(book, "claim_payments", rows)
    stated = 'currency = "KWD"\n' * (named_by == "configuration")
    parts = "[portfolios.motor.parts.large]\nexcess_over = 0.399"
    book.configure(f'[portfolios.motor]\nlines = ["motor"]\n{stated}{parts}')
    assert "whole_cents" not in book.close().err
    paid = sum(each["amount"] for each in rows if each["payment_date"].year < 2026)
    assert total(book, "reserves", "latest") == pytest.approx(float(paid), abs=1e-9)
    assert total(book, "reserves_by_part", "latest", part="large") == pytest.approx(0.070, abs=1e-9)
    assert total(book, "reserves") == pytest.approx(unpaid(rows, "2025-12-31"))
