"""The exposure, the curves, the rates and the general ledger, which are read whole."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa
from sqlglot import exp

from reserving_jobs._aggregation.columns import dialect_of, small_table
from reserving_jobs._aggregation.query.dialects import select, verbatim
from reserving_jobs._config import Config, CurveSource, RateSource
from reserving_jobs._config.warehouse import Warehouse
from reserving_jobs._storage.files import (
    EXCHANGE_RATES,
    EXPOSURE,
    EXPOSURE_SOURCE,
    GENERAL_LEDGER,
    OPENING,
    YIELD_CURVES,
)
from reserving_jobs._warehouse.connect import foreign_source_url
from reserving_jobs._warehouse.database import NotFoundError
from reserving_jobs._warehouse.relations import Frames, Relation, snapshot
from reserving_lib import Dialect, ReservingError, read_yield_curves
from reserving_lib._internal import MEASURES, Quotation, Quote, closing_prices, read_quotes

_KEYS_OF_FLAGS = (
    (r'--(?:curve-)?column (?:"(\w+)=([^"]+)"|(\w+)=(\w+))', r'columns.\1\3 = "\2\4"'),
    (r"--(decimal|yields) ([\w-]+)", r'\1 = "\2"'),
    (r"--date-order ([\w-]+)", r'date_order = "\1"'),
    ("--encoding", "encoding"),
)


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
    yields = source.yields if isinstance(source, CurveSource) else None
    if isinstance(source, CurveSource) and source.file:
        dialect = replace(source.dialect(), rates=rates, yields=yields)
        with advising_keys("yield_curve"):
            curves = read_yield_curves(config.resolve(source.file), dialect=dialect)
    else:
        texts = pa.schema(dict.fromkeys(YIELD_CURVES.schema.names, pa.string()))
        with snapshot(config, frames) as sources:
            relation = sources.relation(source, texts.names)
            rows = small_table(relation, texts, ("curve_date", "maturity", "rate"))
        dialect = Dialect(decimal="point", rates=rates, yields=yields)
        curves = read_yield_curves(rows, dialect=dialect)
    if curves["curve_date"].null_count:
        raise ReservingError(
            "the yield curve needs a column curve_date, unless `file` is a folder of files with "
            "names such as curve_2024-12-31.csv"
        )
    return curves


def read_exchange_rates(config: Config, frames: Frames) -> pa.Table:
    """In the company's currency for one unit of each other, however the source quotes them."""
    schema = EXCHANGE_RATES.schema
    source = config.warehouse.exchange_rates or ""
    company = config.company.currency or ""
    quotation = None
    if isinstance(source, RateSource) and (base := source.per or source.price_in):
        quotation = Quotation(base.upper(), is_per_base=source.per is not None)
    if isinstance(source, RateSource) and source.file:
        with advising_keys("exchange_rates"):
            quotes, quotation = read_quotes(
                config.resolve(source.file), source.dialect(), quotation
            )
    else:
        with snapshot(config, frames) as sources:
            relation = sources.relation(source, schema.names)
            rows = small_table(relation, schema, schema.names, config.warehouse.time_zone)
        quotes = [Quote(**row) for row in rows.to_pylist()]
        for quote in quotes:
            if quote.rate_date is None or not (quote.currency or "").strip():
                raise ReservingError(
                    f"a row has no readable rate_date, or no currency: {quote._asdict()}"
                )
        if quotation is None:
            return rows
    closing = closing_prices(quotes, quotation, company)
    return pa.Table.from_pylist([quote._asdict() for quote in closing], schema)


@contextmanager
def advising_keys(source: str) -> Iterator[None]:
    """A reader advises flags. A close has none, and takes keys of the source's table."""
    try:
        yield
    except ReservingError as error:
        message = str(error)
        for flag, setting in _KEYS_OF_FLAGS:
            message = re.sub(flag, f"{source}.{setting}", message)
        raise ReservingError(message) from error


def read_opening(config: Config, frames: Frames) -> pa.Table | None:
    """None if there is no such table, unless the configuration names one."""
    source = config.warehouse.opening
    is_named = source != Warehouse.opening
    # Only `load` makes the table that nobody has named.
    if not is_named and (frames is not None or foreign_source_url(config)):
        return None
    try:
        with snapshot(config, frames) as sources:
            return opening_rows(sources.relation(source, OPENING.schema.names), config)
    except NotFoundError:
        if is_named:
            raise
        return None


def opening_rows(relation: Relation, config: Config) -> pa.Table:
    required = ("line", "origin", "reserve_date", "reserve")
    return small_table(relation, OPENING.schema, required, config.warehouse.time_zone)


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
