"""Loads each portfolio's results in one transaction, or records why it has none."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from importlib.metadata import version

from reserving_jobs._config import Config
from reserving_jobs._run import Run
from reserving_jobs._stages.verdicts import findings
from reserving_jobs._storage import FORMAT_VERSION
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import migrate
from reserving_jobs._warehouse.store import Key, make_current, recorded_status, store

log = logging.getLogger("reserving")


@dataclass(frozen=True)
class Outcome:
    key: Key
    failure: str | None

    def __str__(self) -> str:
        place = f"portfolio {self.key.portfolio!r} on {self.key.valuation_date}"
        if self.failure is None:
            return f"published {place}"
        return f"{place} was not published:\n  " + self.failure.replace("\n", "\n  ")


def publish(config: Config, run: Run, portfolios: Sequence[str]) -> list[Outcome]:
    told: set[str] = set()
    with connect(config, writing=True) as database:
        return [
            _publish(database, config, run, day, name, told)
            for day in run.dates
            for name in portfolios
        ]


def _publish(
    database: Database, config: Config, run: Run, day: date, name: str, told: set[str]
) -> Outcome:
    folder, key = run.results(day, name), Key(day, name, run.id)
    outcome = folder.read_json("outcome.json")
    failure = outcome["message"]
    tables = {t: folder.read_table(f"{t}.parquet") for t in ("checks", *outcome["tables"])}
    for warning in findings(tables["checks"], "warning"):
        if warning not in told:
            log.warning("%s", warning)
            told.add(warning)
    record = outcome["totals"] | {
        "method": config.portfolios[name].method,
        "status": "failed" if failure else "published",
        "message": failure,
        "started_at": run.started_at.replace(tzinfo=None),
        "finished_at": datetime.now(UTC).replace(tzinfo=None),
        "configuration": config.record(name),
        "program_version": version("reserving"),
        "format_version": FORMAT_VERSION,
    }
    with database.transaction(writing=True):
        migrate(database)
        # A retry after a commit whose answer was lost must neither double nor revive the run.
        if recorded_status(database, key) == "published":
            return Outcome(key, None)
        store(database, key, record, tables)
        if not failure:
            make_current(database, key)
    if not failure:
        log.info("%s", Outcome(key, None))
    return Outcome(key, failure)
