"""Runs the Spark job, and reads its triangles back."""

import logging
from collections.abc import Sequence
from datetime import date
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._config import Config
from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_jobs._spark.session import run_job
from reserving_jobs._storage import FORMAT_VERSION, check_version
from reserving_jobs._warehouse.source import REQUIRED
from reserving_lib import ReservingError
from reserving_lib._calendar import month_number
from reserving_lib._triangle import check_size

log = logging.getLogger("reserving")
FAULTS = (
    *(f"missing_{name}" for name in REQUIRED),
    "paid_before_accident",
    "booked_before_accident",
    "accident_too_early",
)
_GRIDS = pa.schema(
    {"line": pa.string()}
    | dict.fromkeys(("valuation", "anchor", "origin_months", "development_months"), pa.int32())
)
_CELLS = pa.schema(
    {"valuation_date": pa.date32(), "origin_start": pa.date32(), "age": pa.int64()}
    | dict.fromkeys(("incremental_cents", "cumulative_cents", "payments"), pa.int64())
    | {"new_accident_cents": pa.int64()}
    | {"line": pa.string()}
)


def build_triangles(config: Config, run: Run) -> None:
    portfolios = [config.portfolios[name] for name in run.portfolios]
    grids = [
        {
            "line": line,
            "valuation": month_number(day),
            "anchor": grid.anchor % grid.origin_months,
            "origin_months": grid.origin_months,
            "development_months": grid.development_months,
        }
        for portfolio in portfolios
        for day in run.valuations
        for grid in [Grid(portfolio, day)]
        for line in grid.portfolio.lines
    ]
    run.folder.write_table("grids.parquet", pa.Table.from_pylist(grids, _GRIDS))
    source = run.folder.read_json("source.json")
    if "files" not in source:
        run.folder.read_table("payments.parquet", columns=[])  # Spark does not name a damaged file
    plan = {
        "folder": run.folder.spark_uri,
        "source": source,
        "time_zone": config.warehouse.time_zone,
        "first_month": month_number(run.valuations[0]),
        "last_month": month_number(max(run.dates)),
        "earliest_accident_date": config.warehouse.earliest_accident_date.isoformat(),
        "format_version": FORMAT_VERSION,
        "counted_lines": [line for p in portfolios if p.counts_claims for line in p.lines],
        "faults": FAULTS,
    }
    run_job(config.spark, plan)
    faulty = run.folder.read_table("sums", columns=["faults"], filters=pc.field("faults") > 0)
    if faulty.num_rows or (not source.get("ids_ascend") and run.folder.read_table("repeated_ids")):
        run_job(config.spark, plan | {"describe_faults": True})
    log.info("built the triangles with Spark")


def read_faults(run: Run) -> pa.Table:
    """For each line, currency and month of becoming visible, the payments with each fault."""
    keys = ["line", "currency", "visible"]
    sums = run.folder.read_table("sums", columns=[*keys, "faults", "payments"])
    sums = sums.group_by([*keys, "faults"]).aggregate([("payments", "sum")])
    payments, faults = sums["payments_sum"].to_numpy(), sums["faults"].to_numpy()
    counts = {name: payments * (faults >> bit & 1) for bit, name in enumerate(FAULTS)}
    return pa.table({key: sums[key] for key in keys} | counts)


def read_cells(run: Run, lines: Sequence[str], kind: str = "triangles") -> pa.Table:
    """The cells of these lines on all of the run's dates. A line without payments has none."""
    folder = run.folder / kind
    if not folder.exists():
        raise ReservingError(f"{folder.uri} is missing: run the close again")
    partitions = {
        unquote(name.removeprefix("line=")): name for name in folder.names() if "=" in name
    }
    found = [_CELLS.empty_table()]
    for line in filter(partitions.__contains__, lines):
        cells = folder.read_table(partitions[line])
        check_version(pc.max(cells["format_version"]).as_py(), folder.uri)
        cells = cells.append_column("line", pa.repeat(line, cells.num_rows))
        found.append(cells.select(_CELLS.names).cast(_CELLS))
    return pa.concat_tables(found).combine_chunks()


def on_date(cells: pa.Table, day: date) -> pa.Table:
    return cells.filter(pc.equal(cells["valuation_date"], day))


def start_months(cells: pa.Table) -> np.ndarray:
    return cells["origin_start"].to_numpy().astype("datetime64[M]").astype(int) + 1970 * 12


def to_array(grid: Grid, cells: pa.Table, starts: range, column: str) -> np.ndarray:
    """One date's cents as (lines, origins, ages), on the origins that start in these months."""
    lines, step = grid.portfolio.lines, grid.development_months
    shape = (len(lines), len(starts), (month_number(grid.valuation_date) - starts[0]) // step + 1)
    check_size(*shape)
    values = np.full(shape, np.nan)
    line = pc.index_in(cells["line"], pa.array(lines)).to_numpy()
    origin = (start_months(cells) - starts[0]) // grid.origin_months
    values[line, origin, (cells["age"].to_numpy() - 1) // step] = cells[column].to_numpy()
    return values
