"""The part of the one query that sums by segment.

It leaves out the month of payment, which no allocation key needs, so that its rows are few.
"""

from collections.abc import Sequence

from sqlglot import exp

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.keys import among, by_line
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.rows import Rows
from reserving_jobs._storage.details import SEGMENTS
from reserving_lib._internal import SEGMENT_COLUMNS, Portfolio

_KEYS = ("line", "part", *SEGMENT_COLUMNS, "currency", "origin_month", "visible_month")
_NONE = "CAST(0 AS BIGINT)"


def segments(
    payments: Payments, cases: CaseReserves | None, portfolios: Sequence[Portfolio]
) -> Detail | None:
    allocated = [portfolio for portfolio in portfolios if portfolio.allocate_by]
    if not allocated:
        return None
    paid = _by_segment(payments, payments.sound(_lines(allocated)), allocated)
    # A portfolio whose case reserves lack a column fails the check `allocation_key`.
    by_incurred = [
        portfolio
        for portfolio in allocated
        if portfolio.allocation_key == "incurred"
        and cases is not None
        and _has_columns(cases, portfolio)
    ]
    if cases is None or not by_incurred:
        return Detail(SEGMENTS, paid, None, _summed)
    changes = sql(
        "SELECT *, :visible AS visible_month FROM :changes AS changes "
        "WHERE fault IS NULL AND :counted",
        visible=cases.visible_month("changed_on"),
        changes=cases.changes(),
        counted=among(_lines(by_incurred)),
    )
    return Detail(SEGMENTS, paid, _by_segment(cases, changes, by_incurred), _summed)


def _lines(portfolios: Sequence[Portfolio]) -> list[str]:
    return [line for portfolio in portfolios for line in portfolio.lines]


def _has_columns(source: Rows, portfolio: Portfolio) -> bool:
    extra = source.scope.keys.extra
    return all(extra[column] in source.columns for column in portfolio.allocate_by)


def _by_segment(source: Rows, rows: Sql, portfolios: Sequence[Portfolio]) -> Sql:
    """One source's sums by segment. They are summed here, so that few rows leave its database."""
    is_case = isinstance(source, CaseReserves)
    amount = source.amount_in_mills
    values = {
        name: _segment(source, portfolios, place) for place, name in enumerate(SEGMENT_COLUMNS)
    }
    keyed = select(
        rows,
        line="line",
        part="part",
        **values,
        currency="currency",
        origin_month=source.types.month("origin_date"),
        visible_month="visible_month",
        paid_mills=_NONE if is_case else amount,
        case_mills=amount if is_case else _NONE,
    )
    return _summed(keyed)


def _segment(source: Rows, portfolios: Sequence[Portfolio], place: int) -> Sql:
    """A row's value in the column that its own portfolio names in this place."""

    def value(portfolio: Portfolio) -> Sql:
        if place >= len(portfolio.allocate_by):
            return sql("CAST(NULL AS STRING)")
        return exp.column(source.scope.keys.extra[portfolio.allocate_by[place]])

    return by_line((portfolio.lines, value(portfolio)) for portfolio in portfolios)


def _summed(rows: Sql) -> Sql:
    totals = {name: f"CAST(SUM({name}) AS BIGINT)" for name in ("paid_mills", "case_mills")}
    return select(rows, **{name: name for name in _KEYS}, **totals).group_by(*_KEYS, copy=False)
