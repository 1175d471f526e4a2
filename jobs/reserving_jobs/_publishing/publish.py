"""Loads each date's results in one transaction, with the reasons of the portfolios that failed."""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from datetime import date
from itertools import zip_longest

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.progress import progress
from reserving_jobs._config import Config
from reserving_jobs._config.record import records
from reserving_jobs._judgement.runs import late_decisions
from reserving_jobs._publishing.approval import is_held_back, unapproved
from reserving_jobs._publishing.months import RunMonth
from reserving_jobs._publishing.refresh import Refresher
from reserving_jobs._publishing.seals import resealing
from reserving_jobs._publishing.signed import record_change
from reserving_jobs._storage.files import Attempt, Outcomes
from reserving_jobs._storage.folder import FORMAT_VERSION
from reserving_jobs._storage.run import Run
from reserving_jobs._warehouse import store
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import migrate
from reserving_lib._internal import VERSION, findings, some

log = logging.getLogger("reserving")
_MOST_DIAGNOSTICS = 5


@dataclass(frozen=True)
class Outcome:
    valuation_date: date
    portfolio: str
    failure: str | None

    def __str__(self) -> str:
        place = f"portfolio {self.portfolio!r} on {self.valuation_date} was not published"
        return f"{place}:\n  " + (self.failure or "").replace("\n", "\n  ")


@dataclass(frozen=True)
class _Arrival:
    """What one task brings for one date. `attempts` and `configurations` are by portfolio."""

    attempts: Mapping[str, Attempt]
    tables: dict[str, pa.Table]
    configurations: Mapping[str, str]


def publish(config: Config, run: Run, portfolios: Sequence[str]) -> list[Outcome]:
    told: set[str] = set()
    outcomes: list[Outcome] = []
    configurations = records(config, portfolios)
    refresher = Refresher(config, portfolios)

    def arriving(_: Database, day: date) -> dict[str, RunMonth]:
        folder = run.results(day, portfolios)
        of_day = Outcomes.read(folder)
        runs = [
            {
                "portfolio": name,
                "run_id": run.id,
                "method": config.portfolios[name].method,
                "configuration": configurations[name],
            }
            for name in portfolios
            if not of_day.portfolios[name].message
        ]

        def read(name: str) -> pa.Table | None:
            return folder.read_file(f"{name}.parquet") if name in of_day.tables else None

        return refresher.months.of(day, runs, read)

    with progress("publishing"), ThreadPoolExecutor(1) as reader:
        results = reader.submit(_read_results, run, run.dates[0], portfolios)
        refresher.prepare(run.dates, arriving)
        with connect(config, writing=True) as database:
            for day, next_day in zip_longest(run.dates, run.dates[1:]):
                of_day, tables = results.result()
                # A backfill reads the next month's files while this month's are written.
                if next_day:
                    results = reader.submit(_read_results, run, next_day, portfolios)
                with database.transaction(writing=True):
                    migrate(database)
                    batch = store.Batch(day, run.id, portfolios)
                    arrival = _Arrival(of_day.portfolios, tables, configurations)
                    failures = _publish(database, config, run, batch, arrival, refresher)
                _warn(tables["checks"], told, last=not next_day)
                outcomes.extend(Outcome(day, name, failures.get(name)) for name in portfolios)
                if done := [repr(name) for name in portfolios if not failures.get(name)]:
                    log.info("published %s on %s", some(done), day)
    return outcomes


def _read_results(
    run: Run, day: date, portfolios: Sequence[str]
) -> tuple[Outcomes, dict[str, pa.Table]]:
    folder = run.results(day, portfolios)
    outcomes = Outcomes.read(folder)
    return outcomes, {name: folder.read_file(f"{name}.parquet") for name in outcomes.tables}


