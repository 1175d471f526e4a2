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
from reserving_lib import ReservingError, Triangle
from reserving_lib._calendar import month_number
from reserving_lib._triangle import check_size

log = logging.getLogger("reserving")
_GRIDS = pa.schema(
    {"line": pa.string()}
    | dict.fromkeys(("valuation", "anchor", "origin_months", "development_months"), pa.int32())
)
_CELLS = pa.schema(
    {"valuation_date": pa.date32(), "origin_start": pa.date32(), "age": pa.int64()}
    | dict.fromkeys(("incremental_cents", "cumulative_cents", "payments"), pa.int64())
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
        for day in run.dates
        for grid in [Grid(portfolio, day)]
        for line in grid.portfolio.lines
    ]
    run.folder.write_table("grids.parquet", pa.Table.from_pylist(grids, _GRIDS))
    source = run.folder.read_json("source.json")
    if source is None:
        run.folder.read_table("payments.parquet", columns=[])  # Spark does not name a damaged file
    plan = {
        "folder": run.folder.spark_uri,
        "source": source,
        "time_zone": config.warehouse.time_zone,
        "first_month": month_number(min(run.dates)),
        "last_month": month_number(max(run.dates)),
        "earliest_accident_date": config.warehouse.earliest_accident_date.isoformat(),
        "format_version": FORMAT_VERSION,
        "counted_lines": [line for p in portfolios if p.counts_claims for line in p.lines],
    }
    run_job(config.spark, plan)
    log.info("built the triangles with Spark")


def read_cells(run: Run, lines: Sequence[str], kind: str = "triangles") -> dict[str, pa.Table]:
    """The cells of these lines on all of the run's dates. A line without payments has none."""
    folder = run.folder / kind
    if not folder.exists():
        raise ReservingError(f"{folder.uri} is missing: run the close again")
    partitions = {
        unquote(name.removeprefix("line=")): name for name in folder.names() if "=" in name
    }
    found = dict.fromkeys(lines, _CELLS.empty_table())
    for line in found.keys() & partitions.keys():
        cells = folder.read_table(partitions[line])
        check_version(pc.max(cells["format_version"]).as_py(), folder.uri)
        cells = cells.append_column("line", pa.repeat(line, cells.num_rows))
        found[line] = cells.select(_CELLS.names).cast(_CELLS)
    return found


def on_date(cells: pa.Table, day: date) -> pa.Table:
    return cells.filter(pc.equal(cells["valuation_date"], day))


def start_months(cells: pa.Table) -> np.ndarray:
    return cells["origin_start"].to_numpy().astype("datetime64[M]").astype(int) + 1970 * 12


def first_start(grid: Grid, by_line: dict[str, pa.Table]) -> int:
    months = [start_months(on_date(cells, grid.valuation_date)) for cells in by_line.values()]
    return int(np.concatenate(months).min(initial=grid.start(month_number(grid.valuation_date))))


def to_triangle(grid: Grid, by_line: dict[str, pa.Table], starts: range) -> Triangle:
    """A portfolio's triangle, on the origins that start in these months."""
    lines, step = grid.portfolio.lines, grid.development_months
    shape = (len(lines), len(starts), (month_number(grid.valuation_date) - starts[0]) // step + 1)
    check_size(*shape)
    values = np.full(shape, np.nan)
    for number, line in enumerate(lines):
        cells = on_date(by_line[line], grid.valuation_date)
        origin = (start_months(cells) - starts[0]) // grid.origin_months
        age = (cells["age"].to_numpy() - 1) // step
        values[number, origin, age] = cells["cumulative_cents"].to_numpy() / 100
    origins = map(grid.label, starts)
    return Triangle.from_cumulative(values, lines=lines, origins=origins, calendar=grid.calendar)
