"""The part of the one query that sums by segment."""

from collections.abc import Sequence

from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.sums import CaseReserves, Payments
from reserving_jobs._config import Portfolio


def segments(
    payments: Payments, cases: CaseReserves | None, portfolios: Sequence[Portfolio]
) -> Detail | None:
    return None
