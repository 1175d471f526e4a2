"""A simulated delegated book, of which the insurer gets only cumulative amounts."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa

from reserving_jobs._demo.payments import Line, simulate_line
from reserving_lib._internal import month_end, month_number

DELEGATED = Line("travel", 900, 500, 0.7)
_SEED = 30


def delegated_payments(years: range, last_day: date, shocks: np.ndarray) -> Iterator[pa.Table]:
    """The payments behind the statements, which only the agent sees."""
    return simulate_line(DELEGATED, years, last_day, shocks, _SEED)


def monthly_statements(payments: pa.Table, years: range, last_day: date) -> pa.Table:
    """What each accident year has paid by each month end."""
    accident_years = payments["accident_date"].to_numpy().astype("datetime64[Y]").astype(int) + 1970
    booked = payments["booked_date"].to_numpy()
    amounts = payments["amount"].cast(pa.float64()).to_numpy()
    rows = []
    for year in years:
        is_of_year = accident_years == year
        for month in range(month_number(date(year, 1, 31)), month_number(last_day) + 1):
            day = month_end(month)
            paid = amounts[is_of_year & (booked <= np.datetime64(day))].sum()
            rows.append({"origin": str(year), "valuation_date": day, "paid": round(paid, 2)})
    return pa.Table.from_pylist([{"line": DELEGATED.name, "currency": "EUR"} | row for row in rows])
