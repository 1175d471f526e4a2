"""Brings the tables that rest on a month's current runs up to date, in the caller's transaction."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, partial

import pandas as pd
import pyarrow as pa

from reserving_jobs._base.months import month_end, month_number
from reserving_jobs._config import Config
from reserving_jobs._publishing import outcomes
from reserving_jobs._publishing.company import company
from reserving_jobs._publishing.month import Month
from reserving_jobs._publishing.movements import movements
from reserving_jobs._publishing.revaluing import Revaluations
from reserving_jobs._tables import LINKED
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database


def refresh(
    database: Database,
    config: Config,
    day: date,
    portfolios: Sequence[str],
    revaluations: Revaluations,
) -> None:
    """For these portfolios' change on this date, which a month and a year later see too."""
    current = published.read(database, "current_runs", portfolio=portfolios).to_pylist()
    shown = {(month_number(row["valuation_date"]), row["portfolio"]) for row in current}
    month = cache(lambda number: Month.read(database, month_end(number), portfolios))
    changed = month_number(day)
    for later, months in ((changed, 1), (changed + 1, 1), (changed, 12), (changed + 12, 12)):
        if not (names := [name for name in portfolios if (later, name) in shown]):
            continue
        makers: dict[str, Callable[[Month, Month, Sequence[str]], pd.DataFrame]] = (
            {
                "movements": partial(movements, partial(revaluations.reserves, database)),
                "actual_vs_expected": outcomes.last_month,
            }
            if months == 1
            else {"realised_cdr": outcomes.realised_cdr, "actual_vs_expected": outcomes.last_year}
        )
        paired = [name for name in names if (later - months, name) in shown]
        for table in (table for table in LINKED if table.name in makers):
            store.forget_links(database, table, month_end(later), month_end(later - months), names)
            if paired:
                then, now = month(later - months), month(later)
                rows = _keyed(makers[table.name](then, now, paired), then, now)
                columns = [pa.array(rows[f.name], f.type, from_pandas=True) for f in table.schema]
                store.store_links(database, table, pa.table(columns, table.schema))
    store.replace_company(database, day, company(database, config, day))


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
