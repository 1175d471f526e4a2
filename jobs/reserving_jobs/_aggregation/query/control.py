"""The control totals, which the triangles must add up to.

They are summed straight from the source, by a query that shares no grouping, fault rule or filter
with the one that it checks. Only the reading of a date or of an inexact amount is the same.
"""

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.sums import Payments
from reserving_jobs._base.months import month_number, month_start


def control_totals(payments: Payments) -> Sql:
    """By line and month of becoming visible. `rounded` counts the fractions of a cent."""
    types, columns, scope = payments.types, payments.columns, payments.scope
    amount = columns["amount"]
    dates = {name: types.date(columns.get(name)) for name in ("booked_date", "payment_date")}
    rows = select(
        payments.source,
        line=types.text(columns["line"]),
        known_on=sql("COALESCE(:booked_date, :payment_date)", **dates),
        exact=types.hundredths(amount),
    )
    whole = amount.kind in ("money", "integer")
    first = month_number(scope.first_day)
    return sql(
        "SELECT line, CASE WHEN known_on > :start THEN :month ELSE :first END AS visible, "
        "COUNT(*) AS payments, CAST(COALESCE(SUM(:cents), 0) AS BIGINT) AS cents, "
        "CAST(COALESCE(:rounded, 0) AS BIGINT) AS rounded FROM :rows AS dated "
        "WHERE known_on IS NULL OR known_on <= :last GROUP BY 1, 2",
        start=month_start(first),
        month=types.month("known_on"),
        first=first,
        cents=sql("exact" if whole else "ROUND(exact)"),
        rounded=sql("0" if whole else "SUM(CASE WHEN exact <> ROUND(exact) THEN 1 END)"),
        rows=rows,
        last=scope.last_day,
    )


def id_hashes(payments: Payments) -> Sql:
    """One whole number for each payment's id. If these are distinct, so are the ids."""
    column = payments.columns["payment_id"]
    value = payments.types.identifier(column)
    if column.kind != "integer":
        name, more = payments.types.dialect.hash_of_text
        value = exp.Anonymous(this=name, expressions=[value, *map(exp.convert, more)])
    return select(payments.source, id_hash=value)
