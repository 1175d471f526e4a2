"""The part of the one query that sums by the months of inception and of the accident."""

from collections.abc import Sequence

from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.sums import Payments
from reserving_jobs._config import Portfolio


def accident_lags(payments: Payments, portfolios: Sequence[Portfolio]) -> Detail | None:
    return None
