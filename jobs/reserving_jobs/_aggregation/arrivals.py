"""Reads how many rows of a source became known on each recent day, straight from the source."""

from collections.abc import Sequence
from datetime import date

import pyarrow as pa

from reserving_jobs._aggregation import columns
from reserving_jobs._aggregation.query.arrivals import by_day, repeats
from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._config import Config
from reserving_jobs._storage.files import ARRIVALS
from reserving_jobs._warehouse.relations import Relation, snapshot


def arrivals_of(relation: Relation, rows: Payments | CaseReserves) -> pa.Table:
    queries = [by_day(rows)]
    source = "case_reserves"
    if isinstance(rows, Payments):
        queries.append(repeats(rows))
        source = "payments"
    tables = [columns.query(relation, query) for query in queries]
    return pa.concat_tables(
        ARRIVALS.conformed(each.append_column("source", pa.repeat(source, each.num_rows)))
        for each in tables
    )


def read_arrivals(config: Config, days: Sequence[date]) -> pa.Table:
    """Of both sources, without the rest of an extract."""
    with snapshot(config, None) as sources:
        relation = columns.open_payments(sources, config)
        tables = [arrivals_of(relation, columns.payments_in(relation, config, days))]
        if config.warehouse.case_reserves is not None:
            relation = columns.open_case_reserves(sources, config)
            tables.append(arrivals_of(relation, columns.case_reserves_in(relation, config, days)))
    return pa.concat_tables(tables)
