"""Brings the tables that rest on a month's current runs up to date, in the caller's transaction."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, partial

import pandas as pd
import pyarrow as pa

from reserving_jobs._publishing import outcomes
from reserving_jobs._publishing.at_new_rates import at_new_rates
from reserving_jobs._publishing.company import company
from reserving_jobs._publishing.discounted_movements import discounted_movements
from reserving_jobs._publishing.month import Month
from reserving_jobs._publishing.movements import movements
from reserving_jobs._publishing.net_movements import net_movements
from reserving_jobs._publishing.revaluing import Revaluations
from reserving_jobs._tables import BY_NAME
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import month_end, month_number

Maker = Callable[[Month, Month, Sequence[str]], pd.DataFrame]


def refresh(
    database: Database,
    day: date,
    portfolios: Sequence[str],
    revaluations: Revaluations,
) -> None:
    """Renews what rests on these portfolios' runs of this date, also a month and a year later."""
    current = published.read(database, "current_runs", portfolio=portfolios).to_pylist()
    shown = {(month_number(row["valuation_date"]), row["portfolio"]) for row in current}
    month = cache(lambda number: Month.read(database, month_end(number), portfolios))
    changed = month_number(day)
    neighbours = [month_end(changed + offset) for offset in (-1, 0, 1)]
    ceding = _ever_in(database, "net_reserves", neighbours, portfolios)
    discounting = _ever_in(database, "discount_rates", neighbours, portfolios)

    def renew(table: str, make: Maker, later: int, months: int, names: Sequence[str]) -> None:
        """Remakes the rows that compare the month `later` with that so many `months` before."""
        earlier = later - months
        linked = BY_NAME[table]
        store.forget_links(database, linked, month_end(later), month_end(earlier), names)
        if paired := [name for name in names if (earlier, name) in shown]:
            then = month(earlier)
            now = month(later)
            rows = made[table] = make(then, now, paired)
            rows = _keyed(rows, then, now)
            columns = [
                pa.array(rows[field.name], field.type, from_pandas=True) for field in linked.schema
            ]
            store.store_links(database, linked, pa.table(columns, linked.schema))

    def net(then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
        return net_movements(database, made["movements"], then, now, names)

    def discounted(then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
        return discounted_movements(database, made["movements"], then, now, names)

    def at_one_rate(make: Maker) -> Maker:
        return lambda then, now, names: make(at_new_rates(database, then, now), now, names)

    made: dict[str, pd.DataFrame] = {}
    gross = partial(movements, partial(revaluations.reserves, database))
    for later, months in ((changed, 1), (changed + 1, 1), (changed, 12), (changed + 12, 12)):
        if not (names := [name for name in portfolios if (later, name) in shown]):
            continue
        if months == 1:
            renew("movements", gross, later, months, names)
            renew("actual_vs_expected", at_one_rate(outcomes.last_month), later, months, names)
            if reinsured := [name for name in names if name in ceding]:
                renew("net_movements", net, later, months, reinsured)
            if with_curves := [name for name in names if name in discounting]:
                renew("discounted_movements", discounted, later, months, with_curves)
        else:
            renew("actual_vs_expected", at_one_rate(outcomes.last_year), later, months, names)
            renew("realised_cdr", at_one_rate(outcomes.realised_cdr), later, months, names)
    store.replace_company(database, day, company(database, day))


def _ever_in(
    database: Database, table: str, days: Sequence[date], portfolios: Sequence[str]
) -> set[str]:
    """The portfolios with rows in any run of these dates. No others have such movements."""
    dates = [day.isoformat() for day in days]
    rows = published.read(
        database, f"{table}_history", ["portfolio"], valuation_date=dates, portfolio=portfolios
    )
    return set(rows["portfolio"].unique().to_pylist())


def _keyed(rows: pd.DataFrame, then: Month, now: Month) -> pd.DataFrame:
    def of_run(month: Month, key: str) -> pd.Series:
        return rows.portfolio.map({name: getattr(run, key) for name, run in month.runs.items()})

    return rows.assign(
        valuation_date=now.day,
        method=of_run(now, "method"),
        run_id=of_run(now, "id"),
        previous_date=then.day,
        previous_run_id=of_run(then, "id"),
    )
