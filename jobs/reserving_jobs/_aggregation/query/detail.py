"""A part of the one query that gives a file of its own, beside the table of sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa
from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, select
from reserving_jobs._storage.files import TableFile


@dataclass(frozen=True)
class Detail:
    """A query, and the file that its rows go to.

    of_payments, of_cases: rows in the same columns, each from one source.
    finish: gives the file's rows from those of both. If the sources are in two databases, each
        sends its rows and DuckDB finishes.
    streamed: the columns of the sources' rows, if these or the file's are too many to hold whole.
    """

    file: TableFile
    of_payments: Sql
    of_cases: Sql | None
    finish: Callable[[Sql], Sql]
    streamed: pa.Schema | None = None

    def query(self) -> Sql:
        if self.of_cases is None:
            return self.finish(self.of_payments)
        return self.finish(exp.union(self.of_payments, self.of_cases, distinct=False))


def summed_at_source(file: TableFile, rows: Sql, measures: Sequence[str]) -> Detail:
    """Payments summed by the file's other columns, so that none leaves its database singly."""
    keys = [name for name in file.schema.names if name not in measures]
    totals = {name: f"CAST(SUM({name}) AS BIGINT)" for name in measures}
    sums = select(rows, **{name: name for name in keys}, **totals).group_by(*keys, copy=False)
    return Detail(file, sums, None, lambda finished: finished)
