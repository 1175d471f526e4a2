"""What an operator does to past runs: list, lock, restore and prune."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import groupby

from reserving_jobs._config import Config
from reserving_jobs._publishing import approval
from reserving_jobs._publishing.seals import resealing, seal, seals_in
from reserving_jobs._publishing.signed import record_change
from reserving_jobs._publishing.verifying import faults_of
from reserving_jobs._storage.ledger import LEDGER_FILES, SourcesFile
from reserving_jobs._storage.run import ID_TIME, runs_folder
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.roles import require_rights
from reserving_jobs._warehouse.schema import migrate, stored_version
from reserving_lib import ReservingError

log = logging.getLogger("reserving")


@contextmanager
def published_warehouse(config: Config, *, writing: bool = False) -> Iterator[Database]:
    """A transaction on a warehouse that has seen a close."""
    with connect(config, writing=writing) as database, database.transaction(writing=writing):
        _require_closes(database)
        if writing:
            migrate(database)
        yield database


def _require_closes(database: Database) -> None:
    if not stored_version(database):
        raise ReservingError(f"no close has run on {database.name} yet")


def _batches(database: Database, **equal: published.Value) -> list[store.Batch]:
    rows = published.read(database, "runs", ["valuation_date", "run_id", "portfolio"], **equal)
    ordered = sorted(tuple(row.values()) for row in rows.to_pylist())
    groups = groupby(ordered, lambda row: row[:2])
    return [store.Batch(day, run_id, [row[2] for row in group]) for (day, run_id), group in groups]


def lock(
    config: Config,
    day: date,
    reason: str | None,
    keep: Callable[[Config, Database, date], None],
    despite: str | None = None,
) -> str:
    """Signs a month off, and gives its digest.

    keep: stores what is kept of a signed month, such as its report.
    despite: why it may be locked although approval finds something amiss.
    """
    if despite is not None and not config.judgement.approval:
        raise ReservingError("--despite overrules judgement.approval, which is not set")
    if despite is not None and not despite.strip():
        raise ReservingError("--despite needs a reason")
    with published_warehouse(config, writing=True) as database:
        require_rights(database)
        if faults := faults_of(database, seals_in(database), day):
            raise ReservingError(
                f"{day} has changed since it was signed, so it cannot be locked again:\n  "
                + "\n  ".join(faults)
            )
        batches = _batches(database, is_current=True, valuation_date=day)
        closed = {name for batch in batches for name in batch.portfolios}
        if not closed:
            raise ReservingError(f"nothing is published on {day}, so there is nothing to lock")
        if config.judgement.approval:
            reason = approval.reason_of_lock(database, config, day, reason, despite)
        for name in config.portfolios.keys() - closed:
            log.warning("portfolio %r is not published on %s", name, day)
        for batch in batches:
            store.record_event(database, batch, "locked", reason)
        keep(config, database, day)
        digest = seal(database, day, "locked").digest
    log.info("locked %s", day)
    return digest


def restore(
    config: Config,
    run_id: str,
    day: date | None,
    portfolios: Sequence[str] | None,
    restatement: str | None,
) -> list[date]:
    """Makes a stored run current again, and gives its dates."""
    from reserving_jobs._publishing.refresh import Refresher

    if restatement is not None and not restatement.strip():
        raise ReservingError("a restatement needs a reason")
    with published_warehouse(config) as database:
        wanted = {"valuation_date": day, "portfolio": portfolios, "run_id": run_id}
        if not (batches := _batches(database, status="published", **wanted)):
            raise ReservingError(f"run {run_id!r} published nothing of that; see `reserving runs`")
    dates = [batch.valuation_date for batch in batches]
    names = sorted({name for batch in batches for name in batch.portfolios})
    refresher = Refresher(config, names)
    refresher.prepare(dates, partial(refresher.months.published, portfolios=names, run_id=run_id))
    with published_warehouse(config, writing=True) as database:
        require_rights(database)
        locked = sorted(store.locked_dates(database).intersection(dates))
        if locked and not restatement:
            raise ReservingError(store.locked_message(locked[0]))
        waiting = [
            f"portfolio {name!r}: {refusal}"
            for batch in batches
            for name, refusal in approval.unapproved(database, config, batch, restatement).items()
        ]
        for batch in [] if waiting else batches:
            event = "restated" if approval.is_held_back(database, batch) else "restored"
            with resealing(database, batch.valuation_date, event):
                changed = store.make_current(database, batch)
                refresher.refresh(database, batch.valuation_date, changed)
                record_change(database, batch, event, restatement)
    # The requests for approval are committed first.
    if waiting:
        raise ReservingError("\n".join(waiting))
    log.info("run %s is current again", run_id)
    return dates


def prune(config: Config, days: int) -> None:
    """Removes the folders of old runs, but for those that were signed off. Tables stay.

    A current run keeps its ledger, from which it can be valued again.
    """
    if days < 0:
        raise ReservingError("--older-than must not be negative")
    signed: set[str] = set()
    current: set[str] = set()
    with connect(config) as database:
        if stored_version(database):
            signed.update(published.read(database, "events")["run_id"].to_pylist())
            current.update(published.read(database, "current_runs")["run_id"].to_pylist())
    runs = runs_folder(config)
    removed = 0
    before = (datetime.now(UTC) - timedelta(days=days)).strftime(ID_TIME)
    for name in runs.names():
        ours = re.fullmatch(r"(\d{8}T\d{6})-[0-9a-f]{8}", name)
        if not ours or ours[1] > before or name in signed:
            continue
        folder = runs / name
        if name in current and folder.exists(SourcesFile.NAME):
            for entry in set(folder.names()) - set(LEDGER_FILES):
                (folder / entry).remove()
        else:
            folder.remove()
            removed += 1
    log.info("removed %s run folders from %s; current runs keep their ledgers", removed, runs)
