"""The part of the one query that sums the products of each claim's steps, for `claim_runoff`."""

import math

from reserving_jobs._aggregation.query.claim_rows import (
    LATENESS,
    ClaimRows,
    is_unclosed,
    units,
    whole,
)
from reserving_jobs._aggregation.query.dialects import Sql, select, sql
from reserving_lib._internal import BAND_RATIO, CLOSED, NEW, PLAIN_PRODUCTS

_SO_FAR = "ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW"
_OF_CASES = {"case", "moved", "change"}
_ZERO = "CAST(0 AS DOUBLE)"


def claim_steps(claims: ClaimRows, rows: Sql) -> Sql:
    periods = _followed(claims, _periods(claims, claims.known(rows)))
    return _summed(claims, _terms(claims, _steps(claims, _states(claims, periods))))


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _periods(claims: ClaimRows, known: Sql) -> Sql:
    """One row for each claim and period in which it has a row."""
    keys = (*claims.groups, "claim_id")
    dated = sql(f"SELECT *, {whole('back', 'step')} AS period FROM :known AS known", known=known)
    return select(
        dated,
        **_same(*keys, "period"),
        payment="CAST(SUM(paid_mills) AS BIGINT)",
        change="CAST(SUM(case_mills) AS BIGINT)",
        first_row="MIN(first_row)",
        open_on="MAX(open_on)",
        closed_on="MAX(closed_on)",
    ).group_by(*keys, "period", copy=False)


def _followed(claims: ClaimRows, periods: Sql) -> Sql:
    """Each period with the claim's amounts up to its end, and with its neighbours."""
    in_order = f"PARTITION BY {', '.join(claims.groups)}, claim_id ORDER BY period DESC"

    def so_far(total: str) -> str:
        return f"{total} OVER ({in_order} {_SO_FAR})"

    def before(name: str) -> str:
        is_next_to = f"LAG(period) OVER ({in_order}) = period + 1"
        return f"CASE WHEN {is_next_to} THEN LAG({name}) OVER ({in_order}) ELSE 0 END"

    columns = _same(*claims.groups, "period", "payment") | {
        "next_period": f"COALESCE(LEAD(period) OVER ({in_order}), -1)",
        "first_row": so_far("MIN(first_row)"),
        "paid": f"CAST({so_far('SUM(payment)')} AS BIGINT)",
        "last_payment": before("payment"),
        **dict.fromkeys(("change", "reserve", "last_change"), "0"),
    }
    if claims.uses("case_reserves"):
        columns["change"] = "change"
        columns["reserve"] = f"CAST({so_far('SUM(change)')} AS BIGINT)"
        columns["last_change"] = before("change")
    if claims.uses("closed_dates"):
        earlier = f"OVER ({in_order} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"
        for name in ("open_on", "closed_on"):
            columns[name] = so_far(f"MAX({name})")
            columns[f"earlier_{name}"] = f"MAX({name}) {earlier}"
    return select(periods, **columns)


def _states(claims: ClaimRows, followed: Sql) -> Sql:
    """Whether the claim is open at the period's two ends. A closing may precede its first row."""
    is_open = claims.by_evidence(
        case_reserves="reserve <> 0",
        closed_dates=is_unclosed("closed_on", "open_on"),
        payments="payment <> 0",
    )
    was_open = claims.by_evidence(
        case_reserves="reserve <> change",
        closed_dates=is_unclosed("earlier_closed_on", "earlier_open_on"),
        payments="last_payment <> 0",
    )
    first = ", ".join(f"{value} AS {name}" for name, value in claims.first_row().items())
    return sql(
        f"SELECT *, {first}, {is_open} AS is_open, {was_open} AS was_open "
        "FROM :followed AS followed WHERE first_row IS NOT NULL",
        followed=claims.with_readings(followed),
    )


