"""Reads the rows that a seal covers, in batches. The caller holds a transaction."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime

import pyarrow as pa

from reserving_jobs._tables import (
    BY_NAME,
    CURRENT_RUNS,
    EVENTS,
    JUDGEMENTS,
    MOVEMENTS,
    OF_DATES,
    PUBLISHED,
    ROLL_FORWARD,
    RUN_HISTORY,
    SEALS,
    SIGNED_REPORTS,
    SIGNED_TOTALS,
)
from reserving_jobs._warehouse.database import Database, literal, quote
from reserving_jobs._warehouse.published import matching
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, history, rows_of_runs

# By the names that users query. A run's rows stay in the history when another replaces it.
OF_RUNS = {table.name: table for table in (*PUBLISHED, ROLL_FORWARD)} | {"runs": RUN_HISTORY}
# A restatement replaces these rows or adds to them. Of the movements, they are those of no run.
OF_MONTH = {table.name: table for table in (*OF_DATES, *MOVEMENTS) if table is not SEALS}
# Of those, the ones that keep what a lock wrote, each with the column that dates its rows.
DATED = {EVENTS.name: "happened_at", SIGNED_REPORTS.name: "happened_at"}
DATED |= {table.name: "signed_at" for table in SIGNED_TOTALS.values()}


def of_runs(
    database: Database,
    name: str,
    columns: Sequence[str],
    day: date,
    runs: Mapping[str, str] | None,
) -> Iterator[pa.RecordBatch]:
    """The rows that the view shows, or that it would show for these runs, by portfolio."""
    chosen = f"{SCHEMA}.{CURRENT_RUNS.name}"
    if runs is not None:
        keys = (f"(DATE '{day}', {literal(each)}, {literal(run)})" for each, run in runs.items())
        chosen = f"(VALUES {', '.join(keys)}) AS chosen ({RUN_KEY})"
    if name in BY_NAME:
        rows = f"{SCHEMA}.{name}" if runs is None else f"({rows_of_runs(BY_NAME[name], chosen)}) v"
    else:
        stored = name if name == "runs" else history(OF_RUNS[name])
        rows = f"{SCHEMA}.{stored} JOIN {chosen} USING ({RUN_KEY})"
    where = f"{matching(valuation_date=day)} AND run_id IS NOT NULL"
    return _stream(database, columns, rows, where)


def of_month(
    database: Database, name: str, columns: Sequence[str], day: date, last_judgement: int
) -> Iterator[pa.RecordBatch]:
    """last_judgement: the position of the last row of `judgements` that counts."""
    where = matching(valuation_date=day)
    if name in BY_NAME:
        where += " AND run_id IS NULL"
    elif name == JUDGEMENTS.name:
        where = f"valuation_date <= DATE '{day}' AND \"position\" <= {last_judgement:d}"
    return _stream(database, columns, f"{SCHEMA}.{quote(name)}", where)


def of_lock(
    database: Database, name: str, columns: Sequence[str], day: date, locked_at: datetime
) -> Iterator[pa.RecordBatch]:
    """The rows that one of `DATED` had when the month was locked."""
    where = f"{matching(valuation_date=day)} AND {DATED[name]} <= TIMESTAMP '{locked_at}'"
    return _stream(database, columns, f"{SCHEMA}.{name}", where)


def last_judgement(database: Database) -> int:
    (row,) = database.rows(f'SELECT max("position") AS last FROM {SCHEMA}.{JUDGEMENTS.name}')
    return row["last"] or 0


def _stream(
    database: Database, columns: Sequence[str], rows: str, where: str
) -> Iterator[pa.RecordBatch]:
    # A column that is missing has been dropped by somebody, and is no fault of our SQL.
    with database.users_sql():
        selected = ", ".join(map(quote, columns))
        yield from database.stream(f"SELECT {selected} FROM {rows} WHERE {where}")
