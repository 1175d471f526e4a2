"""A result as the tables that a close publishes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._tables import Table
from reserving_lib import Result, Triangle, YieldCurve, discount, risk
from reserving_lib._valuation.risk import RiskOptions

_AS_THEY_ARE = (
    "correlations",
    "diversification",
    "factors",
    "parameters",
    "residuals",
    "diagnostics",
    "notes",
)
# The sensitivity takes 28 more fits, whose cost grows with the cube of lines × ages.
_MOST_FOR_SENSITIVITY = 200


def with_level(rows: pa.Table) -> pa.Table:
    by_line = pc.if_else(pc.is_valid(rows["origin"]), "origin", "line")
    overall = pc.if_else(pc.is_valid(rows["origin"]), "portfolio_origin", "portfolio")
    return rows.append_column("level", pc.if_else(pc.is_valid(rows["line"]), by_line, overall))


def with_constants(rows: pa.Table, **constants: object) -> pa.Table:
    for name, value in constants.items():
        rows = rows.append_column(name, pa.repeat(value, rows.num_rows))
    return rows


def conform(table: Table, rows: pa.Table, constants: Mapping[str, Any]) -> pa.Table:
    """The rows in the table's columns and types. One that they lack is a constant, or null."""
    have = set(rows.schema.names)
    return pa.Table.from_arrays(
        [
            rows[field.name]
            if field.name in have
            else pa.repeat(pa.scalar(constants.get(field.name), field.type), rows.num_rows)
            for field in table.schema
        ],
        schema=table.schema,
    )


def _by_line(rows: pa.Table) -> pa.Table:
    return rows.append_column("level", pc.if_else(pc.is_valid(rows["line"]), "line", "portfolio"))


def triangle_table(paid: Triangle, incurred: Triangle | None) -> pa.Table:
    rows = paid.to_arrow()
    if incurred is None:
        return rows
    amounts = incurred.cumulative[~np.isnan(paid.cumulative)]
    return rows.append_column("incurred", pa.array(amounts, from_pandas=True))


def result_tables(
    result: Result, curve: YieldCurve | None, options: RiskOptions
) -> dict[str, pa.Table]:
    rows, origins, flows = with_level(result.table()), result.by_origin(), result.table("cashflows")
    if "origin_method" not in origins.column_names:
        origins = with_constants(origins, origin_method=result.method, adjustment=0.0)
    tables = {
        "reserves": origins,
        "msep": rows.append_column("msep", pc.power(rows["se"], 2)),
        "cdr": rows.append_column("cdr_msep", pc.power(rows["cdr_se"], 2)),
        "cashflows": _by_line(flows.filter(pc.is_valid(flows["periods_ahead"]))),
        "cdr_runoff": with_level(result.table("cdr_runoff")),
        "quantiles": _by_line(result.table("quantiles")),
        "risk": with_constants(
            _by_line(risk(result, curve, **vars(options))),
            **vars(options),
            curve_date=curve and curve.curve_date,
        ),
        **{name: result.table(name) for name in _AS_THEY_ARE},
    }
    if curve is not None:
        discounted = with_level(discount(result, curve))
        tables["discounted"] = with_constants(discounted, curve_date=curve.curve_date)
    lines, _, ages = result.payments.shape
    if "sensitivity" in result.tables and lines * ages <= _MOST_FOR_SENSITIVITY:
        tables["sensitivity"] = result.table("sensitivity")
    return tables
