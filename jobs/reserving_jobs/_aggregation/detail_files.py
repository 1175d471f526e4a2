"""Runs a `Detail` in the warehouse, and writes its file."""

import tempfile
from collections.abc import Iterator
from contextlib import closing

import pyarrow as pa

from reserving_jobs._aggregation import columns
from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.dialects import DUCKDB, Sql, select, verbatim
from reserving_jobs._storage.files import TableFile
from reserving_jobs._storage.folder import Folder
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_jobs._warehouse.relations import Relation


def write_detail(detail: Detail, folder: Folder, of_payments: Relation, of_cases: Relation) -> None:
    """If the sources are in two databases, each gives its rows and DuckDB finishes."""
    is_in_one = detail.of_cases is None or of_payments.database is of_cases.database
    if is_in_one and detail.streamed:
        detail.file.write_batches(folder, _streamed(of_payments, detail.query()))
    elif is_in_one:
        detail.file.write(folder, columns.query_by_claim(of_payments, detail.query()))
    elif detail.streamed:
        _finish_on_disk(detail, folder, of_payments, of_cases)
    else:
        detail.file.write(folder, _finished_in_memory(detail, of_payments, of_cases))


def _streamed(relation: Relation, tree: Sql) -> Iterator[pa.RecordBatch]:
    with relation.database.sorting():
        yield from relation.database.stream(columns.dialect_of(relation).render(tree))


def _finishing(detail: Detail, schema: pa.Schema) -> str:
    both = select(verbatim("both_sources"), **{name: name for name in schema.names})
    return DUCKDB.render(detail.finish(both))


def _finished_in_memory(detail: Detail, of_payments: Relation, of_cases: Relation) -> pa.Table:
    assert detail.of_cases is not None
    paid = columns.query_by_claim(of_payments, detail.of_payments)
    reserved = columns.query_by_claim(of_cases, detail.of_cases)
    rows = pa.concat_tables([paid, reserved], promote_options="permissive")
    with closing(DuckDB.over("the sources' rows", both_sources=rows)) as database:
        return database.query(_finishing(detail, rows.schema))


def _finish_on_disk(
    detail: Detail, folder: Folder, of_payments: Relation, of_cases: Relation
) -> None:
    # It takes a tenth of a second to import.
    from pyarrow.dataset import dataset

    def both() -> Iterator[pa.RecordBatch]:
        assert detail.of_cases is not None
        yield from _streamed(of_payments, detail.of_payments)
        yield from _streamed(of_cases, detail.of_cases)

    copy = TableFile("rows", detail.streamed)
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        copy.write_batches(Folder(scratch), both())
        rows = dataset(f"{scratch}/{copy.name}")
        with closing(DuckDB.over("the sources' rows", both_sources=rows)) as database:
            database.prepare_scans()
            detail.file.write_batches(folder, database.stream(_finishing(detail, copy.schema)))
