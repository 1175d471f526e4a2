"""Tests a project without running a close: its connections, its folders and its rows."""

import logging
import secrets
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from typing import Any

from reserving_jobs._aggregation.extract import extract
from reserving_jobs._aggregation.spark.session import prepare_environment, settings_for
from reserving_jobs._base.text import counted
from reserving_jobs._checks.inputs import check_rows
from reserving_jobs._config import Config
from reserving_jobs._judgement.entries import read_entries
from reserving_jobs._judgement.in_force import judged
from reserving_jobs._judgement.runs import stretches
from reserving_jobs._storage import files
from reserving_jobs._storage.files import Extracted
from reserving_jobs._storage.folder import Folder
from reserving_jobs._storage.ledger import SourcesFile
from reserving_jobs._storage.run import Run
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.roles import require_rights
from reserving_jobs._warehouse.schema import migrate
from reserving_jobs._warehouse.store import try_writing
from reserving_lib import ReservingError
from reserving_lib._internal import findings

log = logging.getLogger("reserving")
# On this date every row is known, whenever it was booked.
_END_OF_TIME = date(9999, 11, 30)


class _TrialError(Exception):
    """Ends a transaction that only tried something."""


def check(config: Config) -> None:
    print(f"configuration: {counted(len(config.portfolios), 'portfolio')}")
    _try_folders(config)
    _try_warehouse(config)
    entries = read_entries(config) if config.judgement.store == "warehouse" else []
    # Each month must be possible to close again, with the entries that it has.
    for day in sorted({entry.valuation_date for entry in entries}):
        judged(config, entries, day)
    (latest,) = stretches(config, [_END_OF_TIME])
    config = latest.config
    if latest.judgement.entries is not None:
        print(f"entries of judgement in force: {len(latest.judgement.entries):,}")
    if config.runs.engine == "spark" and config.needs_payments(config.portfolios):
        prepare_environment(config.spark)
        print(f"Spark: Java is there; {settings_for(config.spark, 0)['spark.master']} is not tried")
    run = Run.start(
        config.with_engine("warehouse"), latest.dates, None, None, None, latest.judgement
    )
    try:
        extract(config, run)
        _judge_rows(config, run)
    finally:
        run.folder.remove()


def _try_folders(config: Config) -> None:
    for name, location in (("run", config.runs.folder), ("report", config.report.folder)):
        folder = Folder(config.locate(location))
        trial = folder / f"check-{secrets.token_hex(4)}"
        trial.write_json("trial.json", None)
        trial.remove()
        print(f"{name} folder: can be written to {folder}")


def _try_warehouse(config: Config) -> None:
    with (
        connect(config, writing=True) as database,
        suppress(_TrialError),
        database.transaction(writing=True),
    ):
        migrate(database)
        require_rights(database)
        try_writing(database)
        raise _TrialError
    print(f"results: can be written to {database.name}")


def _has_only_old_rates(verdict: Mapping[str, Any]) -> bool:
    """At the end of time every rate is stale. A currency without any rate is still a fault."""
    lacks_a_rate = "there is no exchange rate" in (verdict["detail"] or "")
    return verdict["check_name"] == "exchange_rates" and not lacks_a_rate


def _judge_rows(config: Config, run: Run) -> None:
    extracted = Extracted.read(run.folder)
    for source, problem in SourcesFile.read(run.folder).problems.items():
        raise ReservingError(f"warehouse.{source}: {problem}")
    if extracted.payments or config.needs_payments(config.portfolios):
        print(f"payments: {extracted.payments:,} rows")
    cells = 0
    if config.warehouse.triangles is not None:
        cells = files.SOURCE_TRIANGLES.read(run.folder).num_rows
        print(f"triangles: {cells:,} rows")
    if config.warehouse.case_reserves is not None:
        counts = files.SUMS.read(run.folder, ["case_rows"])["case_rows"]
        print(f"case reserves in the source: {counts.to_numpy().sum():,} rows")
    for name, file in (("exposure", files.EXPOSURE), ("yield curves", files.YIELD_CURVES)):
        if run.folder.exists(file.name):
            print(f"{name}: {file.read(run.folder).num_rows:,} rows")
    if not extracted.payments and not cells:
        log.warning("there are no payments yet, so no row is checked")
        return
    # Whether the sources are up to date depends on the month that is closed.
    verdicts = [
        verdict
        for verdict in check_rows(config, run)
        if verdict["check_name"] not in ("case_reserves_current", "feed_arrived")
        and verdict["suite"] != "general_ledger"
        and not _has_only_old_rates(verdict)
    ]
    for warning in dict.fromkeys(findings(verdicts, "warning")):
        log.warning("%s", warning)
    failures = [
        f"portfolio {verdict['portfolio']!r}: {finding}"
        for verdict in verdicts
        for finding in findings([verdict], "failed")
    ]
    if failures:
        raise ReservingError("a close that sees all rows would fail:\n  " + "\n  ".join(failures))
    print(f"rows: none of {len(verdicts):,} checks fails")
