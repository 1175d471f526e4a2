"""The part of the one query that sums the payments by the month of their claim's report."""

from collections.abc import Sequence

from reserving_jobs._aggregation.query.detail import Detail, summed_at_source
from reserving_jobs._aggregation.query.dialects import select, sql
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._storage.details import REPORT_DELAYS
from reserving_lib._internal import Portfolio


def report_delays(payments: Payments, portfolios: Sequence[Portfolio]) -> Detail | None:
    lines = [
        line
        for portfolio in portfolios
        if portfolio.splits_ibnr and portfolio.origin != "report"
        for line in portfolio.payment_lines
    ]
    if not lines or "report_date" not in payments.columns:
        return None
    month = payments.types.month
    rows = select(
        payments.sound(lines),
        line="line",
        part="part",
        currency="currency",
        origin_month=month("origin_date"),
        accident_month=month("accident_date"),
        report_month=sql(
            "CASE WHEN :report BETWEEN :accident AND :paid THEN :report END",
            report=month("report_date"),
            accident=month("accident_date"),
            paid=month("payment_date"),
        ),
        paid_month=sql(":paid + COALESCE(months_late, 0)", paid=month("payment_date")),
        visible_month="visible_month",
        paid_mills=payments.amount_in_mills,
        payments="1",
        telling="CASE WHEN report_date > accident_date AND report_date < payment_date "
        "THEN 1 ELSE 0 END",
    )
    return summed_at_source(REPORT_DELAYS, rows, ("paid_mills", "payments", "telling"))
