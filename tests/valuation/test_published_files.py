"""A close's curves and exchange rates, from files in their publishers' layouts."""

from datetime import date

import pytest

from reserving_lib import ReservingError
from tests.support.valued import Extract, configured, valued
from tests.support.whole_book import claims, total, unpaid

DAY = "2025-12-31"
MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'
DOLLARS = claims(5000, currency="USD")
ECB = "Date,USD,GBP,CYP,\n2026-01-02,2,2,N/A,\n2025-12-31,1.25,0.8,N/A,\n2025-12-30,1.24,0.8,N/A,\n"
EIOPA = (
    ",Main menu,Euro,Switzerland\n,,EUR_31_12_2025_SWP,CH_31_12_2025_SWP\n,Coupon_freq,1,1\n"
    ",LLP,20,10\n,UFR,3.3,2.3\n,VA,,\n,1,0.02,0.002\n,2,0.02,0.002\n"
)


@pytest.fixture
def converted(tmp_path):
    def converted(text, keys="", company="EUR", days=DAY):
        (tmp_path / "r.csv").write_text(text)
        source = f"exchange_rates.file = '{tmp_path / 'r.csv'}'\n"
        source += "".join(f"exchange_rates.{key}\n" for key in keys.splitlines())
        settings = f'[company]\ncurrency = "{company}"\n{MOTOR}currency = "{company}"'
        return Extract(settings, DOLLARS, days, source).valued("motor")

    return converted


@pytest.mark.parametrize(
    ("text", "keys", "company", "dollar"),
    [
        (ECB, "", "EUR", 0.8),
        (ECB, 'per = "EUR"', "EUR", 0.8),
        (ECB, "", "GBP", 0.64),
        ("Date,USD,Source\n2025-12-31,1.25,bank", 'per = "EUR"', "EUR", 0.8),
        ("Date,USD,GBP\n2025-12-31,0.8,1.25", 'price_in = "EUR"', "EUR", 0.8),
        ("Date,USD,GBP\n2025-12-31,0.8,1.25", 'price_in = "EUR"', "GBP", 0.64),
        ("Date,EUR\n2025-12-31,0.8", 'per = "usd"', "EUR", 0.8),
        ("Date,EUR/USD\n2025-12-31,1.25", 'per = "EUR"', "EUR", 0.8),
        ("Date,USD,GBP\n2025-12-30,1.25,1\n2025-12-31,N/A,1", 'per = "EUR"', "EUR", 0.8),
        ("Date,USD,GBP\n2025-12-30,1.25,0.8\n2025-12-31,2,-", 'per = "EUR"', "GBP", 0.64),
        ("Tag;Ccy;Rate\n31.12.2025;usd;1,25", 'per = "EUR"\ncolumns.rate_date = "Tag"', "EUR", 0.8),
        ("Date;USD\n31.12.2025;1,250", 'per = "EUR"\ndecimal = "comma"', "EUR", 0.8),
    ],
)
def test_a_dollars_price_in_either_direction(converted, text, keys, company, dollar):
    found = converted(text, keys, company)
    assert total(found, "reserves") == pytest.approx(dollar * unpaid(DOLLARS, DAY))


