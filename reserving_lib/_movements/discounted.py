"""The steps from the previous month's discounted reserve to this one's.

docs/closing-pack.md defines them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._measures.curve import YieldCurve, present_values
from reserving_lib._movements.month import ByPlace, Month
from reserving_lib._triangles.calendar import month_number, month_numbers

_MONTH = 1 / 12


@dataclass(frozen=True)
class Curves:
    """A month's curves as it published them, with any spread.

    main: the one in `discount_rates`.
    by_currency: empty if the run names no currency, and so discounted everything on `main`.
    """

    main: YieldCurve
    by_currency: Mapping[str, YieldCurve]

    @classmethod
    def of(cls, month: Month) -> Curves | None:
        if (main := month.table("discount_rates")) is None:
            return None
        every = month.table("discount_rates_by_currency")
        points = defaultdict(list)
        for row in (main if every is None else every).to_pylist():
            points[row.get("currency")].append(row)
        named = {currency: _curve(rows) for currency, rows in points.items() if currency}
        return cls(_curve(main.to_pylist()), named)

    def extended_by(self, later: Curves) -> Curves:
        """A currency that is new to the portfolio has had no change of rates."""
        if not self.by_currency:
            return self
        return replace(self, by_currency={**later.by_currency, **self.by_currency})


def _curve(points: list[dict]) -> YieldCurve:
    return YieldCurve(maturity=[p["maturity"] for p in points], rate=[p["rate"] for p in points])


def discounted_movements(then: Month, now: Month, gross: pa.Table) -> pa.Table | None:
    """The steps of `gross` by line, and three further ones that move only the discount.

    None unless both months have a curve.
    """
    old, new = Curves.of(then), Curves.of(now)
    if old is None or new is None:
        return None
    sums = gross.group_by(["line", "step"], use_threads=False).aggregate([("amount", "sum")])
    undiscounted = sums.rename_columns({"amount_sum": "amount"})
    lines = undiscounted["line"].unique().to_pylist()
    opening = _discount(then, lines, old)
    unwound = _discount(then, lines, old, years_on=_MONTH)
    at_old_rates = _discount(now, lines, old.extended_by(new))
    closing = _discount(now, lines, new)
    steps = {
        "unwinding": unwound - opening,
        "discount_on_changes": at_old_rates - unwound,
        "change_of_rates": closing - at_old_rates,
    }
    rows = ByPlace([(line, None) for line in lines], steps).steps({})
    return pa.concat_tables([undiscounted, rows.select(undiscounted.column_names)])


def _discount(
    month: Month, lines: Sequence[str], curves: Curves, years_on: float = 0.0
) -> np.ndarray:
    """Each line's present value less its payments, as seen `years_on` years later."""
    discount = np.zeros(len(lines))
    for currency, flows in _cash_flows(month).items():
        curve = curves.by_currency.get(currency, curves.main) if currency else curves.main
        months_to_end = month_numbers(flows["period_end"]) - month_number(month.day)
        to_middle = months_to_end * (1 - 0.5 / flows["periods_ahead"].to_numpy()) * _MONTH
        # A payment that falls due meanwhile earns interest only until then.
        years = (to_middle - years_on).clip(min=0)
        payments = np.nan_to_num(flows["payments"].to_numpy())
        line = pc.index_in(flows["line"], pa.array(lines, pa.string())).to_numpy()
        discount += np.bincount(line, present_values(payments, years, curve) - payments, len(lines))
    return discount


def _cash_flows(month: Month) -> dict[str | None, pa.Table]:
    """The lines' payments, by the currency that they were discounted in."""
    if (flows := month.table("cashflows_by_currency")) is not None:
        currencies = sorted(flows["currency"].unique().to_pylist())
        return {name: flows.filter(pc.field("currency") == name) for name in currencies}
    flows, rates = month.table("cashflows"), month.table("discount_rates")
    if flows is None or rates is None:
        return {}
    if "of_items" in flows.column_names:
        # These steps lead to the discounted reserve, which is of the claims alone.
        claims = pc.subtract(flows["payments"], flows["of_items"].cast(pa.float64()).fill_null(0))
        flows = flows.drop_columns("payments").append_column("payments", claims)
    return {rates.to_pylist()[0].get("currency"): flows.filter(pc.is_valid(flows["line"]))}
