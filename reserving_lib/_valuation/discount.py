"""Discounted reserves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from reserving_lib._base.arrow import table
from reserving_lib._base.options import checked
from reserving_lib._base.types import divide
from reserving_lib._results.result import Result
from reserving_lib._results.rows import Rows
from reserving_lib._valuation.curve import YieldCurve, present_value

if TYPE_CHECKING:
    import pyarrow as pa


def discount(result: Result, yield_curve: YieldCurve) -> pa.Table:
    """The present value of the expected payments, each taken as paid in the middle of its period.

    The rows are those of the table `reserves`. `duration` is Macaulay's, in years.
    """
    fit, curve = result._fit, checked(yield_curve, YieldCurve, "yield_curve")
    cells, rows = fit.cells, Rows(fit)
    years = (np.arange(cells.horizon) + 0.5) / cells.per_year
    values = cells.by_period(fit.payments) * present_value(curve, years)
    discounted = rows.estimates(values.sum(axis=2))
    return table(
        **rows.keys(),
        reserve=rows.estimates(fit.reserve),
        discounted_reserve=discounted,
        duration=divide(rows.estimates(values @ years), discounted, np.nan),
    )
