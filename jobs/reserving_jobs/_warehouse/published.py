"""Reads what closes have published. The caller holds a transaction."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import pyarrow as pa

from reserving_jobs._tables import Table
from reserving_jobs._warehouse.database import Database, listed, literal, quote
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, history, stored_version

Value = date | str | bool | Sequence[str] | None


def matching(**equal: Value) -> str:
    """The condition that each column has this value, or one of these. None leaves it free."""
    conditions = ["true"]
    for name, value in equal.items():
        if isinstance(value, bool):
            conditions.append(f"{quote(name)} = {value}")
        elif isinstance(value, date):
            conditions.append(f"{quote(name)} = DATE {literal(value.isoformat())}")
        elif value is not None:
            conditions.append(
                f"{quote(name)} IN {listed([value] if isinstance(value, str) else value)}"
            )
    return " AND ".join(conditions)


def read(database: Database, table: str, columns: Sequence[str] = (), **equal: Value) -> pa.Table:
    """The matching rows of a table or a view, in no order."""
    selected = ", ".join(map(quote, columns)) or "*"
    return database.query(f"SELECT {selected} FROM {SCHEMA}.{table} WHERE {matching(**equal)}")


def distinct(
    database: Database, table: str, columns: Sequence[str], **equal: Value
) -> list[dict[str, Any]]:
    selected = ", ".join(map(quote, columns))
    return database.rows(
        f"SELECT DISTINCT {selected} FROM {SCHEMA}.{table} WHERE {matching(**equal)}"
    )


def of_runs(
    database: Database,
    table: str,
    day: date,
    runs: dict[str, list[str]],
    columns: Sequence[str] = (),
) -> pa.Table:
    """The rows of a history table, for the portfolios that are listed under each run's id."""
    chosen = " OR ".join(
        f"({matching(run_id=run, portfolio=names)})" for run, names in runs.items()
    )
    where = f"{matching(valuation_date=day)} AND ({chosen or 'false'})"
    selected = ", ".join(map(quote, columns)) or "*"
    return database.query(f"SELECT {selected} FROM {SCHEMA}.{table} WHERE {where}")


def without_run(database: Database, table: Table, day: date) -> pa.Table:
    """The date's movements that belong to no run."""
    return database.query(
        f"SELECT * FROM {SCHEMA}.{history(table)} "
        f"WHERE {matching(valuation_date=day)} AND run_id IS NULL"
    )


def attempts(database: Database, **equal: Value) -> pa.Table:
    """Each attempt to close with its totals, oldest first."""
    where = matching(**equal)
    return database.query(
        f"""
        SELECT valuation_date, portfolio, run_id, r.method, status, is_current,
            valuation_date IN (
                SELECT valuation_date FROM {SCHEMA}.events WHERE event = 'locked'
            ) AS locked,
            latest, reserve, se, cdr_se, message AS note
        FROM (SELECT * FROM {SCHEMA}.runs WHERE {where}) r
        LEFT JOIN (
            SELECT {RUN_KEY}, sum(latest) AS latest, sum(reserve) AS reserve
            FROM {SCHEMA}.reserves_history WHERE {where} GROUP BY {RUN_KEY}
        ) t USING ({RUN_KEY})
        LEFT JOIN (
            SELECT {RUN_KEY}, se FROM {SCHEMA}.msep_history WHERE level = 'portfolio'
        ) m USING ({RUN_KEY})
        LEFT JOIN (
            SELECT {RUN_KEY}, cdr_se FROM {SCHEMA}.cdr_history WHERE level = 'portfolio'
        ) c USING ({RUN_KEY})
        ORDER BY valuation_date, portfolio, started_at
        """
    )


def of_date(
    database: Database,
    table: Table,
    day: date,
    run_id: str | None,
    columns: Sequence[str] = (),
    **equal: Value,
) -> list[dict[str, Any]]:
    """What the current runs wrote, or one run. A warehouse of an earlier format may have none."""
    if stored_version(database) < table.since:
        return []
    current = "" if run_id else f"JOIN {SCHEMA}.current_runs USING ({RUN_KEY})"
    where = matching(valuation_date=day, run_id=run_id, **equal)
    selected = ", ".join(map(quote, columns)) or "*"
    return database.rows(
        f"SELECT {selected} FROM {SCHEMA}.{history(table)} {current} WHERE {where}"
    )


def sums_by_run(
    database: Database, table: str, columns: Sequence[str], *keys: str, **equal: Value
) -> list[dict[str, Any]]:
    """A history table's columns, summed for each run and value of the keys; null if any is."""
    grouped = ", ".join([RUN_KEY, *map(quote, keys)])
    sums = ", ".join(
        f"CASE WHEN count({amount}) = count(*) THEN sum({amount}) END AS {amount}"
        for amount in map(quote, columns)
    )
    return database.rows(
        f"SELECT {grouped}, {sums} FROM {SCHEMA}.{table} WHERE {matching(**equal)} "
        f"GROUP BY {grouped}"
    )


def example_query(day: date) -> str:
    """For a new user to try."""
    return (
        f"SELECT portfolio, line, round(sum(reserve)) AS reserve FROM {SCHEMA}.reserves "
        f"WHERE valuation_date = '{day}' GROUP BY ALL ORDER BY ALL"
    )
