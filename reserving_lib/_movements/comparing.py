"""Every table that compares two valuations of one portfolio. This is a pure function of the two."""

from collections.abc import Callable

import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._movements import outcomes
from reserving_lib._movements.discounted import discounted_movements
from reserving_lib._movements.gross import gross_movements
from reserving_lib._movements.month import Month
from reserving_lib._movements.net import net_movements
from reserving_lib._movements.revaluing import Revaluation, revaluation
from reserving_lib._triangles.calendar import month_number

# The numbers of months over which valuations are compared.
SPANS = (1, 12)


def compare(
    then: Month, now: Month, revalue: Callable[[Month, Month], Revaluation | None] = revaluation
) -> dict[str, pa.Table]:
    """`revalue` may give a revaluation that was fitted beforehand."""
    months = month_number(now.day) - month_number(then.day)
    if months not in SPANS:
        raise ReservingError(f"{then.day} is neither a month nor a year before {now.day}")
    if months == 12:
        return {
            "actual_vs_expected": outcomes.payments_of_year(then, now),
            "realised_cdr": outcomes.realised_cdr(then, now),
        }
    gross = gross_movements(then, now, revalue(then, now))
    tables = {
        "movements": gross,
        "actual_vs_expected": outcomes.payments_of_month(then, now),
        "net_movements": net_movements(then, now, gross),
        "discounted_movements": discounted_movements(then, now, gross),
    }
    return {name: rows for name, rows in tables.items() if rows is not None}
