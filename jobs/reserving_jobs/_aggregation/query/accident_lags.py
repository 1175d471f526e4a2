"""The part of the one query that sums by the months of inception and of the accident."""

from collections.abc import Sequence

from reserving_jobs._aggregation.query.detail import Detail, summed_at_source
from reserving_jobs._aggregation.query.dialects import select
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._storage.details import ACCIDENT_LAGS
from reserving_lib._internal import Portfolio


def accident_lags(payments: Payments, portfolios: Sequence[Portfolio]) -> Detail | None:
    lines = [
        line
        for portfolio in portfolios
        if portfolio.origin == "underwriting"
        for line in portfolio.payment_lines
    ]
    if not lines:
        return None
    month = payments.types.month
    rows = select(
        payments.sound(lines),
        line="line",
        part="part",
        currency="currency",
        inception_month=month("origin_date"),
        accident_month=month("accident_date"),
        paid_month=month("payment_date"),
        visible_month="visible_month",
        paid_mills=payments.amount_in_mills,
    )
    return summed_at_source(ACCIDENT_LAGS, rows, ("paid_mills",))
