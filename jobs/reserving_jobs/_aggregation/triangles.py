"""Builds the triangles: Spark from the staged rows, or DuckDB from the warehouse's sums."""

import logging
from contextlib import closing
from dataclasses import replace

from sqlglot import exp

from reserving_jobs._aggregation.cells import write_cells
from reserving_jobs._aggregation.columns import scope
from reserving_jobs._aggregation.details import details, readings_of
from reserving_jobs._aggregation.query import counts, grid
from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.dialects import DUCKDB, SPARK, Sql, verbatim
from reserving_jobs._aggregation.query.payments import Findings, Payments
from reserving_jobs._aggregation.query.sums import in_all_columns
from reserving_jobs._aggregation.query.types import Types
from reserving_jobs._aggregation.source_cells import source_cells
from reserving_jobs._aggregation.spark.job import Plan, Step, View
from reserving_jobs._aggregation.spark.schema import declared
from reserving_jobs._aggregation.spark.session import run_job
from reserving_jobs._base.progress import progress
from reserving_jobs._config import Config
from reserving_jobs._storage.files import GRIDS, SAMPLES, SUMS, TRIANGLES, Extracted, Staged
from reserving_jobs._storage.run import Run
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_lib._internal import Grid, month_number, oldest_allowed

log = logging.getLogger("reserving")
_NOT_PLACED = (
    "part",
    "origin_day",
    "months_late",
    "ceded_mills",
    "ceded_unreadable",
    "matched_claims",
)
_PLACED = [name for name in SUMS.schema.names if name not in _NOT_PLACED]


def build_triangles(config: Config, run: Run) -> None:
    grids = GRIDS.conformed(_grids(config, run))
    GRIDS.write(run.folder, grids)
    with progress("building the triangles"):
        if run.engine == "spark":
            _with_spark(config, run)
        else:
            tables = {
                "sums": SUMS.read(run.folder, _PLACED, coded=["line", "currency", "fault"]),
                "grids": grids,
            }
            (run.folder / TRIANGLES.name).clear()
            with closing(DuckDB.over(str(run.folder), **tables)) as database:
                write_cells(run, database.query(DUCKDB.render(grid.cells())))
        if any(config.portfolios[name].triangle_lines for name in run.portfolios):
            write_cells(run, source_cells(config, run))
    log.info("built the triangles with %s", "Spark" if run.engine == "spark" else "DuckDB")


def _grids(config: Config, run: Run) -> list[dict[str, object]]:
    grids = (
        (place, Grid(config.portfolios[name], day))
        for place, name in enumerate(run.portfolios)
        if config.portfolios[name].source == "payments"
        for day in run.valuations
    )
    return [
        {
            "line": line,
            "valuation": month_number(periods.valuation_date),
            "portfolio": place,
            "oldest": oldest_allowed(periods),
            "anchor": periods.anchor % periods.origin_months,
            "origin_months": periods.origin_months,
            "development_months": periods.development_months,
            "by_currency": int(config.warehouse.exchange_rates is not None),
        }
        for place, periods in grids
        for line in periods.portfolio.lines
    ]


def _with_spark(config: Config, run: Run) -> None:
    """Each action costs a cold JVM seconds, so a plain close of sound rows takes only two."""
    extracted = Extracted.read(run.folder)
    settings = config.warehouse
    span = scope(config, run.valuations)
    views = []
    sources: list[Payments | CaseReserves] = []
    cases = None
    for name, staged in extracted.staged.items():
        if staged.schema:
            # Spark does not name a damaged file.
            run.folder.read_table(f"{name}.parquet", columns=[])
        views.append(_view(name, staged))
        types = Types(SPARK, settings.time_zone, staged.misread)
        given = (verbatim(name), staged.columns, types, span)
        if name == "payments":
            payments = Payments(*given, extracted.ids_may_repeat)
            sources.append(payments)
        else:
            cases = CaseReserves(*given, settings.case_reserve_rows or "levels")
            sources.append(cases)
    sums = [source.sums() for source in sources]
    lines = run.counted_lines(config)
    sums += counts.payment_counts(payments, lines)
    if lines.by_case_reserves and cases is not None:
        paid = counts.first_payments(payments, lines.by_case_reserves)
        reserved = counts.case_events(cases, lines.by_case_reserves)
        sums.append(counts.counts_by_case_reserves(paid, reserved, month_number(span.first_day)))

    folder = run.folder.spark_uri
    grids = View("grids", [f"{folder}/{GRIDS.name}"], schema=declared(GRIDS.schema))
    steps = [
        Step(SUMS.name, _all_of([in_all_columns(query) for query in sums])),
        Step(TRIANGLES.name, SPARK.render(grid.cells()), partition_by="line"),
    ]
    run_job(config.spark, Plan(folder, [*views, grids], steps), extracted.payments)

    # A second job follows the sums, so that its queries can leave out what those have settled.
    findings = Findings.of(SUMS.read(run.folder, ["line", "currency", "fault"]))
    readings = readings_of(config, run, payments, lambda: SUMS.read(run.folder))
    steps = [
        Step(detail.file.name, SPARK.render(detail.query()))
        for detail in details(config, run, replace(payments, findings=findings), cases, readings)
    ]
    if findings.may_have_faults:
        steps.append(Step(SAMPLES.name, _all_of([source.samples() for source in sources])))
    else:
        SAMPLES.write(run.folder, [])
    if steps:
        run_job(config.spark, Plan(folder, views, steps), extracted.payments)


def _view(name: str, staged: Staged) -> View:
    times = [
        column.name for column in staged.columns.values() if column.kind in ("timestamp", "instant")
    ]
    return View(name, list(staged.uris), staged.root, staged.schema, sorted(set(times)))


def _all_of(queries: list[exp.Select]) -> str:
    whole: Sql = exp.union(*queries, distinct=False) if len(queries) > 1 else queries[0]
    return SPARK.render(whole)
