"""A result as the tables that a close publishes."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib import Result
from reserving_lib._calendar import month_start


def with_level(rows: pa.Table) -> pa.Table:
    by_line = pc.if_else(pc.is_valid(rows["origin"]), "origin", "line")
    overall = pc.if_else(pc.is_valid(rows["origin"]), "portfolio_origin", "portfolio")
    return rows.append_column("level", pc.if_else(pc.is_valid(rows["line"]), by_line, overall))


def published_tables(result: Result, starts: Sequence[int]) -> dict[str, pa.Table]:
    rows, origins = with_level(result.table()), result.by_origin()
    position = pc.index_in(origins["origin"], pa.array(result.triangle.origins))
    first_days = pa.array([month_start(start) for start in starts]).take(position)
    return {
        "reserves": origins.append_column("origin_start", first_days),
        "msep": rows.append_column("msep", pc.power(rows["se"], 2)),
        "cdr": rows.append_column("cdr_msep", pc.power(rows["cdr_se"], 2)),
        "notes": result.table("notes"),
    }
