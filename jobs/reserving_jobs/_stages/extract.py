"""Streams the visible payments to Parquet, with control totals from the same snapshot."""

import logging
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._config import Config
from reserving_jobs._run import Run
from reserving_jobs._stages.case_reserves import extract_case_reserves
from reserving_jobs._stages.exposure import extract_exposure
from reserving_jobs._stages.yield_curves import extract_yield_curves
from reserving_jobs._warehouse.relations import Files, snapshot
from reserving_jobs._warehouse.source import Payments
from reserving_lib._calendar import month_number

log = logging.getLogger("reserving")
_KNOWN = "coalesce(booked_date, payment_date)"
_SPARK_TYPES = {pa.string(): "STRING", pa.int64(): "BIGINT", pa.date32(): "DATE"}
_CONTROL = pa.schema(
    {"line": pa.string()} | dict.fromkeys(("visible", "payments", "cents", "rounded"), pa.int64())
)


def extract(config: Config, run: Run, counted: Callable[[int], object] = int) -> None:
    """Parquet files are not copied: Spark reads those that the control totals were taken from.

    `counted` is told the number of payments as soon as it is known.
    """
    with snapshot(config) as sources:
        relation = sources.relation(config.warehouse.payments)
        payments, database = Payments.of(relation, config), relation.database
        # A payment without any date is kept, so that the checks can report it.
        visible = (
            f"FROM ({payments.sql}) AS payments "
            f"WHERE coalesce({_KNOWN} <= DATE '{max(run.dates)}', true)"
        )
        month = "extract(year FROM known) * 12 + extract(month FROM known) - 1"
        control = database.query(
            f"SELECT line, CAST(greatest({month}, {month_number(min(run.dates))}) AS BIGINT) "
            "AS visible, count(*) AS payments, CAST(coalesce(sum(cents), 0) AS BIGINT) AS cents, "
            f"CAST(sum(rounded) AS BIGINT) AS rounded FROM (SELECT *, {_KNOWN} AS known {visible}) "
            "AS dated GROUP BY 1, 2"
        )
        counted(count := sum(control["payments"].to_pylist()))
        if relation.files:
            source = _in_place(relation.files, payments)
        else:
            batches = database.stream(f"SELECT {', '.join(payments.schema.names)} {visible}")
            source = _copy(run, payments.schema, batches)
        extract_case_reserves(config, run, sources)
    run.folder.write_json("source.json", source | {"payments": count})
    run.folder.write_table("control.parquet", control.cast(_CONTROL))
    extract_exposure(config, run)
    extract_yield_curves(config, run)
    log.info("extracted %s payments", f"{count:,}")


def _copy(run: Run, schema: pa.Schema, batches: Iterator[pa.RecordBatch]) -> dict[str, Any]:
    """Ids that arrive in ascending order are distinct, which spares Spark a shuffle of them."""
    ascending, last = True, pa.array([], schema.field("payment_id").type)

    def watched() -> Iterator[pa.RecordBatch]:
        nonlocal ascending, last
        for batch in batches:
            if ascending:
                ids = pa.concat_arrays([last, batch["payment_id"].drop_null()])
                ascending, last = not pc.any(pc.less_equal(ids[1:], ids[:-1])).as_py(), ids[-1:]
            yield batch

    run.folder.write_batches("payments.parquet", schema, watched())
    columns = ", ".join(f"{field.name} {_SPARK_TYPES[field.type]}" for field in schema)
    return {"schema": columns, "ids_ascend": ascending}


def _in_place(files: Files, payments: Payments) -> dict[str, Any]:
    """What Spark needs to read the user's files as the extract would have written them."""
    columns = {
        name: {"name": field.name, "instant": bool(getattr(field.type, "tz", None))}
        for name, field in payments.fields.items()
    }
    # Spark reads each %-escape of a folder's name as one character, and so misreads UTF-8.
    folders = {part for uri in files.uris for part in uri.removeprefix(files.root).split("/")}
    values = {part.partition("=")[2] for part in folders if files.root}
    misread = {unquote(value, "latin-1"): unquote(value) for value in values}
    return {
        "root": files.root,
        "files": files.uris,
        "columns": columns,
        "misread": {wrong: right for wrong, right in misread.items() if wrong != right},
    }
