"""Reads what a loss run's first list shows as paid, which it cannot date."""

import pyarrow as pa

from reserving_jobs._aggregation import columns
from reserving_jobs._aggregation.query.loss_run import paid_by_list, snapshot_table
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._config import Config
from reserving_jobs._storage.files import TableFile
from reserving_jobs._storage.run import Run
from reserving_jobs._warehouse.loading import Table
from reserving_jobs._warehouse.relations import Relation

# What is paid by line, day and month of accident, and whether it is of the line's first list.
FIRST_LISTS = TableFile(
    "first_lists.parquet",
    pa.schema(
        {
            "line": pa.string(),
            "payment_date": pa.date32(),
            "accident_month": pa.int32(),
            "is_first": pa.bool_(),
            "cents": pa.int64(),
        }
    ),
)


def write_first_lists(config: Config, run: Run, relation: Relation, payments: Payments) -> None:
    """Does nothing unless a loss run is the source, or has been loaded into it."""
    if config.warehouse.payment_rows != "snapshots":
        kept = snapshot_table(config)
        if kept is None or not Table(relation.database, kept).exists:
            return
    FIRST_LISTS.write(run.folder, columns.query(relation, paid_by_list(payments)))
