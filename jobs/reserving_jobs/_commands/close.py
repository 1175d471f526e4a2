"""A whole close, or a backfill, in one process."""

from __future__ import annotations

import importlib
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from typing import TYPE_CHECKING

from reserving_jobs._aggregation.extract import extract
from reserving_jobs._aggregation.spark.session import warm_up
from reserving_jobs._aggregation.triangles import build_triangles
from reserving_jobs._base.processes import spare_cores
from reserving_jobs._config import Config
from reserving_jobs._judgement.runs import stretches
from reserving_jobs._storage.run import Run
from reserving_jobs._warehouse import store
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.roles import require_rights
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib import ReservingError

if TYPE_CHECKING:
    from reserving_jobs._publishing.publish import Outcome

log = logging.getLogger("reserving")


def locked_dates(config: Config) -> set[date]:
    with connect(config) as database:
        return store.locked_dates(database) if stored_version(database) else set()


def begin(
    config: Config,
    dates: Sequence[date],
    portfolios: Sequence[str] | None = None,
    restatement: str | None = None,
) -> Iterator[tuple[Config, Run]]:
    """A run of the dates that may be closed, and the configuration with its entries of judgement.

    A backfill has another run wherever the entries in force change. Publishing looks at the locks
    again.
    """
    if restatement is not None and not restatement.strip():
        raise ReservingError("a restatement needs a reason")
    with connect(config) as database:
        require_rights(database)
        locked = store.locked_dates(database) if stored_version(database) else set()
    wanted = [day for day in dates if restatement or day not in locked]
    if not wanted:
        raise ReservingError(store.locked_message(dates[0]))
    for day in sorted(set(dates) - set(wanted)):
        log.warning("%s is locked, and is left as it is", day)
    for each in stretches(config, wanted):
        run = Run.start(each.config, each.dates, portfolios, restatement, judgement=each.judgement)
        yield each.config, run


def prepare(config: Config, run: Run) -> None:
    """Builds and checks the triangles of all the run's dates, from one reading of the sources."""
    # Both threads below import these, and Python's import lock does not order that safely.
    importlib.import_module("pandas")
    if run.engine == "spark":
        importlib.import_module("pyspark.sql")
    with ThreadPoolExecutor(2) as background:
        # Java starts while the payments are copied. Great Expectations is imported while an
        # engine works, which needs no Python.
        if run.engine == "spark":
            extract(config, run, lambda count: background.submit(warm_up, config.spark, count))
        suites = background.submit(importlib.import_module, "reserving_expectations")
        if run.engine == "warehouse":
            extract(config, run)
        build_triangles(config, run)
        suites.result()

    from reserving_jobs._checks.inputs import check

    check(config, run)


def close(config: Config, run: Run) -> list[Outcome]:
    span = run.dates[0] if len(run.dates) == 1 else f"{run.dates[0]} to {run.dates[-1]}"
    log.info("closing %s as run %s", span, run.id)
    prepare(config, run)

    from reserving_jobs._publishing.publish import publish
    from reserving_jobs._report.stage import renew_reports
    from reserving_jobs._valuing.stage import reserve

    reserve(config, run, run.portfolios, helpers=spare_cores())
    outcomes = publish(config, run, run.portfolios)
    # A backfill's other reports would take as long as its fits, and can be made on demand.
    failed = [outcome.valuation_date for outcome in outcomes if outcome.failure]
    changed = [outcome.valuation_date for outcome in outcomes if not outcome.failure]
    renew_reports(config, [run.dates[-1], *failed], changed, run.id)
    return outcomes


def raise_failures(outcomes: Sequence[Outcome]) -> None:
    if failures := [str(outcome) for outcome in outcomes if outcome.failure]:
        raise ReservingError("\n".join(failures))
