"""Brings the tables that rest on a month's current runs up to date, in the caller's transaction."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import cache

import pandas as pd
import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._links import outcomes
from reserving_jobs._links.company import company
from reserving_jobs._links.month import Month
from reserving_jobs._links.movements import movements
from reserving_jobs._tables import COMPANY, LINKED
from reserving_jobs._warehouse.database import Database, listed
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, history
from reserving_lib._calendar import month_end, month_number


def refresh(database: Database, config: Config, day: date, portfolios: Sequence[str]) -> None:
    """For these portfolios' change on this date, which a month and a year later see too."""
    current = database.rows(
        f"SELECT valuation_date, portfolio FROM {SCHEMA}.current_runs "
        f"WHERE portfolio IN {listed(portfolios)}"
    )
    shown = {(month_number(row["valuation_date"]), row["portfolio"]) for row in current}
    month = cache(lambda number: Month.read(database, month_end(number), portfolios))
    changed = month_number(day)
    for later, months in ((changed, 1), (changed + 1, 1), (changed, 12), (changed + 12, 12)):
        if not (names := [name for name in portfolios if (later, name) in shown]):
            continue
        makers: dict[str, Callable[[Month, Month, Sequence[str]], pd.DataFrame]] = (
            {
                "movements": lambda *a: movements(database, *a),
                "actual_vs_expected": outcomes.last_month,
            }
            if months == 1
            else {"realised_cdr": outcomes.realised_cdr, "actual_vs_expected": outcomes.last_year}
        )
        paired = [name for name in names if (later - months, name) in shown]
        for table in (table for table in LINKED if table.name in makers):
            where = f"valuation_date = DATE '{month_end(later)}' AND portfolio IN {listed(names)}"
            database.execute(
                f"DELETE FROM {SCHEMA}.{history(table)} WHERE {where} "
                f"AND previous_date = DATE '{month_end(later - months)}' "
                f"AND ({RUN_KEY}) IN (SELECT {RUN_KEY} FROM {SCHEMA}.current_runs WHERE {where})"
            )
            if paired:
                then, now = month(later - months), month(later)
                rows = _keyed(makers[table.name](then, now, paired), then, now)
                columns = [pa.array(rows[f.name], f.type, from_pandas=True) for f in table.schema]
                database.insert(SCHEMA, history(table), pa.table(columns, table.schema))
    database.execute(f"DELETE FROM {SCHEMA}.company WHERE valuation_date = DATE '{day}'")
    totals = pa.Table.from_pylist(company(database, config, day), COMPANY.schema)
    database.insert(SCHEMA, COMPANY.name, totals)


def _keyed(rows: pd.DataFrame, then: Month, now: Month) -> pd.DataFrame:
    def of_run(month: Month, key: str) -> pd.Series:
        return rows.portfolio.map({name: run[key] for name, run in month.runs.items()})

    return rows.assign(
        valuation_date=now.day,
        method=of_run(now, "method"),
        run_id=of_run(now, "run_id"),
        previous_date=then.day,
        previous_run_id=of_run(then, "run_id"),
    )