def _steps(claims: ClaimRows, states: Sql) -> Sql:
    """A period gives its own step, and one for each after it that the claim begins open and idle.

    idle: how many periods a step is after that of its row.
    """
    gap = "period - next_period - 1"
    gap = claims.by_evidence(case_reserves=gap, closed_dates=gap, payments=f"LEAST({gap}, 1)")
    repeated = sql(
        f"SELECT *, {whole('valuation - first_month', 'step')} AS first_period, "
        f"EXPLODE(SEQUENCE(0, CASE WHEN is_open THEN {gap} ELSE 0 END)) AS idle "
        "FROM :states AS states",
        states=states,
    )

    def own(value: str, otherwise: str) -> str:
        return f"CASE WHEN idle = 0 THEN {value} ELSE {otherwise} END"

    def before(name: str) -> str:
        return own(f"last_{name}", f"CASE WHEN idle = 1 THEN {name} ELSE 0 END")

    stays_open = claims.by_evidence(case_reserves="TRUE", closed_dates="TRUE", payments="FALSE")
    return select(
        repeated,
        **_same(*claims.groups, "evidence", "level", "paid", "reserve"),
        origin=whole("valuation - origin_month", "step"),
        period="CAST(period - idle AS INT)",
        is_new="period - idle = first_period",
        was_open="idle > 0 OR was_open",
        is_open=own("is_open", stays_open),
        payment=own("payment", "0"),
        change=own("change", "0"),
        last_payment=before("payment"),
        last_change=before("change"),
        fresh=f"CASE WHEN period - idle + 1 >= first_period THEN {LATENESS} ELSE {_ZERO} END",
    )


def _terms(claims: ClaimRows, steps: Sql) -> Sql:
    """The keys and the plain terms of the steps that count, in whole units of money."""

    def size(reserve: str, paid: str) -> str:
        mills = claims.by_evidence(case_reserves=reserve, closed_dates=paid, payments=paid)
        return units(f"ABS({mills})")

    def logged(mills: str, counts: str = "TRUE") -> str:
        return f"CASE WHEN {counts} AND {mills} <> 0 THEN LN(ABS({units(mills)})) END"

    before = size("reserve - change", "paid - payment")
    band = whole(f"LN(GREATEST({before}, 1) + 0.005)", f"CAST({math.log(BAND_RATIO)} AS DOUBLE)")
    return select(
        steps,
        **_same(*claims.groups, "level", "origin"),
        age="origin - period",
        band=f"CASE WHEN is_new THEN {NEW} WHEN was_open THEN {band} ELSE {CLOSED} END",
        next_open="CASE WHEN is_open THEN 1 ELSE 0 END",
        term_case=units("reserve - change"),
        term_root=f"SQRT({before})",
        term_paid=units("paid - payment"),
        term_last=units("last_payment"),
        term_moved=units("last_change"),
        term_fresh="fresh",
        term_next_root=f"SQRT({size('reserve', 'paid')})",
        term_payment=units("payment"),
        term_change=units("change"),
        ln_payment=logged("payment"),
        ln_case=logged("reserve"),
        ln_incurred=logged("paid + reserve", "is_open"),
        ln_settled=logged("paid", "NOT is_open AND (is_new OR was_open)"),
    ).where(sql("is_new OR was_open OR is_open OR payment <> 0"), copy=False)


def _summed(claims: ClaimRows, terms: Sql) -> Sql:
    zeros = set() if claims.uses("case_reserves") else _OF_CASES
    sums = {}
    for name, pair in PLAIN_PRODUCTS.items():
        product = " * ".join(f"term_{term}" for term in pair if term != "one")
        total = f"SUM({product})" if product else "CAST(COUNT(*) AS DOUBLE)"
        sums[name] = _ZERO if zeros & set(pair) else total
    for name in ("payment", "case", "incurred", "settled"):
        sums[f"count_{name}"] = f"CAST(COUNT(ln_{name}) AS DOUBLE)"
        sums[f"log_{name}"] = f"COALESCE(SUM(ln_{name}), 0)"
        sums[f"log2_{name}"] = f"COALESCE(SUM(ln_{name} * ln_{name}), 0)"
    cell = ("level", "origin", "age", "band", "next_open")
    keys = (*claims.groups, *cell)
    grouped = select(terms, **_same(*keys), **sums).group_by(*keys, copy=False)
    return claims.labelled(grouped, _same(*cell, *sums))
