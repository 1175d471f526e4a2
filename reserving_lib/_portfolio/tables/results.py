"""A result as the tables that a close publishes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._ledger.data import Data
from reserving_lib._measures.discount import discounted_table
from reserving_lib._measures.discounting import Discounting
from reserving_lib._measures.risk import RiskOptions, risk_table
from reserving_lib._portfolio.tables.discounting import discounting_tables
from reserving_lib._results.quantiles import LEVELS
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle

_AS_THEY_ARE = (
    "correlations",
    "diversification",
    "factors",
    "parameters",
    "residuals",
    "diagnostics",
    "notes",
)
_PLACE = ("level", "line", "origin", "note")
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


def _by_line(rows: pa.Table) -> pa.Table:
    return rows.append_column("level", pc.if_else(pc.is_valid(rows["line"]), "line", "portfolio"))


def triangle_table(data: Data, part: int | None = None) -> pa.Table:
    """Of the whole or of a part, by payment date. Less `unbooked`, it is what was developed."""
    paid, incurred = data.as_dated(part)
    rows = paid.to_arrow()
    is_known = ~np.isnan(paid.cumulative)
    if incurred is not None:
        amounts = incurred.cumulative[is_known]
        rows = rows.append_column("incurred", pa.array(amounts, from_pandas=True))
    if data.by_payment_date is not None:
        booked = data.paid if part is None else [*data.parts.values()][part][0]
        unbooked = (paid.cumulative - booked.cumulative)[is_known]
        rows = rows.append_column("unbooked", pa.array(unbooked))
    return rows


def places_of(rows: pa.Table, triangle: Triangle) -> tuple[np.ndarray, np.ndarray]:
    """The positions of each row's line and origin, to index an array of (line, origin) with."""
    line = pc.index_in(rows["line"], pa.array(triangle.lines)).to_numpy()
    return line, pc.index_in(rows["origin"], pa.array(triangle.origins)).to_numpy()


def figure_tables(
    result: Result, discounting: Discounting | None, options: RiskOptions
) -> dict[str, pa.Table]:
    """The errors, the cash flows and what rests on them."""
    rows = with_level(result.table())
    flows = result.table("cashflows")
    errors = rows.select([*_PLACE, "se", "process_se", "estimation_se"])
    tables = {
        "msep": errors.append_column("msep", pc.power(rows["se"], 2)),
        "cdr": rows.select([*_PLACE, "cdr_se"]).append_column(
            "cdr_msep", pc.power(rows["cdr_se"], 2)
        ),
        "cashflows": _by_line(flows.filter(pc.is_valid(flows["periods_ahead"]))),
        "risk": with_constants(
            _by_line(risk_table(result, discounting, options)),
            **vars(options),
            curve_date=discounting and discounting.curve_date,
        ),
    }
    if discounting is not None:
        discounted = with_level(discounted_table(result, discounting))
        tables["discounted"] = with_constants(discounted, curve_date=discounting.curve_date)
    return tables


def _quantiles(result: Result) -> pa.Table:
    """With both ends of each interval, so that a later close can hold its result against them."""
    lower = result.quantiles([1 - level for level in LEVELS])["quantile"]
    return result.table("quantiles").append_column("lower_quantile", lower)


def result_tables(
    result: Result, discounting: Discounting | None, options: RiskOptions
) -> dict[str, pa.Table]:
    origins = result.by_origin()
    if "origin_method" not in origins.column_names:
        origins = with_constants(origins, origin_method=result.method, adjustment=0.0)
    by_origin = pc.field("line").is_valid() & pc.field("origin").is_valid()
    tables = {
        "reserves": origins.drop_columns(["process_se", "estimation_se", "se", "cdr_se"]),
        **figure_tables(result, discounting, options),
        "cdr_runoff": with_level(result.table("cdr_runoff")),
        "quantiles": _by_line(_quantiles(result)),
        "loss_ratios": result.table("loss_ratios").filter(by_origin),
        **{name: result.table(name) for name in _AS_THEY_ARE},
    }
    if discounting is not None:
        tables |= discounting_tables(result, discounting)
    lines, _, ages = result.payments.shape
    if "sensitivity" in result.tables and lines * ages <= _MOST_FOR_SENSITIVITY:
        tables["sensitivity"] = result.table("sensitivity").select(
            ["dependence", "rho", "reserve", "se", "cdr_se"]
        )
    return tables
