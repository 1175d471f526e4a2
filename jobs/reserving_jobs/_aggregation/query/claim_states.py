"""The part of the one query that gives each open claim's state, and counts the closed claims."""

from sqlglot import exp

from reserving_jobs._aggregation.query.claim_rows import LATENESS, ClaimRows, is_unclosed, units
from reserving_jobs._aggregation.query.dialects import Sql, select, sql


def claim_states(claims: ClaimRows, rows: Sql) -> Sql:
    size = claims.by_evidence(case_reserves="reserve", closed_dates="paid", payments="paid")
    states = {
        "open": "1",
        "case": units("reserve"),
        "root": f"SQRT({units(f'ABS({size})')})",
        "paid": units("paid"),
        "last": units("payment"),
        "moved": units("change"),
        "fresh": f"CASE WHEN valuation - first_month < step THEN {LATENESS} ELSE 0 END",
    }
    cohort = {name: name for name in ("level", "origin_month", "first_month")}
    keys = {name: name for name in claims.groups} | cohort | {"open_id": "open_id"}
    sums = {
        f"state_{name}": f"CAST(SUM(CASE WHEN is_open THEN {value} ELSE 0 END) AS DOUBLE)"
        for name, value in states.items()
    }
    grouped = select(
        _today(claims, claims.known(rows)), **keys, claims="CAST(COUNT(*) AS DOUBLE)", **sums
    ).group_by(*keys, copy=False)
    columns = cohort | {"claim_id": "CAST(open_id AS STRING)", "claims": "claims"}
    rows = claims.labelled(grouped, columns)
    # `case` is a word of SQL.
    named = (exp.alias_(exp.column(f"state_{name}"), name, quoted=True) for name in states)
    return rows.select(*named, copy=False)


def _today(claims: ClaimRows, known: Sql) -> Sql:
    """One row for each claim. Only an open one keeps its id."""
    keys = (*claims.groups, "claim_id")
    totals = select(
        known,
        **{name: name for name in keys},
        paid="CAST(SUM(paid_mills) AS BIGINT)",
        reserve="CAST(SUM(case_mills) AS BIGINT)",
        payment="CAST(SUM(CASE WHEN back < step THEN paid_mills ELSE 0 END) AS BIGINT)",
        change="CAST(SUM(CASE WHEN back < step THEN case_mills ELSE 0 END) AS BIGINT)",
        first_row="MIN(first_row)",
        open_on="MAX(open_on)",
        closed_on="MAX(closed_on)",
    ).group_by(*keys, copy=False)
    is_open = claims.by_evidence(
        case_reserves="reserve <> 0",
        closed_dates=is_unclosed("closed_on", "open_on"),
        payments="payment <> 0",
    )
    first = ", ".join(f"{value} AS {name}" for name, value in claims.first_row().items())
    return sql(
        f"SELECT *, {first}, {is_open} AS is_open, "
        f"CASE WHEN {is_open} THEN claim_id END AS open_id FROM :totals AS totals",
        totals=claims.with_readings(totals),
    )
