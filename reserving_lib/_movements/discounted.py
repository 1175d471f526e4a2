"""The steps from the previous month's discounted reserve to this one's.

docs/closing-pack.md defines them.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._measures.curve import YieldCurve, present_values
from reserving_lib._movements.month import ByPlace, Month
from reserving_lib._triangles.calendar import month_number, month_numbers

_MONTH = 1 / 12


def discounted_movements(then: Month, now: Month, gross: pa.Table) -> pa.Table | None:
    """The steps of `gross` by line, and three further ones that move only the discount.

    None unless both months have a curve.
    """
    old_curve, new_curve = _curve(then), _curve(now)
    if old_curve is None or new_curve is None:
        return None
    sums = gross.group_by(["line", "step"], use_threads=False).aggregate([("amount", "sum")])
    undiscounted = sums.rename_columns({"amount_sum": "amount"})
    lines = undiscounted["line"].unique().to_pylist()
    opening = _discount(then, lines, old_curve)
    unwound = _discount(then, lines, old_curve, years_on=_MONTH)
    at_old_rates = _discount(now, lines, old_curve)
    closing = _discount(now, lines, new_curve)
    steps = {
        "unwinding": unwound - opening,
        "discount_on_changes": at_old_rates - unwound,
        "change_of_rates": closing - at_old_rates,
    }
    rows = ByPlace([(line, None) for line in lines], steps).steps({})
    return pa.concat_tables([undiscounted, rows.select(undiscounted.column_names)])


def _curve(month: Month) -> YieldCurve | None:
    if (points := month.table("discount_rates")) is None:
        return None
    return YieldCurve(maturity=points["maturity"].to_numpy(), rate=points["rate"].to_numpy())


def _discount(
    month: Month, lines: Sequence[str], curve: YieldCurve, years_on: float = 0.0
) -> np.ndarray:
    """Each line's present value less its payments, as seen `years_on` years later."""
    if (flows := month.table("cashflows")) is None:
        return np.zeros(len(lines))
    flows = flows.filter(pc.is_valid(flows["line"]))
    months_to_end = month_numbers(flows["period_end"]) - month_number(month.day)
    to_middle = months_to_end * (1 - 0.5 / flows["periods_ahead"].to_numpy()) * _MONTH
    # A payment that falls due meanwhile earns interest only until then.
    years = (to_middle - years_on).clip(min=0)
    payments = np.nan_to_num(flows["payments"].to_numpy())
    line = pc.index_in(flows["line"], pa.array(lines, pa.string())).to_numpy()
    return np.bincount(line, present_values(payments, years, curve) - payments, len(lines)) * 1.0
