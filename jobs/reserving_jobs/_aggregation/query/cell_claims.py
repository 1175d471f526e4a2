"""The query for the claims behind one cell of a triangle."""

from dataclasses import dataclass

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._aggregation.query.keys import among
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.rows import Rows


@dataclass(frozen=True)
class CellScope:
    """Which rows make up a cell.

    part: one that picks rows by `where`, or None for the rows that no such part picks.
    origin_months, months: the numbers of the origin's months, and of those of the development.
    is_latest: whether the cell is on the newest diagonal, which also holds what is booked ahead.
    """

    line: str
    part: str | None
    origin_months: range
    months: range
    is_latest: bool


def paid_by_claim(payments: Payments, cell: CellScope) -> Sql:
    return _by_claim(payments, payments.sound([cell.line]), "payment_date", cell)


def reserved_by_claim(cases: CaseReserves, cell: CellScope) -> Sql:
    """The change in each claim's case reserve."""
    changes = sql(
        "SELECT * FROM :changes AS changes WHERE fault IS NULL AND :ours",
        changes=cases.changes(),
        ours=among([cell.line]),
    )
    return _by_claim(cases, changes, "changed_on", cell)


def _by_claim(source: Rows, rows: Sql, dated_by: str, cell: CellScope) -> Sql:
    """Each claim's amount in the cell, in thousandths of its own currency."""
    mills = source.amount_in_mills
    # A row that is marked only for a borrower has a label, which is JSON, and is in `rest` here.
    in_part = "(part IS NULL OR part LIKE '{%')" if cell.part is None else "part = :part"
    is_in_time = ":month >= :first" if cell.is_latest else ":month BETWEEN :first AND :last"
    return sql(
        "SELECT CAST(claim_id AS STRING) AS claim_id, currency, "
        f"MIN(accident_date) AS accident_date, CAST(SUM({mills}) AS BIGINT) AS mills "
        "FROM :rows AS amounts WHERE :origin BETWEEN :first_origin AND :last_origin "
        f"AND {is_in_time} AND {in_part} GROUP BY claim_id, currency",
        rows=rows,
        origin=source.types.month(sql("origin_date")),
        first_origin=cell.origin_months[0],
        last_origin=cell.origin_months[-1],
        month=source.types.month(sql(dated_by)),
        first=cell.months[0],
        last=cell.months[-1],
        part=cell.part or "",
    )
