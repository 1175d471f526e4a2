"""An earlier month in the currency that its portfolio has today."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._movements.month import Month
from reserving_lib._portfolio.tables.results import with_constants

# The numbers that are no amounts, in the tables that comparisons read.
_NOT_MONEY = ("new_share", "elapsed_share", "volume", "probability")
_WITHOUT_MONEY = (
    "discount_rates",
    "discount_rates_by_currency",
    "exchange_rates",
    "count_triangles",
    "factors",
)


def currency_of(month: Month) -> str | None:
    """The portfolio's, as `conversion_of` chose it. None if it has no exchange rates."""
    if stated := month.settings.written.get("currency"):
        return stated
    if (rates := month.table("exchange_rates")) is None:
        return None
    return rates["currency" if rates.num_rows == 1 else "company_currency"][0].as_py()


def conversion_factor(then: Month, now: Month) -> float:
    """Today's currency for one unit of the earlier one, at the earlier month's rates.

    It is 1 if no rate joins the two: the source itself has then been restated.
    """
    old, new = currency_of(then), currency_of(now)
    if old is None or new is None or old == new:
        return 1.0
    ledger, terms = now.ledger(), now.settings.terms
    if ledger and terms:
        with suppress(ReservingError):
            rates = ledger.exchange_rates
            company = terms.company.currency
            of_old, of_new = (rates.closing(code, company, then.day) for code in (old, new))
            return of_old.value / of_new.value
    # The source has no rate of that month. Each run has published its own, the earlier one first.
    by_company: dict[str, dict[str, float]] = {}
    for month in (then, now):
        rows = month.table("exchange_rates")
        for row in rows.to_pylist() if rows is not None else ():
            known = by_company.setdefault(row["company_currency"], {row["company_currency"]: 1.0})
            known.setdefault(row["currency"], row["rate"])
    both = (known[old] / known[new] for known in by_company.values() if {old, new} <= set(known))
    return next(both, 1.0)


def in_todays_currency(then: Month, now: Month) -> Month:
    if (factor := conversion_factor(then, now)) == 1:
        return then

    @cache
    def table(name: str) -> pa.Table | None:
        if name == "paid_by_currency":
            return _scaled(_paid_by_currency(then), ["rate"], factor)
        rows = then.table(name)
        if rows is None or name in _WITHOUT_MONEY:
            return rows
        numbers = (field.name for field in rows.schema if pa.types.is_floating(field.type))
        return _scaled(rows, [column for column in numbers if column not in _NOT_MONEY], factor)

    return replace(then, table=table)


def _paid_by_currency(month: Month) -> pa.Table:
    """A portfolio that converts nothing publishes no such rows."""
    if (rows := month.table("paid_by_currency")) is not None:
        return rows
    reserves = month.table("reserves")
    assert reserves is not None
    paid = reserves.select(["line", "origin", "latest"])
    return with_constants(paid, currency=currency_of(month), rate=1.0)


def _scaled(rows: pa.Table, columns: list[str], factor: float) -> pa.Table:
    for name in columns:
        rows = rows.set_column(rows.column_names.index(name), name, pc.multiply(rows[name], factor))
    return rows
