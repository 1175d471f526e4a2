"""Runs each `Detail` in the warehouse, and writes its file."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import chain

import pyarrow as pa

from reserving_jobs._aggregation import columns
from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.dialects import DUCKDB, Sql, select, verbatim
from reserving_jobs._base.progress import progress
from reserving_jobs._storage.files import TableFile
from reserving_jobs._storage.folder import Folder
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_jobs._warehouse.relations import Relation


def write_details(
    details: Sequence[Detail], folder: Folder, of_payments: Relation, of_cases: Relation
) -> None:
    """If the sources are in two databases, each gives its rows and DuckDB finishes."""
    # Details that start from the same rows share one copy of them.
    copies: dict[tuple[Sql, Sql | None], DuckDB] = {}
    with ExitStack() as stack:
        for detail in details:
            file = detail.file
            is_in_one = detail.of_cases is None or of_payments.database is of_cases.database
            with progress(f"reading the {file.name.replace('_', ' ')}"):
                if is_in_one and detail.streamed:
                    file.write_batches(folder, _streamed(of_payments, detail.query()))
                elif is_in_one:
                    file.write(folder, columns.query_by_claim(of_payments, detail.query()))
                elif detail.streamed:
                    if (key := (detail.of_payments, detail.of_cases)) not in copies:
                        copies[key] = stack.enter_context(_on_disk(detail, of_payments, of_cases))
                    query = _finishing(detail, detail.streamed)
                    file.write_batches(folder, copies[key].stream(query))
                else:
                    file.write(folder, _finished_in_memory(detail, of_payments, of_cases))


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


@contextmanager
def _on_disk(detail: Detail, of_payments: Relation, of_cases: Relation) -> Iterator[DuckDB]:
    """A database over a copy of both sources' rows."""
    assert detail.of_cases is not None
    batches = chain(
        _streamed(of_payments, detail.of_payments), _streamed(of_cases, detail.of_cases)
    )
    copy = TableFile("rows", detail.streamed)
    with tempfile.TemporaryDirectory(prefix="reserving-") as scratch:
        copy.write_batches(Folder(scratch), batches)
        with closing(DuckDB.over("the sources' rows")) as database:
            database.prepare_scans()
            database.view_parquet("both_sources", f"{scratch}/{copy.name}/part-0.parquet")
            yield database
