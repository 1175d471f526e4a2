"""Streams the visible payments to Parquet, with control totals from the same snapshot."""

import logging

import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._run import Run
from reserving_jobs._stages.exposure import extract_exposure
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.schema import stored_version
from reserving_jobs._warehouse.source import Payments
from reserving_lib._calendar import month_number

log = logging.getLogger("reserving")
_KNOWN = "coalesce(booked_date, payment_date)"
_CONTROL = pa.schema(
    {"line": pa.string()} | dict.fromkeys(("visible", "payments", "cents", "rounded"), pa.int64())
)


def extract(config: Config, run: Run) -> None:
    with connect(config) as database, database.transaction(writing=False):
        stored_version(database)
        payments = Payments.of(database, config)
        # A payment without any date is kept, so that the checks can report it.
        visible = (
            f"FROM ({payments.sql}) AS payments "
            f"WHERE {_KNOWN} <= DATE '{max(run.dates)}' OR {_KNOWN} IS NULL"
        )
        month = f"extract(year FROM {_KNOWN}) * 12 + extract(month FROM {_KNOWN}) - 1"
        control = database.query(
            f"SELECT line, CAST(greatest({month}, {month_number(min(run.dates))}) AS BIGINT) "
            "AS visible, count(*) AS payments, CAST(coalesce(sum(cents), 0) AS BIGINT) AS cents, "
            f"CAST(sum(rounded) AS BIGINT) AS rounded {visible} GROUP BY 1, 2"
        )
        batches = database.stream(f"SELECT {', '.join(payments.schema.names)} {visible}")
        rows = run.folder.write_batches("payments.parquet", payments.schema, batches)
    run.folder.write_table("control.parquet", control.cast(_CONTROL))
    extract_exposure(config, run)
    log.info("extracted %s payments", f"{rows:,}")
