"""Discounted reserves."""

import numpy as np

from reserving_lib._base.arrow import Table, table
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import checked
from reserving_lib._base.types import divide
from reserving_lib._measures.curve import YieldCurve
from reserving_lib._measures.discounting import Discounting
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.rows import Rows


@with_shared_help
def discount(result: Result, yield_curve: YieldCurve) -> Table:
    """The present value of the expected payments.

    Each payment is taken to fall in the middle of its development period.

    Parameters
    ----------
    result : Result
        Any method's result.
    yield_curve : YieldCurve
        The rates to discount at.

    Returns
    -------
    pyarrow.Table
        The rows of the table `reserves`, with the columns line, origin, reserve,
        discounted_reserve and duration. The duration is Macaulay's, in years.

    Examples
    --------
    %(example_paid)s
    >>> curve = rl.YieldCurve(maturity=[1, 10], rate=[0.02, 0.03])
    >>> total = rl.discount(rl.chain_ladder(paid), curve).to_pylist()[-1]
    >>> round(total["reserve"]), round(total["discounted_reserve"]), round(total["duration"], 2)
    (1180, 1160, 0.81)
    """
    curve = checked(yield_curve, YieldCurve, "yield_curve")
    return discounted_table(result, Discounting.on(curve))


def discounted_table(result: Result, discounting: Discounting) -> Table:
    fit = fit_of(result)
    cells = fit.cells
    rows = Rows(fit)
    # docs/closing-pack.md, "Discounting".
    years = (np.arange(cells.horizon) + 0.5) / cells.per_year
    by_period = cells.by_period(fit.payments) * discounting.factors(years)
    discounted = rows.estimates(by_period.sum(axis=2))
    return table(
        **rows.keys(),
        reserve=rows.estimates(fit.reserve),
        discounted_reserve=discounted,
        duration=divide(rows.estimates(by_period @ years), discounted, np.nan),
    )
