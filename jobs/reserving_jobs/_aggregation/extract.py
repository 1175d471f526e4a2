"""Reads the sources as of one moment: the control totals, and the sums or the rows for Spark."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from reserving_jobs._aggregation import columns
from reserving_jobs._aggregation.arrivals import arrivals_of
from reserving_jobs._aggregation.detail_files import write_details
from reserving_jobs._aggregation.details import details, readings_of
from reserving_jobs._aggregation.first_lists import write_first_lists
from reserving_jobs._aggregation.query import counts
from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.control import control_totals, id_hashes
from reserving_jobs._aggregation.query.dialects import DUCKDB, verbatim
from reserving_jobs._aggregation.query.payments import Findings, Payments
from reserving_jobs._aggregation.small_sources import (
    read_curves,
    read_exchange_rates,
    read_exposure_table,
    read_general_ledger,
    read_opening,
)
from reserving_jobs._aggregation.source_triangles import read_source_triangles
from reserving_jobs._aggregation.spark.schema import declared
from reserving_jobs._base.progress import progress
from reserving_jobs._config import Config
from reserving_jobs._storage import files
from reserving_jobs._storage.files import Extracted, Staged
from reserving_jobs._storage.ledger import SourcesFile
from reserving_jobs._storage.run import CountedLines, Run
from reserving_jobs._warehouse.database import NotFoundError
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_jobs._warehouse.relations import Frames, Relation, Snapshot, snapshot
from reserving_lib import ReservingError
from reserving_lib._internal import Needs, month_number

log = logging.getLogger("reserving")
_ARROW_TYPES = {
    "text": pa.string(),
    "integer": pa.int64(),
    "cents": pa.int64(),
    "date": pa.date32(),
}
# The hashes of more ids than this are not held in memory, and the query compares the ids instead.
_MOST_HASHES = 250_000_000


def extract(
    config: Config, run: Run, counted: Callable[[int], object] = int, frames: Frames = None
) -> None:
    """Reads the sources into the run's folder.

    `counted` is told the number of payments as soon as it is known.
    `frames` are tables in memory that stand in for the source's database.
    """
    staged: dict[str, Staged] = {}
    problems: dict[str, str] = {}
    converts = config.warehouse.exchange_rates is not None
    if converts:
        with _noting(problems, "exchange_rates"):
            files.EXCHANGE_RATES.write(run.folder, read_exchange_rates(config, frames))
    with snapshot(config, frames) as sources, ThreadPoolExecutor(1) as background:
        if config.needs_payments(run.portfolios):
            relation = columns.open_payments(sources, config)
        else:
            relation = columns.open_any_payments(sources, config, frames)
        payments = columns.payments_in(relation, config, run.valuations)
        with progress("taking the control totals"):
            control = columns.query(relation, control_totals(payments, by_currency=converts))
            count = sum(control["payments"].to_pylist())
            counted(count)
            hashes = _hashes(relation, payments, count)
        ids_repeat = background.submit(_any_twice, hashes)
        del hashes
        arrivals = [arrivals_of(relation, payments)]
        write_first_lists(config, run, relation, payments)
        tables = _Tables()
        lines = run.counted_lines(config)
        if run.engine == "spark":
            staged["payments"] = _stage(run, "payments", relation, payments, count)
        else:
            with progress("summing the payments in the warehouse"):
                payments = tables.add_payments(relation, payments, ids_repeat.result, lines)
        case_relation = relation
        read_cases = None
        if config.warehouse.case_reserves is not None:
            with _noting(problems, "case_reserves"), progress("reading the case reserves"):
                case_relation, cases = _open_cases(sources, config, run.valuations)
                if run.engine == "spark":
                    staged["case_reserves"] = _stage(run, "case_reserves", case_relation, cases)
                else:
                    tables.add(case_relation, cases, columns.query(case_relation, cases.sums()))
                    if wanted := lines.by_case_reserves:
                        tables.add_counts(
                            _case_counts(relation, payments, case_relation, cases, wanted)
                        )
                arrivals.append(arrivals_of(case_relation, cases))
                read_cases = cases
        if run.engine == "warehouse":
            readings = readings_of(config, run, payments, tables.sums)
            wanted_details = details(config, run, payments, read_cases, readings)
            write_details(wanted_details, run.folder, relation, case_relation)
    files.CONTROL.write(run.folder, control)
    files.ARRIVALS.write(run.folder, pa.concat_tables(arrivals))
    if run.engine == "warehouse":
        tables.write(run)
    if any(config.portfolios[name].uses_exposure for name in run.portfolios):
        with _noting(problems, "exposure"):
            files.EXPOSURE.write(run.folder, read_exposure_table(config, frames))
    elif run.reviewed_dates or any(
        needs.exposure for needs in config.scenario_needs(run.portfolios).values()
    ):
        with _noting(problems, "exposure"):
            _read_any_exposure(config, run, frames)
    with _noting(problems, "opening"):
        if (opening := read_opening(config, frames)) is not None:
            files.OPENING.write(run.folder, opening)
    if config.warehouse.yield_curve is not None:
        with _noting(problems, "yield_curve"):
            files.YIELD_CURVES.write(run.folder, read_curves(config, frames))
    if config.warehouse.general_ledger is not None:
        with _noting(problems, "general_ledger"):
            files.GENERAL_LEDGER.write(run.folder, read_general_ledger(config, frames))
    if config.warehouse.triangles is not None:
        with _noting(problems, "triangles"):
            files.SOURCE_TRIANGLES.write(run.folder, read_source_triangles(config, frames))
    Extracted(count, ids_repeat.result(), staged).write(run.folder)
    _sources(config, run, payments, read_cases, problems).write(run.folder)
    if count or config.needs_payments(run.portfolios):
        log.info("extracted %s payments", f"{count:,}")


def _sources(
    config: Config,
    run: Run,
    payments: Payments,
    cases: CaseReserves | None,
    problems: dict[str, str],
) -> SourcesFile:
    settings = config.warehouse
    further = payments.scope.keys.extra
    return SourcesFile(
        first_date=run.valuations[0],
        needs={name: Needs.of(config.portfolios[name]) for name in run.portfolios},
        scenario_needs=config.scenario_needs(run.portfolios),
        case_reserves=settings.case_reserve_rows if settings.case_reserves is not None else None,
        lacking_in_cases=[name for name in further if cases and further[name] not in cases.columns],
        has_ceded_amounts="ceded_mills" in payments.further_names,
        has_exchange_rates=settings.exchange_rates is not None,
        has_yield_curve=settings.yield_curve is not None,
        curve_unit_is_stated=settings.yield_curve_rates is not None,
        problems=problems,
    )


def _read_any_exposure(config: Config, run: Run, frames: Frames) -> None:
    """A hold uses exposure if there is any, so a table that nobody has named need not exist."""
    try:
        files.EXPOSURE.write(run.folder, read_exposure_table(config, frames))
    except NotFoundError:
        if config.warehouse.names_exposure:
            raise


def _open_cases(
    sources: Snapshot, config: Config, days: Sequence[date]
) -> tuple[Relation, CaseReserves]:
    relation = columns.open_case_reserves(sources, config)
    return relation, columns.case_reserves_in(relation, config, days)


@contextmanager
def _noting(problems: dict[str, str], source: str) -> Iterator[None]:
    """Notes why a source cannot be read, and goes on.

    Such a source stops only the portfolios that rest on it, at their checks.
    """
    try:
        yield
    except ReservingError as error:
        log.debug("warehouse.%s cannot be read", source, exc_info=True)
        problems[source] = str(error)


def _hashes(relation: Relation, payments: Payments, count: int) -> list[np.ndarray] | None:
    if count > _MOST_HASHES:
        return None
    batches = relation.database.stream(columns.dialect_of(relation).render(id_hashes(payments)))
    return [batch.column(0).drop_null().to_numpy().view(np.int64) for batch in batches]


def _any_twice(batches: list[np.ndarray] | None) -> bool:
    """Whether any hash comes twice, or may. It empties `batches`, to free their memory.

    Sorting the hashes takes a fraction of the time and memory that grouping the ids would.
    """
    if batches is None:
        return True
    hashes = np.empty(sum(map(len, batches)), dtype=np.int64)
    end = 0
    while batches:
        batch = batches.pop()
        hashes[end : end + len(batch)] = batch
        end += len(batch)
    hashes.sort()
    return bool((hashes[1:] == hashes[:-1]).any())


class _Tables:
    """The sums and the samples of faulty rows, as the warehouse makes them."""

    def __init__(self) -> None:
        self._sums: list[pa.Table] = []
        self._samples = [files.SAMPLES.schema.empty_table()]

    def add(self, relation: Relation, rows: Payments | CaseReserves, sums: pa.Table) -> None:
        if sums["fault"].null_count < sums.num_rows:
            self._samples.append(files.SAMPLES.conformed(columns.query(relation, rows.samples())))
        self._sums.append(_in_all_columns(sums))

    def add_payments(
        self,
        relation: Relation,
        payments: Payments,
        ids_repeat: Callable[[], bool],
        lines: CountedLines,
    ) -> Payments:
        """Adds the sums of the payments, and gives the payments with what those have shown.

        `ids_repeat` waits for the test of the ids. They seldom repeat, so the sums are begun first.
        """
        distinct = replace(payments, ids_may_repeat=False)
        sums = columns.query(relation, distinct.sums())
        if ids_repeat():
            sums = columns.query(relation, payments.sums())
        else:
            payments = distinct
        self.add(relation, payments, sums)
        payments = replace(payments, findings=Findings.of(sums))
        for query in counts.payment_counts(payments, lines):
            self.add_counts(columns.query_by_claim(relation, query))
        return payments

    def add_counts(self, sums: pa.Table) -> None:
        self._sums.append(_in_all_columns(sums))

    def sums(self) -> pa.Table:
        return pa.concat_tables(self._sums)

    def write(self, run: Run) -> None:
        files.SUMS.write(run.folder, self.sums())
        files.SAMPLES.write(run.folder, pa.concat_tables(self._samples))


def _case_counts(
    of_payments: Relation,
    payments: Payments,
    of_cases: Relation,
    cases: CaseReserves,
    lines: list[str],
) -> pa.Table:
    """Where the sources are in two databases, each gives its events and DuckDB joins them."""
    paid = counts.first_payments(payments, lines)
    reserved = counts.case_events(cases, lines)
    first_month = month_number(cases.scope.first_day)
    if of_payments.database is of_cases.database:
        return columns.query_by_claim(
            of_cases, counts.counts_by_case_reserves(paid, reserved, first_month)
        )
    events = {
        "first_payments": columns.query_by_claim(of_payments, paid),
        "case_events": columns.query_by_claim(of_cases, reserved),
    }
    paid = verbatim("first_payments")
    reserved = verbatim("case_events")
    query = counts.counts_by_case_reserves(paid, reserved, first_month)
    with closing(DuckDB.over("the claims' events", **events)) as database:
        return database.query(DUCKDB.render(query))


def _in_all_columns(sums: pa.Table) -> pa.Table:
    """Constants are added here, since a server takes seconds to send millions of them."""
    for field in files.SUMS.schema:
        if field.name not in sums.schema.names:
            constant = pa.scalar(0 if field.name in files.MEASURES else None, field.type)
            sums = sums.append_column(field, pa.repeat(constant, sums.num_rows))
    return files.SUMS.conformed(sums)


def _stage(
    run: Run, name: str, relation: Relation, rows: Payments | CaseReserves, count: int | None = None
) -> Staged:
    """Copies a source's rows for Spark. Plain Parquet files are read where they are instead."""
    if listed := relation.files:
        # Spark reads each %-escape of a folder's name as one character, and so misreads UTF-8.
        folders = {part for uri in listed.uris for part in uri.removeprefix(listed.root).split("/")}
        values = {part.partition("=")[2] for part in folders if listed.root}
        pairs = ((unquote(value, "latin-1"), unquote(value)) for value in values)
        misread = {wrong: right for wrong, right in pairs if wrong != right}
        return Staged(listed.uris, rows.columns, listed.root, misread=misread)

    typed = rows.typed_columns()
    schema = pa.schema({column.name: _ARROW_TYPES[column.kind] for column in typed.values()})
    batches = relation.database.stream(columns.dialect_of(relation).render(rows.rows()))
    with progress(f"copying the {name.replace('_', ' ')}", count) as copied:

        def watched() -> Iterator[pa.RecordBatch]:
            for batch in batches:
                copied.done += batch.num_rows
                yield batch

        run.folder.write_batches(f"{name}.parquet", schema, watched())
    return Staged([f"{run.folder.spark_uri}/{name}.parquet"], typed, schema=declared(schema))
