"""Writes runs into the history, and switches the views to them. The caller holds a transaction.

Nothing is ever updated, and rows are deleted from only two kinds of table:

- `SWITCHED` say what the views show now, and are no history. A date's rows are replaced when that
  date is closed or restored, so in a locked month only by a restatement. What was signed of them
  stays in `events` and in the tables `signed_*`.
- `RELINKED` are the histories of the tables that compare two months. Rows are deleted from them
  only in months that are not locked. A restatement appends to them: the rows of its own runs, and
  rows without a run where a portfolio leaves or returns.

Every other table is only appended to. That includes `run_history` and `checks_history`, to which a
failed attempt adds rows even in a locked month, and `signed_reports`, which gets a version in the
transaction of a lock, and another after each restatement, when its report is written.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from typing import Any

import pyarrow as pa

from reserving_jobs._tables import (
    COMPANY,
    COMPANY_PORTFOLIOS,
    COMPANY_SCENARIOS,
    CURRENT_RUNS,
    EVENTS,
    LINKED,
    RESTATEMENTS,
    RUN_HISTORY,
    WRITTEN,
    Table,
)
from reserving_jobs._warehouse.database import Database, listed
from reserving_jobs._warehouse.people import person
from reserving_jobs._warehouse.published import matching
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, history
from reserving_lib._internal import CompanyTotal

log = logging.getLogger("reserving")
SWITCHED = tuple(
    table.name
    for table in (CURRENT_RUNS, COMPANY, COMPANY_PORTFOLIOS, COMPANY_SCENARIOS, RESTATEMENTS)
)
RELINKED = tuple(history(table) for table in LINKED)


@dataclass(frozen=True)
class Batch:
    """Some portfolios of one run, on one date."""

    valuation_date: date
    run_id: str
    portfolios: Sequence[str]

    @property
    def where(self) -> str:
        return (
            f"valuation_date = DATE '{self.valuation_date}' AND run_id IN {listed([self.run_id])} "
            f"AND portfolio IN {listed(self.portfolios)}"
        )

    def rows(self) -> list[dict[str, Any]]:
        return [asdict(self) | {"portfolio": name} for name in self.portfolios]


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def attempted(database: Database, batch: Batch) -> dict[str, str | None]:
    """The portfolios that are in the history already, each with the reason if it failed."""
    rows = database.rows(f"SELECT portfolio, message FROM {SCHEMA}.run_history WHERE {batch.where}")
    return {row["portfolio"]: row["message"] for row in rows}


def store(
    database: Database, records: Sequence[Mapping[str, Any]], tables: Mapping[str, pa.Table]
) -> None:
    who = person(database)
    named = [{**record, "person": who} for record in records]
    database.insert(SCHEMA, RUN_HISTORY.name, pa.Table.from_pylist(named, RUN_HISTORY.schema))
    for table in WRITTEN:
        if table.name in tables and tables[table.name].num_rows:
            database.insert(SCHEMA, history(table), tables[table.name])


def started_later(database: Database, batch: Batch, started_at: datetime) -> set[str]:
    """The portfolios whose current run has read the source after this one did."""
    rows = database.rows(
        f"SELECT portfolio FROM {SCHEMA}.runs WHERE is_current AND valuation_date = $1 "
        "AND started_at > $2",
        (batch.valuation_date, started_at),
    )
    return {row["portfolio"] for row in rows} & set(batch.portfolios)


def make_current(database: Database, batch: Batch) -> list[str]:
    """Shows these runs, and hides any other with one of their lines. Gives all that changed."""
    day = f"valuation_date = DATE '{batch.valuation_date}'"
    rivals = database.rows(
        f"SELECT DISTINCT portfolio FROM {SCHEMA}.reserves_history "
        f"JOIN {SCHEMA}.current_runs USING ({RUN_KEY}) WHERE {day} "
        f"AND portfolio NOT IN {listed(batch.portfolios)} "
        f"AND line IN (SELECT line FROM {SCHEMA}.reserves_history WHERE {batch.where})"
    )
    hidden = [row["portfolio"] for row in rivals]
    for portfolio in hidden:
        message = "%s: portfolio %r held lines that another now has, so its run is no longer shown"
        log.warning(message, batch.valuation_date, portfolio)
    database.execute(
        f"DELETE FROM {SCHEMA}.current_runs WHERE {day} "
        f"AND portfolio IN {listed([*batch.portfolios, *hidden])}"
    )
    database.insert(SCHEMA, "current_runs", pa.Table.from_pylist(batch.rows(), CURRENT_RUNS.schema))
    return [*batch.portfolios, *hidden]


def forget_links(
    database: Database, table: Table, day: date, previous: date, portfolios: Sequence[str]
) -> None:
    """Removes the rows that compare these current runs with that earlier date."""
    where = matching(valuation_date=day, portfolio=portfolios)
    database.execute(
        f"DELETE FROM {SCHEMA}.{history(table)} WHERE {where} "
        f"AND {matching(previous_date=previous)} "
        f"AND ({RUN_KEY}) IN (SELECT {RUN_KEY} FROM {SCHEMA}.current_runs WHERE {where})"
    )


def forget_unpaired(database: Database, table: Table, day: date, but: Sequence[str]) -> None:
    """Removes the date's movements of former portfolios, and the current ones of new portfolios."""
    where = matching(valuation_date=day)
    if but:
        where += f" AND portfolio NOT IN {listed(but)}"
    database.execute(
        f"DELETE FROM {SCHEMA}.{history(table)} WHERE {where} AND (run_id IS NULL OR "
        "(previous_run_id IS NULL "
        f"AND ({RUN_KEY}) IN (SELECT {RUN_KEY} FROM {SCHEMA}.current_runs WHERE {where})))"
    )


def forget_step(database: Database, table: Table, day: date, step: str) -> None:
    where = matching(valuation_date=day, step=step)
    database.execute(f"DELETE FROM {SCHEMA}.{history(table)} WHERE {where}")


def store_links(database: Database, table: Table, rows: pa.Table) -> None:
    database.insert(SCHEMA, history(table), rows)


def replace_company(database: Database, day: date, total: CompanyTotal) -> None:
    replace_of_date(database, COMPANY, day, total.totals)
    replace_of_date(database, COMPANY_PORTFOLIOS, day, total.portfolios)


def replace_of_date(
    database: Database, table: Table, day: date, rows: Iterable[Mapping[str, Any]]
) -> None:
    database.execute(f"DELETE FROM {SCHEMA}.{table.name} WHERE {matching(valuation_date=day)}")
    append(database, table, day, rows)


def append(database: Database, table: Table, day: date, rows: Iterable[Mapping[str, Any]]) -> None:
    if (added := table.of_date(day, rows)).num_rows:
        database.insert(SCHEMA, table.name, added)


def try_writing(database: Database) -> None:
    """Fails without the right to write, and changes nothing."""
    database.execute(f"DELETE FROM {SCHEMA}.current_runs WHERE false")


def record_event(database: Database, batch: Batch, event: str, reason: str | None) -> None:
    facts = {"event": event, "reason": reason, "happened_at": now(), "person": person(database)}
    rows = [key | facts for key in batch.rows()]
    database.insert(SCHEMA, EVENTS.name, pa.Table.from_pylist(rows, EVENTS.schema))


def locked_dates(database: Database) -> set[date]:
    rows = database.rows(f"SELECT valuation_date FROM {SCHEMA}.events WHERE event = 'locked'")
    return {row["valuation_date"] for row in rows}


def locked_message(day: date) -> str:
    return f"{day} is locked; only a restatement replaces it: give --restate REASON"
