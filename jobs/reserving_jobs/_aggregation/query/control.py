"""The control totals, which the triangles must add up to.

They are summed straight from the source, by a query that shares no grouping, fault rule or filter
with the one that it checks. Only the reading of a date or of an inexact amount is the same.
"""

from sqlglot import exp

from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.payments import Payments
from reserving_lib._internal import month_number, month_start


def control_totals(payments: Payments, *, by_currency: bool) -> Sql:
    """The totals by line and month of becoming visible.

    The column `rounded` counts the amounts that were not whole cents.

    All rows are summed by day, and only those sums are dated and cut off. That keeps the work on
    each row small, and lets a planner see that a few sums are left of many rows.
    """
    types = payments.types
    columns = payments.columns
    scope = payments.scope
    amount = columns["amount"]
    first_month = month_number(scope.first_day)
    # `exact` is in the source's unit where that is a decimal, and otherwise in cents.
    is_decimal = amount.kind in ("money", "decimal")
    exact = types.money(amount) if is_decimal else types.hundredths(amount)
    places, in_cents = (2, 100) if is_decimal else (0, 1)
    to_cent = f"ROUND(exact, {places})"
    to_mill = f"ROUND(exact, {places + 1})"
    cents = f"SUM({to_cent}) * {in_cents}"
    rounded = f"SUM(CASE WHEN exact <> {to_cent} THEN 1 END)"
    if amount.kind == "money":
        cents = "SUM(exact) * 100"
        rounded = "0"
    is_fine = payments.has_three_decimals()
    mills = "0"
    if is_fine is not None:
        mills = f"SUM(CASE WHEN is_fine THEN {to_mill} - {to_cent} END) * {10 * in_cents}"
        rounded = (
            f"SUM(CASE WHEN exact = {to_cent} THEN 0 WHEN is_fine AND exact = {to_mill} THEN 0 "
            "WHEN exact IS NOT NULL THEN 1 END)"
        )
    dates = {
        "booked_date": types.booked_date(columns.get("booked_date")),
        "payment_date": types.date(columns["payment_date"]),
    }
    rows = select(
        payments.source,
        line=types.text(columns["line"]),
        known_on=sql("COALESCE(:booked_date, :payment_date)", **dates),
        exact=exact,
        currency=types.text(columns.get("currency") if by_currency else None),
        is_fine="FALSE" if is_fine is None else is_fine,
    )
    by_day = sql(
        "SELECT line, CASE WHEN known_on > :start THEN known_on ELSE :start END AS visible_on, "
        "currency, COUNT(*) AS payments, :cents AS cents, :mills AS mills, :rounded AS rounded "
        "FROM :rows AS dated GROUP BY 1, 2, 3",
        mills=sql(mills),
        start=month_start(first_month),
        cents=sql(cents),
        rounded=sql(rounded),
        rows=rows,
    )
    # The count is named in the condition, or a planner would move that down to the rows.
    return sql(
        "SELECT line, :month AS visible, currency, CAST(SUM(payments) AS BIGINT) AS payments, "
        "CAST(COALESCE(SUM(mills), 0) AS BIGINT) AS mills, "
        "CAST(COALESCE(SUM(cents), 0) AS BIGINT) AS cents, "
        "CAST(COALESCE(SUM(rounded), 0) AS BIGINT) AS rounded FROM :by_day AS by_day "
        "WHERE visible_on <= :last OR payments = 0 GROUP BY 1, 2, 3",
        month=types.month("visible_on"),
        by_day=by_day,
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
