"""The exchange rates of a close, and the amounts that they converted."""

import pyarrow as pa

from reserving_jobs._valuation.shape import at_rows, with_constants
from reserving_jobs._valuation.value import Inputs


def currency_tables(inputs: Inputs, company_currency: str | None) -> dict[str, pa.Table]:
    conversion = inputs.conversion
    tables = {}
    if conversion.rates:
        rows = [
            {"currency": currency, "rate_date": rate.day, "rate": rate.value}
            for currency, rate in conversion.rates.items()
        ]
        rates = pa.Table.from_pylist(rows)
        tables["exchange_rates"] = with_constants(rates, company_currency=company_currency)
    places = inputs.booked.by_origin().select(["line", "origin"])
    amounts = []
    for currency, latest in inputs.paid_by_currency.items():
        paid = places.append_column("latest", pa.array(at_rows(latest, places, inputs.paid)))
        rate = conversion.factors.get(currency, 1.0)
        amounts.append(with_constants(paid, currency=currency, rate=rate))
    if amounts:
        tables["paid_by_currency"] = pa.concat_tables(amounts)
    return tables
