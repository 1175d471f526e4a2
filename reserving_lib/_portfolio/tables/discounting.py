"""The curves that a close discounted on, and the payments in each currency."""

import numpy as np
import pyarrow as pa

from reserving_lib._measures.discounting import Discounting, Mix, Rates
from reserving_lib._results.result import Result, fit_of


def discounting_tables(result: Result, discounting: Discounting) -> dict[str, pa.Table]:
    """`discount_rates` has one curve. A portfolio that holds other currencies has two more."""
    main = discounting.main_currency
    others = [
        f"{currency} on the curve of {rates.curve_currency}"
        for currency, rates in discounting.rates.items()
        if currency != main
    ]
    note = f"discount_rates_by_currency also has {', '.join(others)}" if others else None
    rows = [row | {"note": note} for row in _points(main, discounting.rates[main])]
    tables = {"discount_rates": pa.Table.from_pylist(rows)}
    if others or discounting.mix:
        rows = [row for each in discounting.rates.items() for row in _points(*each)]
        tables["discount_rates_by_currency"] = pa.Table.from_pylist(rows)
    if discounting.mix:
        tables["cashflows_by_currency"] = _cash_flows(result, discounting.mix)
    return tables


def _points(currency: str | None, rates: Rates) -> list[dict[str, object]]:
    curve = rates.curve
    constants = {
        "curve_date": curve.curve_date,
        "currency": currency,
        "curve_currency": rates.curve_currency,
        "spread": float(rates.spread),
    }
    return [
        {"maturity": float(maturity), "rate": float(rate) + rates.spread, **constants}
        for maturity, rate in zip(np.asarray(curve.maturity), np.asarray(curve.rate), strict=True)
    ]


def _cash_flows(result: Result, mix: Mix) -> pa.Table:
    fit = fit_of(result)
    shares = np.array([*mix.shares.values()])
    payments = np.einsum("clo,lot->lct", shares, np.nan_to_num(fit.cells.by_period(fit.payments)))
    line, currency, period = np.nonzero(payments)
    return pa.table(
        {
            "line": pa.array(fit.cells.triangle.lines, pa.string()).take(line),
            "currency": pa.array(mix.shares, pa.string()).take(currency),
            "periods_ahead": period + 1,
            "payments": payments[line, currency, period],
        }
    )
