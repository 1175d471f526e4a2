"""The part of the one query that follows single claims: when each is reported, open and closed.

A claim is a line and a `claim_id`, and stays in the origin of its first known row. Each change in
its state becomes a row of the table of sums, which is visible from the day on which it was known.
So one query serves every valuation date.
"""

from collections.abc import Sequence

from sqlglot import exp

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.dialects import Sql, sql
from reserving_jobs._aggregation.query.keys import among
from reserving_jobs._aggregation.query.payments import KNOWN_ON, Payments
from reserving_jobs._aggregation.query.sums import summed
from reserving_jobs._storage.run import CountedLines
from reserving_lib._internal import CLOSED_DATE_FAULT

_CLAIM = "PARTITION BY line, claim_id"
_SO_FAR = "ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW"
# A payment that is booked ahead of its date shows that the claim is already there.
_SEEN_ON = f"LEAST(payment_date, {KNOWN_ON})"
_NO_TEXT = "CAST(NULL AS STRING)"


def first_payments(payments: Payments, lines: Sequence[str]) -> Sql:
    """One event for each claim that has a payment, in the columns of `case_events`."""
    month = payments.types.month
    return sql(
        "SELECT line, CAST(claim_id AS STRING) AS claim_id, :origin AS origin_month, "
        ":dated AS dated_month, :known AS known_month, CAST(0 AS BIGINT) AS cents, 1 AS is_payment "
        "FROM :first AS first_payments",
        origin=month("origin_date"),
        dated=month(sql(_SEEN_ON)),
        known=month(sql(KNOWN_ON)),
        first=payments.first_of_each_claim(lines),
    )


def case_events(cases: CaseReserves, lines: Sequence[str]) -> Sql:
    """One event for each claim and month with a row: the change in its case reserve."""
    month = cases.types.month
    events = sql(
        "SELECT line, CAST(claim_id AS STRING) AS claim_id, :origin AS origin_month, "
        ":changed AS changed_month, cents FROM :changes AS changes "
        "WHERE fault IS NULL AND :counted",
        origin=month("origin_date"),
        changed=month("changed_on"),
        changes=cases.changes(),
        counted=among(lines),
    )
    return sql(
        "SELECT line, claim_id, MIN(origin_month) AS origin_month, changed_month AS dated_month, "
        "changed_month AS known_month, CAST(SUM(cents) AS BIGINT) AS cents, 0 AS is_payment "
        "FROM :events AS events GROUP BY line, claim_id, changed_month",
        events=events,
    )


def counts_by_case_reserves(paid: Sql, reserved: Sql, first_month: int) -> exp.Select:
    """A claim is reported with its first event of either kind, and is open while it has a reserve.

    paid, reserved: the rows of `first_payments` and of `case_events`.
    first_month: that of the run's first valuation date.
    """
    in_order = f"{_CLAIM} ORDER BY known_month, is_payment"
    followed = sql(
        "SELECT line, dated_month, known_month, cents, is_payment, "
        f"ROW_NUMBER() OVER ({in_order}) AS place, "
        f"FIRST_VALUE(origin_month) OVER ({in_order} {_SO_FAR}) AS first_origin, "
        f"SUM(is_payment) OVER ({in_order} {_SO_FAR}) AS paid_so_far, "
        f"SUM(cents) OVER ({in_order} {_SO_FAR}) AS outstanding "
        "FROM (SELECT * FROM :paid AS paid UNION ALL SELECT * FROM :reserved AS reserved) "
        "AS events",
        paid=paid,
        reserved=reserved,
    )
    changes = sql(
        f"SELECT line, {_NO_TEXT} AS currency, {_NO_TEXT} AS fault, first_origin, "
        # Only the event that reports a claim may lie before the month in which it is known.
        "CASE WHEN place = 1 THEN dated_month ELSE known_month END AS changed_month, "
        "GREATEST(known_month, :first) AS visible_month, "
        "CASE WHEN place = 1 THEN 1 ELSE 0 END AS reported, "
        "CASE WHEN outstanding <> 0 THEN 1 ELSE 0 END "
        "- CASE WHEN outstanding <> cents THEN 1 ELSE 0 END AS opened, "
        # This event is the first by which the claim is in both sources.
        "CASE WHEN place > 1 AND (is_payment = 1 OR (place = 2 AND paid_so_far = 1)) "
        "THEN 1 ELSE 0 END AS matched FROM :followed AS followed",
        first=first_month,
        followed=followed,
    )
    return _changes_only(
        changes,
        reported_claims="SUM(reported)",
        open_claims="SUM(opened)",
        matched_claims="SUM(matched)",
    )


def _paid_claims(payments: Payments, lines: Sequence[str]) -> exp.Select:
    """Each claim once, in the month of its first known payment.

    Its `report_date` is not used. A claim that is seen only once it is paid would be added to
    diagonals that are past, so the newest would always be short, and a projection too low.
    """
    months = payments.types.month("origin_date"), payments.types.month(sql(_SEEN_ON))
    return summed(payments.first_of_each_claim(lines), *months, paid_claims="COUNT(*)")