def test_a_month_that_ends_on_a_sunday_takes_fridays_rate(converted):
    text = "Date,USD,CYP\n2025-12-01,2,N/A\n2025-11-28,1.25,N/A\n2025-11-27,3,N/A"
    found = converted(text, days="2025-11-30")
    rows = found.rows("SELECT rate_date, rate FROM reserving.exchange_rates WHERE currency = 'USD'")
    assert rows == [{"rate_date": date(2025, 11, 28), "rate": 0.8}]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Date,USD,GBP\n2025-12-31,1.25,0.8", "", 'per = "EUR" if one euro buys 1.25 USD'),
        ("rate_date,currency,rate\n2025-12-31,USD,0.8", "", "which way it quotes"),
        ("Date,USD,JPY,CYP\n2025-12-31,0.8,0.006,N/A", "", "which way it quotes"),
        ("Date,USD,CYP,DKK\n2025-12-31,0.8,N/A,0.134", "", "which way it quotes"),
        ("Date,USD,CYP,DKK\n2025-12-31,1.25,N/A,7.46", 'price_in = "EUR"', "has the ECB's rates"),
        (ECB, 'per = "USD"', "the rates are not against it"),
        ("Date,USD\n2025-12-31,1.25", 'per = "GBP"', "no rate for the company's currency"),
        ("Date,USD,GBP\n2025-12-01,1.25,1\n2025-12-31,N/A,1", 'per = "EUR"', "is missing"),
        ("Date,USD\n2025-11-28,1.25", 'per = "EUR"', "is stale"),
        ("Date,USD\n2025-12-31,0", 'per = "EUR"', "is 0"),
        ("Date,USD\n2025-12-31,1.25\n2025-12-31,1.3", 'per = "EUR"', "several exchange rates"),
        ("Date,USD\n2025-12-31,1.2S", 'per = "EUR"', "row 2, column 'USD'"),
        ("Date,USD\n12/01/2025,1.25", 'per = "EUR"', 'exchange_rates.date_order = "day-first"'),
        ("Tag,USD\n2025-12-31,1.25", 'per = "EUR"', 'exchange_rates.columns.rate_date = "NAME"'),
    ],
)
def test_a_rate_that_is_not_known_blocks(converted, text, keys, message):
    assert message in converted(text, keys).failure


def test_a_query_may_quote_the_other_way():
    query = "SELECT DATE '2025-12-31' AS rate_date, 'USD' AS currency, 1.25 AS rate"
    source = f'exchange_rates = {{ query = "{query}", per = "EUR" }}'
    found = valued(
        f'[company]\ncurrency = "EUR"\n{MOTOR}currency = "EUR"', DOLLARS, warehouse=source
    )
    assert total(found, "reserves") == pytest.approx(0.8 * unpaid(DOLLARS, DAY))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('file = "r.csv", per = "EUR", price_in = "EUR"', "either per or price_in"),
        ('file = "r.csv", per = "euro"', "no currency's code"),
        ('query = "SELECT 1", decimal = "comma"', "go with file"),
    ],
)
def test_keys_that_cannot_be_honoured_are_refused(keys, message):
    with pytest.raises(ReservingError, match=message):
        configured(f'[company]\ncurrency = "EUR"\n{MOTOR}', f"exchange_rates = {{ {keys} }}")


@pytest.fixture
def discounted(tmp_path):
    def discounted(text, keys="", currency=None):
        (tmp_path / "c.csv").write_text(text)
        source = f"yield_curve = {{ file = '{tmp_path / 'c.csv'}'{keys and ', '}{keys} }}"
        settings = MOTOR + (f'currency = "{currency}"' if currency else "")
        return valued(settings, claims(1000), warehouse=source)

    return discounted


@pytest.mark.parametrize(
    ("text", "keys", "currency", "rate"),
    [
        (EIOPA, "", "EUR", 0.02),
        (EIOPA, "", "CHF", 0.002),
        (EIOPA, 'columns.rate = "Switzerland"', None, 0.002),
        ("Date,5 Yr,7 Yr,10 Yr\n12/31/2025,4,4,4", 'yields = "par"', "USD", 1.02**2 - 1),
    ],
)
def test_a_portfolio_is_discounted_on_its_own_curve(discounted, text, keys, currency, rate):
    found, plain = (
        total(each, "discounted", "discounted_reserve", level="portfolio")
        for each in (
            discounted(text, keys, currency),
            discounted(f"curve_date,maturity,rate\n{DAY},1,{rate}"),
        )
    )
    assert found == pytest.approx(plain)
    assert found < unpaid(claims(1000), DAY)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (EIOPA, "the portfolio's currency"),
        ("Date,5 Yr,7 Yr,10 Yr\n12/31/2025,4,4,4", 'yield_curve.yields = "par"'),
        ("Date,Term,Low rate,High\n2025-12-31,1,0,0", 'yield_curve.columns.rate = "Low rate"'),
    ],
)
def test_a_close_advises_keys_and_not_flags(discounted, text, advice):
    sql = "SELECT detail FROM reserving.checks WHERE check_name = 'yield_curve_current'"
    assert advice in discounted(text).value(sql)
