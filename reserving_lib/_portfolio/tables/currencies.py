"""The exchange rates of a close, and the amounts that they converted."""

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import divide
from reserving_lib._ledger.entries import in_units
from reserving_lib._ledger.splitting import excess_parts
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.events import has_ultimate
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.tables.results import places_of, with_constants


def currency_tables(fitted: Fitted, company_currency: str | None) -> dict[str, pa.Table]:
    conversion = fitted.conversion
    tables = {}
    if conversion.rates:
        used = [
            {"currency": currency, "rate_date": rate.day, "rate": rate.value}
            for currency, rate in conversion.rates.items()
        ]
        rates = pa.Table.from_pylist(used)
        tables["exchange_rates"] = with_constants(rates, company_currency=company_currency)
    places = fitted.booked.by_origin().select(["line", "origin"])
    amounts = []
    place = places_of(places, fitted.paid)
    reserves = reserves_by_currency(fitted)
    for currency, (paid, _) in fitted.by_currency.items():
        rate = conversion.factor(currency)
        rows = places.append_column("latest", pa.array(in_units(paid.sum(axis=0))[place]))
        rows = rows.append_column("reserve", pa.array(reserves[currency][place] / rate))
        amounts.append(with_constants(rows, currency=currency, rate=rate))
    if amounts:
        tables["paid_by_currency"] = pa.concat_tables(amounts)
    return tables


def reserves_by_currency(fitted: Fitted) -> dict[str, np.ndarray]:
    """By (line, origin), and converted. docs/currencies.md, "The closing rate", has the rules."""
    names = list(fitted.by_currency)
    if not names:
        return {}
    converted = np.abs([fitted.by_currency[n] * fitted.conversion.factor(n) for n in names])
    paid, case = converted[:, 0], converted[:, 1]
    is_own = np.array([name == fitted.conversion.currency for name in names])[:, None, None]
    on_top = [position for position, _ in excess_parts(fitted.portfolio)]
    found = np.zeros(paid[:, 0].shape)
    for position, part in enumerate(fitted.fitted_parts.values()):
        summed_in = 0 if position in on_top else position
        # An origin that has paid nothing moves as its line does.
        of_line = _shares((paid + case).sum(axis=(1, 3))[..., None], 1 / len(names))
        shares = _shares(paid[:, summed_in], of_line)
        if declared(part.settings.method).holds_only_known_claims:
            shares = _shares(case[:, summed_in], shares)
        reserve = np.nan_to_num(part.result.payments.sum(axis=2))
        by_hand = reserve - developed(part.result)
        if has_ultimate(part.settings, fitted.paid):
            # An estimate is stated in the portfolio's currency.
            by_hand = reserve
        found += (reserve - by_hand) * shares + by_hand * (is_own if is_own.any() else shares)
    return dict(zip(names, found, strict=True))


def _shares(sizes: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    total = sizes.sum(axis=0)
    return np.where(total > 0, divide(sizes, total), otherwise)
