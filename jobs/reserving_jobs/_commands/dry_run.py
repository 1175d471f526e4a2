"""A close that stores nothing, and gives its change against what is published."""

import logging
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.processes import spare_cores
from reserving_jobs._commands.close import locked_dates, prepare
from reserving_jobs._config import Config
from reserving_jobs._config.secrets import resolve_url
from reserving_jobs._judgement.runs import Stretch, stretches
from reserving_jobs._storage.files import Outcomes
from reserving_jobs._storage.run import Run, runs_folder
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib import ReservingError
from reserving_lib._internal import findings, totals_by

log = logging.getLogger("reserving")
_DUCKDB = "duckdb:///"
# Each figure, with the table that holds it.
_FIGURES = {"reserve": "reserves", "se": "msep", "cdr_se": "cdr"}
_PLACE = ("valuation_date", "portfolio", "line")
_COLUMNS = pa.schema(
    {"valuation_date": pa.date32(), "portfolio": pa.string(), "line": pa.string()}
    | {
        column: pa.float64()
        for name in _FIGURES
        for column in (f"published_{name}", name, f"{name}_change")
    }
    | {"locked": pa.bool_()}
)
# By date, portfolio and line, which is None in a portfolio's total.
Figures = dict[tuple, dict[str, float | None]]


@dataclass(frozen=True)
class DryRun:
    """The changes, with a row for each line and each portfolio's total; and what would fail."""

    changes: pa.Table
    failures: list[str]


def dry_run(
    config: Config,
    dates: Sequence[date],
    portfolios: Sequence[str] | None = None,
    restatement: str | None = None,
    trying: Sequence[str] = (),
) -> DryRun:
    """trying: the ids of waiting entries of judgement, which are taken as approved."""
    if restatement is not None and not restatement.strip():
        raise ReservingError("a restatement needs a reason")
    with _ending_tidily(), _creating_no_warehouse(config) as config:
        locked = locked_dates(config) & set(dates)
        for day in sorted(locked):
            fate = "would be restated" if restatement else "only --restate REASON would replace it"
            log.warning("%s is locked, and %s", day, fate)
        before: Figures = {}
        new: Figures = {}
        failures: list[str] = []
        for stretch in stretches(config, dates, trying):
            with _temporary_run(stretch, portfolios) as run:
                figures, failed = _new_figures(stretch.config, run)
            new |= figures
            failures += failed
            before |= _published(config, run)
    if not before:
        log.info("nothing is published yet to compare with")
    log.info("this was a dry run: nothing is stored")
    return DryRun(_changes(before, new, locked), failures)


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """A scheduler's SIGTERM would end the process at once, and leave the run's folder."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _creating_no_warehouse(config: Config) -> Iterator[Config]:
    """A DuckDB file that only receives results is created when it is first opened."""
    url = resolve_url(config.warehouse.url)
    is_absent = url.startswith(_DUCKDB) and not config.resolve(url.removeprefix(_DUCKDB)).exists()
    if config.warehouse_holds_data or not is_absent:
        yield config
        return
    with tempfile.TemporaryDirectory(prefix="reserving-") as folder:
        empty = f"{_DUCKDB}{Path(folder, 'empty.duckdb')}"
        yield config.changed(warehouse=replace(config.warehouse, url=empty))


@contextmanager
def _temporary_run(stretch: Stretch, portfolios: Sequence[str] | None) -> Iterator[Run]:
    """A run whose folder is removed afterwards, with any folder that was made to hold it.

    It is in the usual place, which a cluster's executors can reach.
    """
    runs = runs_folder(stretch.config)
    home = Path(runs.path())
    created = []
    if runs.is_local:
        created = [folder for folder in (home, *home.parents) if not folder.exists()]
    run = None
    try:
        run = Run.start(stretch.config, stretch.dates, portfolios, None, None, stretch.judgement)
        yield run
    finally:
        if run is not None:
            run.folder.remove()
        # Another run may have begun to use them.
        with suppress(OSError):
            for folder in created:
                folder.rmdir()


def _new_figures(config: Config, run: Run) -> tuple[Figures, list[str]]:
    prepare(config, run)

    from reserving_jobs._valuing.stage import reserve

    reserve(config, run, run.portfolios, helpers=spare_cores())
    figures: Figures = {}
    failures = []
    warnings = []
    for day in run.dates:
        folder = run.results(day, run.portfolios)
        outcomes = Outcomes.read(folder)
        for name, attempt in outcomes.portfolios.items():
            if attempt.message:
                reason = attempt.message.replace("\n", "\n  ")
                failures.append(f"portfolio {name!r} on {day} would not be published:\n  {reason}")
        if "reserves" in outcomes.tables:
            figures |= _figures(
                {table: folder.read_file(f"{table}.parquet") for table in _FIGURES.values()}
            )
        checks = folder.read_file("checks.parquet").filter(pc.field("suite") != "diagnostics")
        warnings += findings(checks.to_pylist(), "warning")
    for warning in dict.fromkeys(warnings):
        log.warning("%s", warning)
    return figures, failures


def _published(config: Config, run: Run) -> Figures:
    """A warehouse of an earlier format has these views too, so it needs no migration."""
    with connect(config) as database, database.transaction(writing=False):
        if not stored_version(database):
            return {}
        figures: Figures = {}
        for day in run.dates:
            wanted: dict[str, published.Value] = {
                "valuation_date": day,
                "portfolio": run.portfolios,
            }
            tables = {
                table: published.read(database, table, [*_PLACE, "origin", name], **wanted)
                for name, table in _FIGURES.items()
            }
            figures |= _figures(tables)
    return figures


def _figures(tables: Mapping[str, pa.Table]) -> Figures:
    rows = {name: table.to_pylist() for name, table in tables.items()}
    by_line = totals_by(_PLACE, lambda name: rows.get(name, ()))
    by_portfolio = totals_by(_PLACE[:2], lambda name: rows.get(name, ()))
    return by_line | {(*key, None): figures for key, figures in by_portfolio.items()}


def _changes(before: Figures, new: Figures, locked: set[date]) -> pa.Table:
    """Sets the new figures beside the published ones.

    A published line that its portfolio no longer has is listed, but a portfolio that failed is not.
    """
    places = {*new, *(place for place in before if (*place[:2], None) in new)}
    rows = []
    # Each portfolio's total, whose line is None, comes after its lines.
    for place in sorted(places, key=lambda place: (*place[:2], place[2] is None, place[2])):
        row: dict[str, Any] = dict(zip(_PLACE, place, strict=True))
        for name in _FIGURES:
            was = before.get(place, {}).get(name)
            now = new.get(place, {}).get(name)
            # To the cent, since sums differ in their last digits with their order.
            change = None if was is None or now is None else round(now - was, 2) + 0.0
            row |= {f"published_{name}": was, name: now, f"{name}_change": change}
        rows.append(row | {"locked": place[0] in locked})
    return pa.Table.from_pylist(rows, _COLUMNS)
