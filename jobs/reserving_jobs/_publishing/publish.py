"""Loads each date's results in one transaction, with the reasons of the portfolios that failed."""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import lru_cache
from importlib.metadata import version

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.progress import progress
from reserving_jobs._checks.verdicts import findings
from reserving_jobs._config import Config
from reserving_jobs._config.stored import record
from reserving_jobs._publishing.curves import used_curves
from reserving_jobs._publishing.refresh import refresh
from reserving_jobs._publishing.revaluing import Revaluations, in_transactions
from reserving_jobs._storage.files import Attempt, Outcomes
from reserving_jobs._storage.folder import FORMAT_VERSION
from reserving_jobs._storage.run import Run
from reserving_jobs._warehouse import store
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import migrate
from reserving_lib._internal import some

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


def publish(config: Config, run: Run, portfolios: Sequence[str]) -> list[Outcome]:
    told: set[str] = set()
    outcomes: list[Outcome] = []

    @lru_cache(2)
    def results(day: date) -> Future[tuple[Outcomes, dict[str, pa.Table]]]:
        return reader.submit(_read_results, run, day, portfolios)

    def write(database: Database, day: date, revaluations: Revaluations) -> Callable[[], None]:
        of_day, tables = results(day).result()
        # A backfill reads the next month's files while this month's are written.
        if day != run.dates[-1]:
            results(run.dates[run.dates.index(day) + 1])
        migrate(database)
        batch = store.Batch(day, run.id, portfolios)
        failures = _publish(database, config, run, batch, of_day.portfolios, tables, revaluations)

        def committed() -> None:
            _warn(tables["checks"], told, last=day == run.dates[-1])
            outcomes.extend(Outcome(day, name, failures.get(name)) for name in portfolios)
            if done := [repr(name) for name in portfolios if not failures.get(name)]:
                log.info("published %s on %s", some(done), day)

        return committed

    with progress("publishing"), ThreadPoolExecutor(1) as reader:
        in_transactions(config, run.dates, write)
    return outcomes


def _read_results(
    run: Run, day: date, portfolios: Sequence[str]
) -> tuple[Outcomes, dict[str, pa.Table]]:
    folder = run.results(day, portfolios)
    outcomes = Outcomes.read(folder)
    tables = {name: folder.read_file(f"{name}.parquet") for name in outcomes.tables}
    if "discounted" in tables:
        tables["discount_rates"] = used_curves(run, day, tables["discounted"], outcomes.portfolios)
    return outcomes, tables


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
    records: Mapping[str, Attempt],
    tables: dict[str, pa.Table],
    revaluations: Revaluations,
) -> dict[str, str | None]:
    """Gives the reason for each portfolio that failed."""
    # A retry after a commit whose answer was lost must neither double nor revive the run.
    earlier = store.statuses(database, batch)
    unpublished = [name for name in batch.portfolios if earlier.get(name) != "published"]
    batch = replace(batch, portfolios=unpublished)
    if not batch.portfolios:
        return {}
    if earlier:
        store.forget_failures(database, batch)
    day = batch.valuation_date
    started_at = run.started_at.replace(tzinfo=None)
    refused = not run.restatement and day in store.locked_dates(database)
    failures = {
        name: store.locked_message(day) if refused else records[name].message
        for name in batch.portfolios
    }
    sound = [name for name, failure in failures.items() if not failure]
    common = {
        "started_at": started_at,
        "finished_at": store.now(),
        "program_version": version("reserving"),
        "format_version": FORMAT_VERSION,
    }
    rows = [
        key
        | asdict(records[name])
        | common
        | {
            "method": config.portfolios[name].method,
            "status": "failed" if failures[name] else "published",
            "message": failures[name],
            "configuration": record(config, name, batch.portfolios),
        }
        for name, key in zip(batch.portfolios, batch.rows(), strict=True)
    ]
    kept = {
        name: _of(table, batch.portfolios if name == "checks" else sound)
        for name, table in tables.items()
    }
    store.store(database, rows, kept)
    overtaken = store.started_later(database, replace(batch, portfolios=sound), started_at)
    for name in sorted(overtaken):
        log.warning("%s: a later run of %r stays current; this one is in the history", day, name)
    if current := [name for name in sound if name not in overtaken]:
        changed = store.make_current(database, replace(batch, portfolios=current))
        refresh(database, day, changed, revaluations)
        if run.restatement:
            store.record_event(
                database, replace(batch, portfolios=current), "restated", run.restatement
            )
    return failures


def _of(table: pa.Table, portfolios: Sequence[str]) -> pa.Table:
    wanted = pc.is_in(table["portfolio"], pa.array(portfolios, pa.string()))
    return table if pc.all(wanted).as_py() else table.filter(wanted)
