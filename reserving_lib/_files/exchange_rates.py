"""Exchange rates from a file: a column for each currency, or a row."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._files.dialect import Dialect, check_roles
from reserving_lib._files.quotes import days_of, refuse_archive, texts_of, with_gaps, without_notes
from reserving_lib._files.sheet import Sheet, has_role, open_sheet
from reserving_lib._files.values import Numbers
from reserving_lib._ledger.exchange_rates import Quotation, Quote

ROLES = {
    "rate_date": ("date", "valuationdate", "asof", "asofdate", "timeperiod"),
    "currency": ("ccy",),
    "rate": ("exchangerate", "fxrate", "closingrate", "obsvalue"),
}
_CODES = re.compile(r"([A-Z]{3})(?:[/_ -]?([A-Z]{3}))?")
_PER_EURO = Quotation("EUR", is_per_base=True)
_ECB_ORDER = (
    "USD", "JPY", "BGN", "CYP", "CZK", "DKK", "EEK", "GBP", "HUF", "LTL", "LVL", "MTL", "PLN",
    "ROL", "RON", "SEK", "SIT", "SKK", "CHF", "ISK", "NOK", "HRK", "RUB", "TRL", "TRY", "AUD",
    "BRL", "CAD", "CNY", "HKD", "IDR", "ILS", "INR", "KRW", "MXN", "MYR", "NZD", "PHP", "SGD",
    "THB", "ZAR",
)  # fmt: skip
_WITHDRAWN = {"CYP", "EEK", "LTL", "LVL", "MTL", "ROL", "SIT", "SKK", "TRL"}
# The ECB's file of a single day has about 30 currencies.
_FEWEST_OF_A_DAY = 25
# The krone is pegged to the euro, within these bounds.
_KRONER_PER_EURO = (7.29, 7.63)


def read_quotes(
    path: Path, dialect: Dialect, given: Quotation | None
) -> tuple[list[Quote], Quotation]:
    """The rates as they are written, and which way they are quoted. Gaps are left out."""
    check_roles(dialect, ROLES)
    refuse_archive(path)

    def is_header(cells: Sequence[str]) -> bool:
        return has_role(cells, "rate_date", ROLES["rate_date"], dialect)

    sheet = open_sheet(path, dialect, is_header)
    roles = sheet.find(ROLES, dialect)
    if "rate_date" not in roles:
        raise sheet.lacks("column 'rate_date'", "rate_date")
    quotes = _quotes(sheet, roles, dialect, given)
    if not quotes:
        raise ReservingError(f"{sheet.source} has no rates")
    sheet.log_remarks()
    if "currency" not in roles and _is_the_ecbs(sheet.header, quotes):
        # Only the peg proves it. A list of currencies may have been kept over other rates.
        if given and not given.is_per_base and _is_pegged(quotes):
            raise ReservingError(f'{sheet.source} has the ECB\'s rates, which are per = "EUR"')
        return quotes, given or _PER_EURO
    if given is None:
        day, currency, rate = max(quotes, key=lambda quote: (quote.rate != 1, quote.rate_date))
        raise ReservingError(
            f"{sheet.source} does not say which way it quotes: {currency} is {rate:g} on {day}. "
            f'Beside file, give per = "EUR" if one euro buys {rate:g} {currency}, or '
            f'price_in = "EUR" if one {currency} costs {rate:g} euros; or name another currency'
        )
    return quotes, given


def _quotes(
    sheet: Sheet, roles: dict[str, int], dialect: Dialect, given: Quotation | None
) -> list[Quote]:
    columns = without_notes(sheet.columns())
    days = days_of(columns[roles["rate_date"]], dialect)
    if "currency" in roles:
        if "rate" not in roles:
            raise sheet.lacks("column 'rate'", "rate")
        names = columns[roles["currency"]]
        names.refuse(names.where(lambda name: not _currency(name, given)), "is no currency's code")
        currencies = {roles["rate"]: [_currency(name, given) for name in texts_of(names)]}
    else:
        codes = {n: _currency(name, given) for n, name in enumerate(sheet.header)}
        currencies = {
            n: [code] * len(days) for n, code in codes.items() if code and n != roles["rate_date"]
        }
        if not currencies:
            raise sheet.lacks("column 'currency', and none such as USD", "currency")
    numbers = Numbers(sheet, dialect)
    rates = {position: with_gaps(columns[position]) for position in currencies}
    for column in rates.values():
        numbers.see(column)
    return [
        Quote(day, currency, rate)
        for position, column in rates.items()
        for day, currency, rate in zip(
            days, currencies[position], numbers.floats(column).tolist(), strict=True
        )
        if not math.isnan(rate)
    ]


def _currency(name: str, given: Quotation | None) -> str:
    """A code, or of a pair such as EUR/USD the one that is not the base; or else nothing.

    A pair's order says nothing: dollars for a euro are EUR/USD to dealers, and USD/EUR to the ECB.
    """
    found = _CODES.fullmatch(name.upper())
    # A word of six letters, such as Source, is no pair.
    if not found or (found[2] and not name.isupper() and name.isalpha()):
        return ""
    if not found[2] or given is None:
        return found[0]
    return {found[1]: found[2], found[2]: found[1]}.get(given.base, "")


def _is_the_ecbs(header: Sequence[str], quotes: Sequence[Quote]) -> bool:
    """Nobody else lists the Cyprus pound, or so many currencies in this order."""
    codes = [name.upper() for name in header[1:] if name]
    if header[0].lower() != "date" or not set(codes) <= set(_ECB_ORDER):
        return False
    in_order = codes == sorted(codes, key=_ECB_ORDER.index)
    if _WITHDRAWN.isdisjoint(codes) and not (in_order and len(codes) >= _FEWEST_OF_A_DAY):
        return False
    is_inverted = any(quote.currency == "JPY" and quote.rate and quote.rate < 1 for quote in quotes)
    return not is_inverted and ("DKK" not in codes or _is_pegged(quotes))


def _is_pegged(quotes: Sequence[Quote]) -> bool:
    kroner = np.array([quote.rate for quote in quotes if quote.currency == "DKK"], dtype=float)
    low, high = _KRONER_PER_EURO
    return bool(len(kroner) and low < kroner.min() and kroner.max() < high)