def _closings(payments: Payments, lines: Sequence[str]) -> exp.Select:
    """The closings and reopenings of the claims that `_paid_claims` counts.

    A row says that its claim was closed on its `closed_date`. If that is null or after the payment,
    it also says that the claim was open on the day of the payment. Of the statements that are
    known, the one about the latest day holds; and a closing, if two are about the same day.
    """
    in_order = f"{_CLAIM} ORDER BY known_on, stated_for, closes"
    latest = sql(
        "SELECT *, "
        f"MAX(CASE WHEN closes = 1 THEN stated_for END) OVER ({in_order} {_SO_FAR}) "
        "AS last_closed, "
        f"MAX(CASE WHEN closes = 0 THEN stated_for END) OVER ({in_order} {_SO_FAR}) AS last_open "
        "FROM :statements AS statements",
        statements=_statements(payments, lines),
    )
    states = sql(
        "SELECT *, CASE WHEN last_closed >= COALESCE(last_open, last_closed) THEN 1 ELSE 0 END "
        "AS is_closed FROM :latest AS latest",
        latest=latest,
    )
    month = payments.types.month
    changes = sql(
        f"SELECT line, {_NO_TEXT} AS currency, {_NO_TEXT} AS fault, :origin AS first_origin, "
        ":changed AS changed_month, :visible AS visible_month, "
        f"is_closed - COALESCE(LAG(is_closed) OVER ({in_order}), 0) AS closed "
        "FROM :states AS states",
        origin=month("first_origin_date"),
        # No claim is closed before it is reported.
        changed=month(sql("GREATEST(stated_for, reported_on)")),
        visible=payments.visible_month("known_on"),
        states=states,
    )
    return _changes_only(changes, closed_claims="SUM(closed)")


def _statements(payments: Payments, lines: Sequence[str]) -> Sql:
    """What each payment says of its claim's state, for which day, and from when that is known."""
    in_order = f"{_CLAIM} ORDER BY {KNOWN_ON}, payment_date, :id {_SO_FAR}"
    rows = sql(
        f"SELECT line, claim_id, {_SEEN_ON} AS seen_on, {KNOWN_ON} AS booked_on, "
        "CASE WHEN closed_date >= accident_date THEN closed_date END AS closed_on, "
        f"FIRST_VALUE(origin_date) OVER ({in_order}) AS first_origin_date, "
        f"FIRST_VALUE({_SEEN_ON}) OVER ({in_order}) AS reported_on FROM :sound AS sound",
        id=payments.types.ordered("payment_id", payments.columns["payment_id"]),
        sound=payments.sound(lines),
    )
    return sql(
        "SELECT DISTINCT line, claim_id, first_origin_date, reported_on, closes, "
        "CASE WHEN closes = 1 THEN closed_on ELSE seen_on END AS stated_for, "
        "CASE WHEN closes = 1 THEN GREATEST(closed_on, booked_on) ELSE booked_on END AS known_on "
        "FROM :rows AS dated CROSS JOIN (SELECT 1 AS closes UNION ALL SELECT 0) AS ways "
        "WHERE (closes = 1 AND closed_on <= :last) "
        "OR (closes = 0 AND COALESCE(closed_on > seen_on, TRUE))",
        rows=rows,
        last=payments.scope.last_day,
    )


def _invalid_closed_dates(payments: Payments, lines: Sequence[str]) -> exp.Select:
    """The payments whose `closed_date` is unreadable or before the accident, for a check."""
    rows = sql(
        "SELECT line, currency, origin_date, payment_date, visible_month, :fault AS fault "
        "FROM :sound AS sound WHERE closed_date < accident_date",
        fault=CLOSED_DATE_FAULT,
        sound=payments.sound(lines),
    )
    month = payments.types.month
    return summed(rows, month("origin_date"), month("payment_date"), closed_claims="COUNT(*)")


def payment_counts(payments: Payments, lines: CountedLines) -> list[exp.Select]:
    """All the counts that come from the payments alone."""
    queries = []
    if lines.projected:
        queries.append(payments.claim_sums(lines.projected))
    if lines.followed:
        queries.append(_paid_claims(payments, lines.followed))
    if lines.by_closed_dates and "closed_date" in payments.columns:
        queries.append(_closings(payments, lines.by_closed_dates))
        queries.append(_invalid_closed_dates(payments, lines.by_closed_dates))
    return queries


def _changes_only(changes: Sql, **measures: str) -> exp.Select:
    """The sums of the changes.

    A row of zeros is left out, since a reader would take it for one of case reserves.
    """
    sums = summed(changes, exp.column("first_origin"), exp.column("changed_month"), **measures)
    return sums.having(exp.or_(*(sql(f"{total} <> 0") for total in measures.values())))
