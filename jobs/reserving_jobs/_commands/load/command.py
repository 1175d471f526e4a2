"""Puts a user's file into the warehouse, whole or not at all."""

import logging
from collections.abc import Callable
from contextlib import suppress

from reserving_jobs._aggregation.query.loss_run import payment_names, snapshot_names
from reserving_jobs._aggregation.triangle_files import Layout
from reserving_jobs._commands.load import refusals, snapshots, targets
from reserving_jobs._commands.load.case_reserves import load_case_reserves
from reserving_jobs._commands.load.incoming import Incoming, Request, outcome, table_of
from reserving_jobs._commands.load.opening import load_opening
from reserving_jobs._commands.load.running_total import refuse_running_total
from reserving_jobs._commands.load.triangles import load_triangles, read_triangles
from reserving_jobs._config import Config
from reserving_jobs._warehouse import loading
from reserving_jobs._warehouse.connect import connect, foreign_source_url
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
# Fills the tables from the staged file, and says what it has done.
Loader = Callable[[Database, Config, Incoming], list[str]]


def load(config: Config, request: Request) -> None:
    """Rows that the table already holds are passed over, so a file may be loaded twice."""
    table_of(config, request.into)
    if foreign_source_url(config):
        raise ReservingError(
            "load fills DuckDB and PostgreSQL; use your database's own loader, such as COPY"
        )
    _check_flags(config, request)
    file, loader = _read(config, request)
    opened = connect(config, writing=True, source=True, create=True)
    with opened as database, database.transaction(writing=True):
        file.stage(database)
        refusals.check_lines(database, config, file)
        outcomes = loader(database, config, file)
    for each in outcomes:
        log.info("%s", each)


def _check_flags(config: Config, request: Request) -> None:
    settings = config.warehouse
    if request.into != "triangles" and request.layout != Layout():
        raise ReservingError(
            "--cumulative, --incremental, --grain, --year-end-month and --incurred go with "
            "--into triangles"
        )
    if request.rows and request.into != "payments":
        if request.into != "case_reserves" or request.rows != settings.case_reserve_rows:
            raise ReservingError(
                "--rows is for payments and loss runs, so leave out --into or --rows; "
                "warehouse.case_reserve_rows says what a row of case reserves is"
            )
    elif request.rows == "payments" and settings.payment_rows == "snapshots":
        raise ReservingError(
            "--rows payments does not go with warehouse.payment_rows = 'snapshots'"
        )
    if request.as_of and (request.into == "exposure" or request.rows == "payments"):
        raise ReservingError("--as-of dates a loss run or a list of case reserves")


def _read(config: Config, request: Request) -> tuple[Incoming, Loader]:
    if request.into == "triangles":
        return read_triangles(config, request), load_triangles
    if request.into == "exposure":
        return Incoming.read(config, request, targets.EXPOSURE, {}), _load_exposure
    if request.into == "opening":
        return Incoming.read(config, request, targets.OPENING, {}), load_opening
    if request.into == "case_reserves":
        file = Incoming.read(config, request, targets.CASE_RESERVES, {})
        return file, load_case_reserves
    if request.as_of or "snapshots" in (request.rows, config.warehouse.payment_rows):
        return _read_loss_run(config, request), snapshots.load_loss_run
    try:
        file = Incoming.read(config, request, targets.PAYMENTS, payment_names(config))
    except ReservingError as error:
        if request.rows or "--column payment_id=" not in str(error):
            raise
        with suppress(ReservingError):
            file = _read_loss_run(config, request)
            # A column that is called no more than Paid may hold single payments.
            if file.records.headers["paid_to_date"].lower() != "paid":
                log.info("%s has no payment_id, and is read as a loss run", file.source)
                return file, snapshots.load_loss_run
        raise ReservingError(
            f"{error}. If it gives each claim's paid to date, add --rows snapshots"
        ) from error
    return file, _load_payments


def _read_loss_run(config: Config, request: Request) -> Incoming:
    file = Incoming.read(config, request, targets.LOSS_RUN, snapshot_names(config))
    file.require("paid_to_date")
    return file


def _load_payments(database: Database, config: Config, file: Incoming) -> list[str]:
    table = table_of(config, "payments")
    staged = file.for_table(targets.PAYMENTS.key, payment_names(config))
    done = loading.merge(database, staged, table, file.request.mode)
    refuse_running_total(database, config, file)
    snapshots.refuse_claims_paid_twice(database, config, file)
    refusals.check_payments(database, config, file, staged)
    return [outcome(table, done)]


def _load_exposure(database: Database, config: Config, file: Incoming) -> list[str]:
    table = table_of(config, "exposure")
    named = {name.lower() for each in config.portfolios.values() for name in each.allocate_by}
    segment = [name for name in file.further if name.lower() in named]
    staged = file.for_table([*targets.EXPOSURE.key, *segment], {})
    done = loading.merge(database, staged, table, file.request.mode)
    refusals.check_exposure(database, config, file)
    return [outcome(table, done)]
