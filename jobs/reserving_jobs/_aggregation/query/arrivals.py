"""The queries for the rows that became known on each recent day."""

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._aggregation.query.payments import Payments
from reserving_lib._internal import MONTHS_OF_HISTORY, MONTHS_OF_REPEATS, month_number, month_start


def _since(rows: Payments | CaseReserves, months: int) -> Sql:
    return sql(
        f"SELECT *, {rows.KNOWN_ON} AS known_on FROM :rows AS typed "
        f"WHERE {rows.KNOWN_ON} >= :since",
        rows=rows.rows(),
        since=month_start(month_number(rows.scope.first_day) - months),
    )


def by_day(rows: Payments | CaseReserves) -> Sql:
    return sql(
        "SELECT line, currency, known_on, CAST(COUNT(*) AS BIGINT) AS arrived, "
        f"CAST(COALESCE(SUM({rows.amount_in_mills}), 0) AS BIGINT) AS mills, "
        "CAST(0 AS BIGINT) AS repeats FROM :recent AS recent GROUP BY line, currency, known_on",
        recent=_since(rows, MONTHS_OF_HISTORY),
    )


def repeats(payments: Payments) -> Sql:
    """A second load may have its own day of booking, on which the repeats are then counted."""
    return sql(
        "SELECT line, currency, known_on, CAST(0 AS BIGINT) AS arrived, CAST(0 AS BIGINT) AS "
        "mills, CAST(SUM(copies - 1) AS BIGINT) AS repeats FROM (SELECT line, currency, "
        "MAX(known_on) AS known_on, COUNT(*) AS copies FROM :recent AS recent GROUP BY line, "
        "currency, claim_id, accident_date, payment_date, cents HAVING MIN(payment_id) <> "
        "MAX(payment_id)) AS alike GROUP BY line, currency, known_on",
        recent=_since(payments, MONTHS_OF_REPEATS),
    )