def _warn(checks: pa.Table, told: set[str], *, last: bool) -> None:
    """Logs the warnings that are not yet `told`, and on the `last` date a few diagnostics.

    Diagnostics flag some sound lines every month, and must not bury the warnings on data.
    """
    rows = checks.filter(pc.field("status") == "warning").to_pylist()
    tests = [row for row in rows if row["suite"] == "diagnostics" and last]
    shown = [row for row in rows if row["suite"] != "diagnostics"] + tests[:_MOST_DIAGNOSTICS]
    for warning in findings(shown, "warning"):
        if warning not in told:
            log.warning("%s", warning)
            told.add(warning)
    if len(tests) > _MOST_DIAGNOSTICS:
        log.warning("%s more diagnostics are in the report", len(tests) - _MOST_DIAGNOSTICS)


def _publish(
    database: Database,
    config: Config,
    run: Run,
    batch: store.Batch,
    arrival: _Arrival,
    refresher: Refresher,
) -> dict[str, str | None]:
    """Gives the reason for each portfolio that failed."""
    # A retry after a commit whose answer was lost must neither double nor revive the run.
    earlier = store.attempted(database, batch)
    for name, failure in earlier.items():
        if failure and not arrival.attempts[name].message:
            earlier[name] = f"it has failed in this run before, so start a new one: {failure}"
    stored = replace(batch, portfolios=[name for name, failure in earlier.items() if not failure])
    if stored.portfolios and is_held_back(database, stored):
        earlier |= unapproved(database, config, stored, run.restatement)
    batch = replace(batch, portfolios=[name for name in batch.portfolios if name not in earlier])
    if not batch.portfolios:
        return earlier
    day = batch.valuation_date
    started_at = run.started_at.replace(tzinfo=None)
    failures = {name: arrival.attempts[name].message for name in batch.portfolios}
    if day in store.locked_dates(database):
        failures = _in_locked_month(day, run, failures)
    sound = [name for name, failure in failures.items() if not failure]
    common = {
        "started_at": started_at,
        "finished_at": store.now(),
        "program_version": VERSION,
        "format_version": FORMAT_VERSION,
    }
    rows = [
        key
        | asdict(arrival.attempts[name])
        | common
        | run.judgement.columns(name, list(config.terms(name).lenders))
        | {
            "method": config.portfolios[name].method,
            "status": "failed" if failures[name] else "published",
            "message": failures[name],
            "configuration": arrival.configurations[name],
        }
        for name, key in zip(batch.portfolios, batch.rows(), strict=True)
    ]
    kept = {
        name: _of(table, batch.portfolios if name == "checks" else sound)
        for name, table in arrival.tables.items()
    }
    store.store(database, rows, kept)
    for name in sound:
        if change := late_decisions(database, run.judgement, day, name):
            log.warning("%s: portfolio %r: %s", day, name, change)
    overtaken = store.started_later(database, replace(batch, portfolios=sound), started_at)
    for name in sorted(overtaken):
        log.warning("%s: a later run of %r stays current; this one is in the history", day, name)
    newest = replace(batch, portfolios=[name for name in sound if name not in overtaken])
    waiting = unapproved(database, config, newest, run.restatement)
    if current := [name for name in newest.portfolios if name not in waiting]:
        shown = replace(batch, portfolios=current)
        with resealing(database, day, "restated"):
            refresher.refresh(database, day, store.make_current(database, shown))
            if run.restatement:
                record_change(database, shown, "restated", run.restatement)
    return earlier | failures | waiting


def _in_locked_month(day: date, run: Run, failures: dict[str, str | None]) -> dict[str, str | None]:
    """Only a restatement changes it, and only one that succeeds as a whole."""
    if not run.restatement:
        return dict.fromkeys(failures, store.locked_message(day))
    if not (failed := [repr(name) for name, failure in failures.items() if failure]):
        return failures
    withheld = (
        f"the restatement failed for {some(failed)}, so the month stays as it was; "
        "--portfolio restates the others alone"
    )
    return {name: failure or withheld for name, failure in failures.items()}


def _of(table: pa.Table, portfolios: Sequence[str]) -> pa.Table:
    wanted = pc.is_in(table["portfolio"], pa.array(portfolios, pa.string()))
    return table if pc.all(wanted).as_py() else table.filter(wanted)
