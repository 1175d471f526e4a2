"""Writes a run's tables, and switches the views to it."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import pyarrow as pa

from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, history
from reserving_jobs._warehouse.tables import CURRENT_RUNS, PUBLISHED, RUN_HISTORY, Table

log = logging.getLogger("reserving")
WHERE_KEY = "valuation_date = $1 AND portfolio = $2 AND run_id = $3"


@dataclass(frozen=True)
class Key:
    """One portfolio's close on one date, in one run."""

    valuation_date: date
    portfolio: str
    run_id: str

    @property
    def values(self) -> tuple[date, str, str]:
        return self.valuation_date, self.portfolio, self.run_id


def conform(table: Table, rows: pa.Table, constants: Mapping[str, Any]) -> pa.Table:
    """The rows in the table's columns and types; `constants` supplies those that they lack."""
    return pa.Table.from_arrays(
        [
            rows[field.name].cast(field.type)
            if field.name in rows.schema.names
            else pa.repeat(pa.scalar(constants[field.name], field.type), rows.num_rows)
            for field in table.schema
        ],
        schema=table.schema,
    )


def recorded_status(database: Database, key: Key) -> str | None:
    rows = database.rows(f"SELECT status FROM {SCHEMA}.run_history WHERE {WHERE_KEY}", key.values)
    return rows[0]["status"] if rows else None


def store(
    database: Database, key: Key, record: Mapping[str, Any], tables: Mapping[str, pa.Table]
) -> None:
    """Adds a run's record and rows to the history, in place of a failed attempt's."""
    if recorded_status(database, key):
        for name in ("run_history", "checks_history"):
            database.execute(f"DELETE FROM {SCHEMA}.{name} WHERE {WHERE_KEY}", key.values)
    constants = {**asdict(key), **record}
    database.insert(SCHEMA, RUN_HISTORY.name, pa.Table.from_pylist([constants], RUN_HISTORY.schema))
    for table in PUBLISHED:
        if table.name in tables and tables[table.name].num_rows:
            database.insert(SCHEMA, history(table), conform(table, tables[table.name], constants))


def make_current(database: Database, key: Key) -> None:
    """Shows this run, and hides any other that holds one of its lines on that date."""
    rivals = database.rows(
        f"SELECT DISTINCT portfolio FROM {SCHEMA}.reserves_history "
        f"JOIN {SCHEMA}.current_runs USING ({RUN_KEY}) WHERE valuation_date = $1 "
        f"AND portfolio <> $2 AND line IN (SELECT line FROM {SCHEMA}.reserves_history "
        f"WHERE {WHERE_KEY})",
        key.values,
    )
    for portfolio in (key.portfolio, *(row["portfolio"] for row in rivals)):
        if portfolio != key.portfolio:
            log.warning(
                "%s: portfolio %r held lines that %r now has, so its run is no longer shown",
                key.valuation_date,
                portfolio,
                key.portfolio,
            )
        database.execute(
            f"DELETE FROM {SCHEMA}.current_runs WHERE valuation_date = $1 AND portfolio = $2",
            (key.valuation_date, portfolio),
        )
    database.insert(
        SCHEMA, "current_runs", pa.Table.from_pylist([asdict(key)], CURRENT_RUNS.schema)
    )
