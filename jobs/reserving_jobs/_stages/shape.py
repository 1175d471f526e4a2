"""A result as the tables that a close publishes."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._periods import Grid
from reserving_lib import Result
from reserving_lib._calendar import month_end, month_number, month_start

_AS_THEY_ARE = ("correlations", "diversification", "factors", "parameters", "notes")


def with_level(rows: pa.Table) -> pa.Table:
    by_line = pc.if_else(pc.is_valid(rows["origin"]), "origin", "line")
    overall = pc.if_else(pc.is_valid(rows["origin"]), "portfolio_origin", "portfolio")
    return rows.append_column("level", pc.if_else(pc.is_valid(rows["line"]), by_line, overall))


def with_constants(rows: pa.Table, **constants: object) -> pa.Table:
    for name, value in constants.items():
        rows = rows.append_column(name, pa.repeat(value, rows.num_rows))
    return rows


def _by_line(rows: pa.Table) -> pa.Table:
    return rows.append_column("level", pc.if_else(pc.is_valid(rows["line"]), "line", "portfolio"))


def published_tables(result: Result, grid: Grid, starts: Sequence[int]) -> dict[str, pa.Table]:
    rows, origins = with_level(result.table()), result.by_origin()
    position = pc.index_in(origins["origin"], pa.array(result.triangle.origins))
    first_days = pa.array([month_start(start) for start in starts]).take(position)
    flows = result.table("cashflows")
    flows = flows.filter(pc.is_valid(flows["periods_ahead"]))
    now, step = month_number(grid.valuation_date), grid.development_months
    ends = [month_end(now + step * ahead) for ahead in flows["periods_ahead"].to_pylist()]
    return {
        "reserves": origins.append_column("origin_start", first_days),
        "msep": rows.append_column("msep", pc.power(rows["se"], 2)),
        "cdr": rows.append_column("cdr_msep", pc.power(rows["cdr_se"], 2)),
        "cashflows": _by_line(flows).append_column("period_end", pa.array(ends, pa.date32())),
        "cdr_runoff": with_level(result.table("cdr_runoff")),
        "quantiles": _by_line(result.table("quantiles")),
        **{name: result.table(name) for name in _AS_THEY_ARE},
    }
