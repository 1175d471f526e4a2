"""One-year reserve risk, and two margins for risk."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated

import numpy as np

from reserving_lib._base.arrow import TOTAL, Table, labels, table
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Range, Share, check_fields, checked
from reserving_lib._base.types import divide
from reserving_lib._measures.curve import YieldCurve
from reserving_lib._measures.discounting import Discounting
from reserving_lib._results.quantiles import loss_quantiles
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.rows import Rows

RISK_LEVEL = 0.995
# For a first year without risk, which says nothing of the later years' shape.
_NORMAL_MULTIPLE = NormalDist().inv_cdf(RISK_LEVEL)


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class RiskOptions:
    """The options of `risk`, as a group that a configuration can hold.

    Parameters
    ----------
    %(risk_options)s

    Examples
    --------
    %(example_paid)s
    >>> options = rl.RiskOptions(confidence=0.9)
    >>> table = rl.risk(rl.chain_ladder(paid), **vars(options))
    >>> round(table["risk_adjustment"][-1].as_py())
    69
    """

    cost_of_capital: Annotated[float, Range(0, 0.5)] = 0.06
    taper: Share = 1.0
    taper_floor: Share = 0.0
    confidence: Annotated[float, Range(0.5, 0.9999)] = 0.75

    def __post_init__(self) -> None:
        check_fields(self)


@with_shared_help
def risk(
    result: Result,
    yield_curve: YieldCurve | None = None,
    *,
    cost_of_capital: float = RiskOptions.cost_of_capital,
    taper: float = RiskOptions.taper,
    taper_floor: float = RiskOptions.taper_floor,
    confidence: float = RiskOptions.confidence,
) -> Table:
    """One-year reserve risk, a risk margin and a risk adjustment, by line and in total.

    These measure the model's risk, and follow no regulation.

    Parameters
    ----------
    result : Result
        Any method's result. A figure is null if the method lacks the error that it rests on.
    yield_curve : YieldCurve, optional
        Discounts the risk margin, and nothing else. By default nothing is discounted.
    %(risk_options)s

    Returns
    -------
    pyarrow.Table
        One row for each line and one for the total, with the columns line, reserve, note and:

        - reserve_risk: the 99.5 % quantile of next year's payments plus its closing reserve, less
          today's reserve. This is the first year's capital.
        - risk_margin: the cost of each future year's capital, paid at that year's end. The capital
          runs off as the error of the claims development result (CDR) does.
        - risk_adjustment: the `confidence` quantile of all future payments, less the reserve.

    Examples
    --------
    %(example_paid)s
    >>> total = rl.risk(rl.chain_ladder(paid)).to_pylist()[-1]
    >>> [round(total[name]) for name in ("reserve_risk", "risk_margin", "risk_adjustment")]
    [135, 12, 35]
    """
    options = RiskOptions(
        cost_of_capital=cost_of_capital, taper=taper, taper_floor=taper_floor, confidence=confidence
    )
    curve = checked(yield_curve, YieldCurve | None, "yield_curve")
    return risk_table(result, curve and Discounting.on(curve), options)


def risk_table(result: Result, discounting: Discounting | None, options: RiskOptions) -> Table:
    fit = fit_of(result)
    runoff = result.table("cdr_runoff")
    rows = Rows(fit)
    totals = rows.origin == TOTAL
    reserve = rows.estimates(fit.reserve)[totals]
    # docs/closing-pack.md, "Risk". The errors are by (year, lines and then their total).
    cdr_errors = runoff["cdr_se"].to_numpy().reshape(-1, len(totals))[:, totals]
    losses = loss_quantiles(fit, (options.confidence, RISK_LEVEL))
    capital = losses["cdr"].quantile[:, 1] - reserve
    capital_per_error = np.where(
        cdr_errors[0] > 0, divide(capital, cdr_errors[0]), _NORMAL_MULTIPLE
    )
    year = np.arange(len(cdr_errors), dtype=float)
    weight = np.maximum(options.taper**year, options.taper_floor)
    errors_held = weight @ cdr_errors
    if discounting is not None:
        # The capital is held in the currencies of the reserve.
        mix = discounting.mix
        shares = mix.by_line(fit.reserve) if mix else {None: np.ones(len(reserve))}
        each = [
            share * (weight * discounting.factors_in(currency, year + 1) @ cdr_errors)
            for currency, share in shares.items()
        ]
        errors_held = np.sum(each, axis=0)
    return table(
        line=labels(fit.cells.triangle.lines, rows.line[totals]),
        reserve=reserve,
        reserve_risk=capital,
        risk_margin=options.cost_of_capital * capital_per_error * errors_held,
        risk_adjustment=losses["ultimate"].quantile[:, 0] - reserve,
        note=result.table()["note"].filter(totals),
    )
