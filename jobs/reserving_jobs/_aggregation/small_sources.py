"""The exposure, the yield curves and the exchange rates, which are read whole, as they stand."""

import pyarrow as pa

from reserving_jobs._aggregation.columns import small_table
from reserving_jobs._aggregation.exposure import MEASURES
from reserving_jobs._config import Config, CurveSource
from reserving_jobs._storage.files import EXCHANGE_RATES, EXPOSURE, YIELD_CURVES
from reserving_jobs._warehouse.relations import snapshot
from reserving_lib import Dialect, ReservingError, read_yield_curves


def read_exposure_table(config: Config) -> pa.Table:
    with snapshot(config) as sources:
        relation = sources.relation(config.warehouse.exposure, EXPOSURE.schema.names, MEASURES)
        return small_table(relation, EXPOSURE.schema, ("line", "origin"))


def read_curves(config: Config) -> pa.Table:
    source = config.warehouse.yield_curve or ""
    rates = config.warehouse.yield_curve_rates
    if isinstance(source, CurveSource) and source.file:
        curves = read_yield_curves(config.resolve(source.file), dialect=Dialect(rates=rates))
    else:
        texts = pa.schema(dict.fromkeys(YIELD_CURVES.schema.names, pa.string()))
        with snapshot(config) as sources:
            relation = sources.relation(source, texts.names)
            rows = small_table(relation, texts, ("curve_date", "maturity", "rate"))
        curves = read_yield_curves(rows, dialect=Dialect(decimal="point", rates=rates))
    if curves["curve_date"].null_count:
        raise ReservingError("the yield curve needs a column curve_date")
    return curves


def read_exchange_rates(config: Config) -> pa.Table:
    schema, settings = EXCHANGE_RATES.schema, config.warehouse
    with snapshot(config) as sources:
        relation = sources.relation(settings.exchange_rates or "", schema.names)
        rows = small_table(relation, schema, schema.names, settings.time_zone)
    for row in rows.to_pylist():
        if row["rate_date"] is None or not (row["currency"] or "").strip():
            raise ReservingError(f"a row has no readable rate_date, or no currency: {row}")
    return rows
