"""Reads how many rows of a source became known on each recent day, straight from the source."""

from collections.abc import Sequence
from datetime import date

import pyarrow as pa

from reserving_jobs._aggregation import columns
from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._config import Config
from reserving_jobs._storage.files import ARRIVALS
from reserving_jobs._warehouse.relations import Relation, snapshot
from reserving_lib._internal import MONTHS_OF_HISTORY, MONTHS_OF_REPEATS, month_number, month_start


def arrivals_of(relation: Relation, rows: Payments | CaseReserves) -> pa.Table:
    queries = [_by_day(rows)]
    source = "case_reserves"
    if isinstance(rows, Payments):
        queries.append(_repeats(rows))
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


def _since(rows: Payments | CaseReserves, months: int) -> Sql:
    return sql(
        f"SELECT *, {rows.KNOWN_ON} AS known_on FROM :rows AS typed "
        f"WHERE {rows.KNOWN_ON} >= :since",
        rows=rows.rows(),
        since=month_start(month_number(rows.scope.first_day) - months),
    )


def _by_day(rows: Payments | CaseReserves) -> Sql:
    return sql(
        "SELECT line, currency, known_on, CAST(COUNT(*) AS BIGINT) AS arrived, "
        f"CAST(COALESCE(SUM({rows.amount_in_mills}), 0) AS BIGINT) AS mills, "
        "CAST(0 AS BIGINT) AS repeats FROM :recent AS recent GROUP BY line, currency, known_on",
        recent=_since(rows, MONTHS_OF_HISTORY),
    )


def _repeats(payments: Payments) -> Sql:
    """A second load may have its own day of booking, on which the repeats are then counted."""
    return sql(
        "SELECT line, currency, known_on, CAST(0 AS BIGINT) AS arrived, CAST(0 AS BIGINT) AS "
        "mills, CAST(SUM(copies - 1) AS BIGINT) AS repeats FROM (SELECT line, currency, "
        "MAX(known_on) AS known_on, COUNT(*) AS copies FROM :recent AS recent GROUP BY line, "
        "currency, claim_id, accident_date, payment_date, cents HAVING MIN(payment_id) <> "
        "MAX(payment_id)) AS alike GROUP BY line, currency, known_on",
        recent=_since(payments, MONTHS_OF_REPEATS),
    )
