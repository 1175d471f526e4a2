"""The steps from the previous month's discounted reserve to this one's.

docs/closing-pack.md defines them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reserving_jobs._publishing.month import Month
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import month_number

_LINE = ["portfolio", "line"]
_MONTH = 1 / 12


@dataclass(frozen=True)
class _CashFlows:
    """One month's expected payments by line, and its yield curves by portfolio.

    The column `years` of the flows is the time to the middle of their period.
    """

    flows: pd.DataFrame
    curves: dict[str, pd.DataFrame]

    @classmethod
    def read(cls, database: Database, month: Month, names: Sequence[str]) -> "_CashFlows":
        points = month.rows(database, "discount_rates", ["portfolio", "maturity", "rate"], names)
        columns = [*_LINE, "periods_ahead", "period_end", "payments"]
        flows = month.rows(database, "cashflows", columns, names).dropna(subset="line")
        ends = pd.to_datetime(flows.period_end).dt
        months_to_end = 12 * ends.year + ends.month - 1 - month_number(month.day)
        half_a_period = months_to_end / flows.periods_ahead / 2
        by_portfolio = points.sort_values("maturity").groupby("portfolio")
        return cls(
            flows.assign(years=(months_to_end - half_a_period) * _MONTH),
            {str(name): rows for name, rows in by_portfolio},
        )

    def discount(
        self, curves: dict[str, pd.DataFrame], names: Sequence[str], years_on: float = 0.0
    ) -> pd.Series:
        """Each line's present value less its payments, as seen `years_on` years later.

        See docs/closing-pack.md, "Discounting".
        """
        flows = self.flows[self.flows.portfolio.isin(names)]
        # A payment that falls due meanwhile earns interest only until then.
        years = (flows.years.to_numpy(float) - years_on).clip(min=0)
        rates = np.zeros(len(flows))
        for name, rows in flows.groupby("portfolio").indices.items():
            curve = curves[str(name)]
            rates[rows] = np.interp(years[rows], curve.maturity, curve.rate)
        amounts = flows.payments * ((1 + rates) ** -years - 1)
        return amounts.groupby([flows.portfolio, flows.line]).sum()


def discounted_movements(
    database: Database, gross: pd.DataFrame, then: Month, now: Month, names: Sequence[str]
) -> pd.DataFrame:
    """The steps of `gross` by line, and three further ones that move only the discount.

    There are none for a portfolio that lacks a curve in either month.
    """
    old = _CashFlows.read(database, then, names)
    new = _CashFlows.read(database, now, names)
    names = [name for name in names if name in old.curves and name in new.curves]
    undiscounted = gross[gross.portfolio.isin(names)].groupby([*_LINE, "step"]).amount.sum()
    lines = undiscounted.index.droplevel("step").unique()
    opening = old.discount(old.curves, names).reindex(lines, fill_value=0.0)
    unwound = old.discount(old.curves, names, years_on=_MONTH).reindex(lines, fill_value=0.0)
    at_old_rates = new.discount(old.curves, names).reindex(lines, fill_value=0.0)
    closing = new.discount(new.curves, names).reindex(lines, fill_value=0.0)
    steps = pd.DataFrame(
        {
            "unwinding": unwound - opening,
            "discount_on_changes": at_old_rates - unwound,
            "change_of_rates": closing - at_old_rates,
        }
    )
    rows = steps.reset_index().melt(_LINE, var_name="step", value_name="amount")
    rows["amount"] += 0.0  # turns -0.0 into 0.0
    return pd.concat([undiscounted.reset_index(), rows], ignore_index=True)
