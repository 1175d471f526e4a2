"""Every table that compares two valuations of one portfolio. This is a pure function of the two."""

from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._movements import outcomes
from reserving_lib._movements.discounted import discounted_movements
from reserving_lib._movements.gross import gross_movements
from reserving_lib._movements.liabilities import liability_movements
from reserving_lib._movements.month import Month
from reserving_lib._movements.net import net_movements
from reserving_lib._movements.other_currency import conversion_factor, in_todays_currency
from reserving_lib._movements.revaluing import Revaluation, revaluation
from reserving_lib._movements.scope import without_lines
from reserving_lib._movements.upgrade import (
    Upgrade,
    as_upgraded,
    upgrade,
    with_ceded_upgrade,
    with_upgrade,
)
from reserving_lib._triangles.calendar import month_before, month_end, month_number

# The numbers of months over which valuations are compared.
SPANS = (1, 12)


def compare(
    published: Month,
    now: Month,
    revalue: Callable[[Month, Month], Revaluation | None] = revaluation,
    upgrade_of: Callable[[Month, Month], Upgrade | None] = upgrade,
) -> dict[str, pa.Table]:
    """`revalue` and `upgrade_of` may give what was fitted beforehand."""
    then = in_todays_currency(published, now)
    months = month_number(now.day) - month_number(then.day)
    if months not in SPANS:
        raise ReservingError(f"{then.day} is neither a month nor a year before {now.day}")
    if months == 12:
        return {
            "actual_vs_expected": outcomes.payments_of_year(then, now),
            "realised_cdr": outcomes.realised_cdr(then, now),
        }
    upgraded = upgrade_of(published, now)
    start = in_todays_currency(as_upgraded(published, upgraded), now)
    gross = gross_movements(start, now, revalue(published, now))
    factor = conversion_factor(published, now)
    tables = _movements(start, now, with_upgrade(gross, upgraded, factor))
    if "net_movements" in tables:
        net = tables["net_movements"]
        tables["net_movements"] = with_ceded_upgrade(net, published, upgraded, factor)
    tables["liability_movements"] = liability_movements(then, now, tables, factor)
    return tables | {"actual_vs_expected": outcomes.payments_of_month(then, now)}


def of_new_portfolio(now: Month) -> dict[str, pa.Table]:
    """The movements of a portfolio that the company did not have a month before."""
    then = replace(without_lines(now), day=month_before(now.day))
    tables = _movements(then, now, gross_movements(then, now, None))
    return tables | {"liability_movements": liability_movements(then, now, tables)}


def of_former_portfolio(then: Month) -> dict[str, pa.Table]:
    """Those of one that it no longer has a month later. No run's gross rows stand in for net."""
    now = replace(without_lines(then), day=month_end(month_number(then.day) + 1))
    gross = gross_movements(then, now, None)
    tables = _movements(then, now, gross)
    tables["liability_movements"] = liability_movements(then, now, tables)
    return {"net_movements": gross} | tables


def _movements(then: Month, now: Month, gross: pa.Table) -> dict[str, pa.Table]:
    tables = {
        "movements": gross,
        "net_movements": net_movements(then, now, gross),
        "discounted_movements": discounted_movements(then, now, gross),
    }
    return {name: rows for name, rows in tables.items() if rows is not None}
