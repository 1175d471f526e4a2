"""The part of the one query that finds the largest claims and movements."""

from collections.abc import Sequence
from datetime import date

from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.sums import CaseReserves, Payments
from reserving_jobs._config import Portfolio


def largest_claims(
    payments: Payments,
    cases: CaseReserves | None,
    portfolios: Sequence[Portfolio],
    days: Sequence[date],
) -> Detail | None:
    return None
