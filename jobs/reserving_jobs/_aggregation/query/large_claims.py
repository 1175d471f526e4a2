"""The part of the one query that gives the movements of single claims, for thresholds and layers.

It keeps only the claims that could ever reach the lowest threshold of their line, which are few.
The thresholds themselves are applied later, since they depend on each date's exchange rates and
on what earlier treaties leave.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from sqlglot import exp

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.detail import Detail
from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_jobs._aggregation.query.keys import among, by_line, lines_by_value, one_of
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.rows import Rows
from reserving_jobs._aggregation.query.types import trimmed
from reserving_jobs._storage.files import LARGE_CLAIMS
from reserving_lib._internal import Portfolio

_NONE = "CAST(0 AS BIGINT)"
_NO_EVENT = "CAST(NULL AS STRING)"
# No claim's amounts come to so many cents.
_OUT_OF_REACH = 9 * 10**18


@dataclass(frozen=True)
class Followed:
    """A portfolio, and the most that one unit of each currency is worth in its own in this run.

    borrowers: the portfolios that borrow a pattern from it, and apply their thresholds to it too.
    in_scenarios: the least amount of a claim that matters to its scenarios, or to theirs.
    """

    portfolio: Portfolio
    highest_rates: Mapping[str, float]
    borrowers: Sequence[Portfolio] = ()
    in_scenarios: float | None = None

    @property
    def lowest_threshold(self) -> float | None:
        portfolios = (self.portfolio, *self.borrowers)
        amounts = (self.in_scenarios, *(each.lowest_threshold for each in portfolios))
        return min((amount for amount in amounts if amount is not None), default=None)

    @property
    def event_column(self) -> str | None:
        columns = (each.event_column for each in (self.portfolio, *self.borrowers))
        return next(filter(None, columns), None)


def large_claims(
    payments: Payments, cases: CaseReserves | None, portfolios: Sequence[Followed]
) -> Detail | None:
    chosen = [
        followed
        for followed in portfolios
        if followed.lowest_threshold is not None or _wanted_parts(followed.portfolio, cases)
    ]
    if not chosen:
        return None
    lines = [line for followed in chosen for line in followed.portfolio.lines]
    paid = _movements(payments, payments.sound(lines), chosen, cases)
    reserved = None
    if cases is not None:
        changes = sql(
            "SELECT *, changed_on AS payment_date, :visible AS visible_month FROM :changes AS "
            "changes WHERE fault IS NULL AND :counted",
            visible=cases.visible_month("changed_on"),
            changes=cases.changes(),
            counted=among(lines),
        )
        reserved = _movements(cases, changes, chosen, cases)
    return Detail(LARGE_CLAIMS, paid, reserved, partial(_of_large_claims, chosen))


def unseen_parts(portfolio: Portfolio, cases: Rows | None) -> list[str]:
    """The parts that pick by a column which the case reserves lack."""
    if cases is None:
        return []
    extra = cases.scope.keys.extra
    return [
        name
        for name, part in portfolio.parts.items()
        if any(extra[column] not in cases.columns for column in part.where)
    ]


def _wanted_parts(portfolio: Portfolio, cases: Rows | None) -> list[str]:
    """The parts of which every claim is kept: to count it, or for its case reserve to follow it."""
    if portfolio.counts_picked_claims:
        return [name for name, part in portfolio.parts.items() if part.where]
    return unseen_parts(portfolio, cases)


def _movements(
    source: Rows, rows: Sql, portfolios: Sequence[Followed], cases: CaseReserves | None
) -> Sql:
    """One source's rows, in the columns that both sources share.

    No claim's cumulative amount exceeds the sum of its `added` plus the maximum of its `highest`.
    A claim with a row that is `wanted` is kept whatever its size.
    """
    is_case = isinstance(source, CaseReserves)
    event = by_line((followed.portfolio.lines, _event(source, followed)) for followed in portfolios)
    picked = lines_by_value(
        (followed.portfolio.lines, tuple(_wanted_parts(followed.portfolio, cases)))
        for followed in portfolios
    )
    wanted: list[Sql] = [
        exp.and_(among(lines), one_of("part", parts)) for parts, lines in picked.items() if parts
    ]
    if event != sql(_NO_EVENT):
        wanted.append(sql(":event IS NOT NULL", event=event))
    # A cent is added for the thousandths that cents leave out.
    reach: Sql = sql("CAST(CASE WHEN cents >= 0 THEN cents + 1 ELSE 0 END AS DOUBLE)")
    if any(followed.highest_rates for followed in portfolios):
        rate = by_line(
            (followed.portfolio.lines, _rate(followed.highest_rates)) for followed in portfolios
        )
        reach = sql(":reach * :rate", reach=reach, rate=rate)
    is_level = isinstance(source, CaseReserves) and source.kind != "movements"
    amount = source.amount_in_mills
    month = source.types.month
    return select(
        rows,
        line="line",
        claim_id="claim_id" if cases is None else "CAST(claim_id AS STRING)",
        part="part",
        event=event,
        currency="currency",
        origin_month=month("origin_date"),
        origin_day="origin_day",
        paid_month=month("payment_date"),
        visible_month="visible_month",
        months_late="CAST(NULL AS INT)" if is_case else "months_late",
        paid_mills=_NONE if is_case else amount,
        case_mills=amount if is_case else _NONE,
        is_payment="0" if is_case else "1",
        added="CAST(0 AS DOUBLE)" if is_level else reach,
        highest=reach if is_level else "CAST(0 AS DOUBLE)",
        wanted=sql("CASE WHEN :any THEN 1 ELSE 0 END", any=exp.or_(*wanted)) if wanted else "0",
    )


def _event(source: Rows, followed: Followed) -> Sql:
    column = source.scope.keys.extra.get(followed.event_column or "", "")
    if column not in source.columns:
        return sql(_NO_EVENT)
    return sql("NULLIF(:event, '')", event=trimmed(exp.column(column)))


def _rate(rates: Mapping[str, float]) -> Sql:
    if not rates:
        return exp.convert(1)
    rate = exp.case()
    for currency, highest in rates.items():
        rate = rate.when(one_of("currency", [currency]), exp.convert(highest))
    return rate.else_(exp.convert(1))


def _threshold(followed: Followed) -> Sql:
    """The portfolio's lowest threshold in cents, or one that no claim reaches."""
    lowest = followed.lowest_threshold
    if lowest is None:
        return exp.convert(_OUT_OF_REACH)
    return exp.convert(min(int(100 * lowest), _OUT_OF_REACH))


def _of_large_claims(portfolios: Sequence[Followed], movements: Sql) -> Sql:
    threshold = by_line((followed.portfolio.lines, _threshold(followed)) for followed in portfolios)
    large = sql(
        "SELECT line AS large_line, claim_id AS large_id FROM :movements AS movements "
        "GROUP BY line, claim_id "
        "HAVING SUM(added) + MAX(highest) >= :threshold OR MAX(wanted) = 1",
        movements=movements,
        threshold=threshold,
    )
    keys = (
        "part, event, currency, origin_month, origin_day, paid_month, visible_month, "
        "months_late, is_payment"
    )
    # The hint spares Spark a sort of all movements. A low threshold could keep more claims than a
    # broadcast holds.
    return sql(
        "SELECT /*+ SHUFFLE_HASH(large_ones) */ "
        f"line, CAST(claim_id AS STRING) AS claim_id, {keys}, "
        "CAST(SUM(paid_mills) AS BIGINT) AS paid_mills, "
        "CAST(SUM(case_mills) AS BIGINT) AS case_mills FROM :movements AS movements "
        "JOIN :large AS large_ones ON line = large_line AND claim_id = large_id "
        f"GROUP BY line, claim_id, {keys}",
        movements=movements,
        large=large,
    )
