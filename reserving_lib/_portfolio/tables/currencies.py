"""The exchange rates of a close, and the amounts that they converted."""

import pyarrow as pa

from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.tables.results import places_of, with_constants


def currency_tables(fitted: Fitted, company_currency: str | None) -> dict[str, pa.Table]:
    conversion = fitted.conversion
    tables = {}
    if conversion.rates:
        rows = [
            {"currency": currency, "rate_date": rate.day, "rate": rate.value}
            for currency, rate in conversion.rates.items()
        ]
        rates = pa.Table.from_pylist(rows)
        tables["exchange_rates"] = with_constants(rates, company_currency=company_currency)
    places = fitted.booked.by_origin().select(["line", "origin"])
    amounts = []
    for currency, latest in fitted.paid_by_currency.items():
        paid = places.append_column("latest", pa.array(latest[places_of(places, fitted.paid)]))
        rate = conversion.factor(currency)
        amounts.append(with_constants(paid, currency=currency, rate=rate))
    if amounts:
        tables["paid_by_currency"] = pa.concat_tables(amounts)
    return tables
