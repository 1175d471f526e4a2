"""One-year reserve risk, and two margins for risk."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Annotated

import numpy as np

from reserving_lib._base.arrow import TOTAL, labels, table
from reserving_lib._base.options import Range, Share, check_fields, checked
from reserving_lib._base.types import divide
from reserving_lib._results.quantiles import loss_quantiles
from reserving_lib._results.result import Result
from reserving_lib._results.rows import Rows
from reserving_lib._valuation.curve import YieldCurve, present_value

if TYPE_CHECKING:
    import pyarrow as pa

RISK_LEVEL = 0.995
# For a first year without risk, which says nothing of the later years' shape.
_NORMAL_MULTIPLE = NormalDist().inv_cdf(RISK_LEVEL)


@dataclass(frozen=True, kw_only=True)
class RiskOptions:
    """The options of `risk`, as a group that a configuration can hold."""

    cost_of_capital: Annotated[float, Range(0, 0.5)] = 0.06
    taper: Share = 1.0
    taper_floor: Share = 0.0
    confidence: Annotated[float, Range(0.5, 0.9999)] = 0.75

    def __post_init__(self) -> None:
        check_fields(self)


def risk(
    result: Result,
    yield_curve: YieldCurve | None = None,
    *,
    cost_of_capital: float = RiskOptions.cost_of_capital,
    taper: float = RiskOptions.taper,
    taper_floor: float = RiskOptions.taper_floor,
    confidence: float = RiskOptions.confidence,
) -> pa.Table:
    """By line and in total. These are measures of the model's risk, and follow no regulation.

    reserve_risk: the 99.5 % quantile of the one-year loss, less the reserve.
    risk_margin: `cost_of_capital` on each future year's capital, paid at that year's end. The
        capital runs off as the CDR's error does, and that of year t = 0, 1, … is weighted by
        max(taper^t, taper_floor). Only this figure is discounted.
    risk_adjustment: the `confidence` quantile of the whole run-off, less the reserve.
    """
    options = RiskOptions(
        cost_of_capital=cost_of_capital, taper=taper, taper_floor=taper_floor, confidence=confidence
    )
    fit, curve = result._fit, checked(yield_curve, YieldCurve | None, "yield_curve")
    runoff, rows = result.table("cdr_runoff"), Rows(fit)
    totals = rows.origin == TOTAL
    reserve = rows.estimates(fit.reserve)[totals]
    errors = runoff["cdr_se"].to_numpy().reshape(-1, len(totals))[:, totals]
    found = loss_quantiles(fit, (options.confidence, RISK_LEVEL))
    capital = found["cdr"].quantile[:, 1] - reserve
    multiple = np.where(errors[0] > 0, divide(capital, errors[0]), _NORMAL_MULTIPLE)
    year = np.arange(len(errors), dtype=float)
    weight = np.maximum(options.taper**year, options.taper_floor) * present_value(curve, year + 1)
    return table(
        line=labels(fit.cells.triangle.lines, rows.line[totals]),
        reserve=reserve,
        reserve_risk=capital,
        risk_margin=options.cost_of_capital * multiple * (weight @ errors),
        risk_adjustment=found["ultimate"].quantile[:, 0] - reserve,
        note=result.table()["note"].filter(totals),
    )
