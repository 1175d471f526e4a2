"""The exposure, the curves, the rates and the general ledger, which are read whole."""

import json
import math
from collections.abc import Sequence

import pyarrow as pa
from sqlglot import exp

from reserving_jobs._aggregation.columns import dialect_of, small_table
from reserving_jobs._aggregation.query.dialects import select, verbatim
from reserving_jobs._config import Config, CurveSource
from reserving_jobs._storage.files import (
    EXCHANGE_RATES,
    EXPOSURE,
    EXPOSURE_SOURCE,
    GENERAL_LEDGER,
    YIELD_CURVES,
)
from reserving_jobs._warehouse.relations import Frames, Relation, snapshot
from reserving_lib import Dialect, ReservingError, read_yield_curves
from reserving_lib._internal import MEASURES


def read_exposure_table(config: Config, frames: Frames) -> pa.Table:
    """Each row has its segment, in those columns of its portfolio's `allocate_by` that exist."""
    by_line = {
        line: portfolio.allocate_by
        for portfolio in config.portfolios.values()
        for line in portfolio.lines
    }
    named = list(dict.fromkeys(column for columns in by_line.values() for column in columns))
    with snapshot(config, frames) as sources:
        wanted = [*EXPOSURE_SOURCE.names, *named]
        relation = sources.relation(config.warehouse.exposure, wanted, MEASURES)
        relation, aliases = _with_aliases(relation, named)
        schema = pa.schema([*EXPOSURE_SOURCE, *((name, pa.string()) for name in aliases.values())])
        table = small_table(relation, schema, ("line", "origin"))
    rows = table.to_pylist()
    for row in rows:
        values = {column: row.pop(alias) for column, alias in aliases.items()}
        segment = {name: values[name] for name in by_line.get(row["line"], ()) if name in values}
        row["segment"] = json.dumps(segment) if segment else None
    return EXPOSURE.conformed(rows)


def _with_aliases(relation: Relation, wanted: Sequence[str]) -> tuple[Relation, dict[str, str]]:
    """Gives each wanted column that it has, in any letter case, a second name that is ours."""
    names = relation.schema.names
    aliases: dict[str, str] = {}
    columns = {}
    for column in wanted:
        alike = [name for name in names if name.lower() == column.lower()]
        if alike:
            aliases[column] = f"reserving_segment_{len(aliases)}"
            spelling = column if column in alike else alike[0]
            columns[aliases[column]] = exp.column(spelling, quoted=True)
    if not aliases:
        return relation, {}
    query = dialect_of(relation).render(select(verbatim(relation.sql), **columns).select("*"))
    return Relation(relation.database, f"({query})", names=relation.names or names), aliases


def read_curves(config: Config, frames: Frames) -> pa.Table:
    source = config.warehouse.yield_curve or ""
    rates = config.warehouse.yield_curve_rates
    if isinstance(source, CurveSource) and source.file:
        curves = read_yield_curves(config.resolve(source.file), dialect=Dialect(rates=rates))
    else:
        texts = pa.schema(dict.fromkeys(YIELD_CURVES.schema.names, pa.string()))
        with snapshot(config, frames) as sources:
            relation = sources.relation(source, texts.names)
            rows = small_table(relation, texts, ("curve_date", "maturity", "rate"))
        curves = read_yield_curves(rows, dialect=Dialect(decimal="point", rates=rates))
    if curves["curve_date"].null_count:
        raise ReservingError("the yield curve needs a column curve_date")
    return curves


def read_exchange_rates(config: Config, frames: Frames) -> pa.Table:
    schema = EXCHANGE_RATES.schema
    settings = config.warehouse
    with snapshot(config, frames) as sources:
        relation = sources.relation(settings.exchange_rates or "", schema.names)
        rows = small_table(relation, schema, schema.names, settings.time_zone)
    for row in rows.to_pylist():
        if row["rate_date"] is None or not (row["currency"] or "").strip():
            raise ReservingError(f"a row has no readable rate_date, or no currency: {row}")
    return rows


def read_general_ledger(config: Config, frames: Frames) -> pa.Table:
    schema = GENERAL_LEDGER.schema
    settings = config.warehouse
    with snapshot(config, frames) as sources:
        relation = sources.relation(settings.general_ledger or "", schema.names)
        rows = small_table(relation, schema, ("line", "month", "paid"), settings.time_zone)
    for row in rows.to_pylist():
        if row["month"] is None or not (row["line"] or "").strip():
            raise ReservingError(f"a row has no line, or its month is no date: {row}")
        if not all(math.isfinite(row[name] or 0) for name in ("paid", "case_reserves")):
            raise ReservingError(f"a row's amount is not finite: {row}")
    if settings.case_reserves is None and rows["case_reserves"].null_count < rows.num_rows:
        raise ReservingError("it has case_reserves, and warehouse.case_reserves is not given")
    return rows
