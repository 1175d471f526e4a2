"""What an operator does to past runs: list, lock, restore and prune."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._run import ID_TIME, runs_folder
from reserving_jobs._warehouse import store
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database, listed
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA, migrate, stored_version
from reserving_lib import ReservingError

log = logging.getLogger("reserving")


@contextmanager
def closed_books(config: Config, *, writing: bool = False) -> Iterator[Database]:
    """A transaction on a warehouse that has seen a close."""
    with connect(config, writing=writing) as database, database.transaction(writing=writing):
        if not stored_version(database):
            raise ReservingError(f"no close has run on {database.name} yet")
        if writing:
            migrate(database)
        yield database


def matching(
    day: date | None = None, portfolios: Sequence[str] | None = None, run_id: str | None = None
) -> str:
    conditions = (
        day and f"valuation_date = DATE '{day}'",
        portfolios and f"portfolio IN {listed(portfolios)}",
        run_id and f"run_id IN {listed([run_id])}",
    )
    return " AND ".join(str(condition) for condition in conditions if condition) or "true"


def runs(database: Database, where: str) -> pa.Table:
    """Each attempt with its totals, oldest first."""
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


def _batches(database: Database, where: str) -> list[store.Batch]:
    rows = database.rows(
        f"SELECT {RUN_KEY} FROM {SCHEMA}.runs WHERE {where} ORDER BY valuation_date, run_id"
    )
    groups = groupby(rows, lambda row: (row["valuation_date"], row["run_id"]))
    return [store.Batch(*key, [row["portfolio"] for row in group]) for key, group in groups]


def lock(config: Config, day: date, reason: str | None) -> None:
    with closed_books(config, writing=True) as database:
        batches = _batches(database, f"is_current AND {matching(day)}")
        closed = {name for batch in batches for name in batch.portfolios}
        if not closed:
            raise ReservingError(f"nothing is published on {day}, so there is nothing to lock")
        for name in config.portfolios.keys() - closed:
            log.warning("portfolio %r is not published on %s", name, day)
        for batch in batches:
            store.record_event(database, batch, "locked", reason)
    log.info("locked %s", day)


def restore(
    config: Config,
    run_id: str,
    day: date | None,
    portfolios: Sequence[str] | None,
    restatement: str | None,
) -> None:
    """Makes a stored run current again."""
    from reserving_jobs._links.refresh import refresh

    with closed_books(config, writing=True) as database:
        batches = _batches(
            database, f"status = 'published' AND {matching(day, portfolios, run_id)}"
        )
        if not batches:
            raise ReservingError(f"run {run_id!r} published nothing of that; see `reserving runs`")
        locked = store.locked_dates(database)
        for batch in batches:
            if batch.valuation_date in locked and not restatement:
                raise ReservingError(store.locked_message(batch.valuation_date))
            refresh(database, config, batch.valuation_date, store.make_current(database, batch))
            store.record_event(database, batch, "restored", restatement)
    log.info("run %s is current again", run_id)


def prune(config: Config, days: int) -> None:
    """Removes the folders of old runs, but for those that were signed off. Tables stay."""
    if days < 0:
        raise ReservingError("--older-than must not be negative")
    with connect(config) as database:
        signed = f"SELECT run_id FROM {SCHEMA}.events"
        kept = {row["run_id"] for row in database.rows(signed)} if stored_version(database) else ()
    folder, removed = runs_folder(config), 0
    before = (datetime.now(UTC) - timedelta(days=days)).strftime(ID_TIME)
    for name in folder.names():
        ours = re.fullmatch(r"(\d{8}T\d{6})-[0-9a-f]{8}", name)
        if ours and ours[1] <= before and name not in kept:
            (folder / name).remove()
            removed += 1
    log.info("removed %s run folders from %s", removed, folder.uri)
