"""The total over portfolios, for each currency."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from reserving_jobs._config import Config
from reserving_jobs._warehouse.database import Database, literal
from reserving_jobs._warehouse.schema import SCHEMA
from reserving_lib._errors import some

_AMOUNTS = ("latest", "reserve", "discounted_reserve")
_RISKS = ("se", "cdr_se", "reserve_risk", "risk_margin", "risk_adjustment")


def joined(parts: list[float | None], correlation: float) -> float | None:
    """The square-root formula, with one correlation between any two parts."""
    if None in parts:
        return None
    values = np.array(parts, dtype=float)
    squares = (1 - correlation) * (values**2).sum() + correlation * values.sum() ** 2
    return float(np.copysign(squares**0.5, values.sum()))


def company(
    database: Database, config: Config, day: date, run_id: str | None = None
) -> list[dict[str, Any]]:
    """Of the current runs, or of one run."""
    on_day = f"WHERE valuation_date = DATE '{day}'"
    shown = f"{on_day} AND " + ("status = 'published'" if run_id else "is_current")
    if run_id:
        on_day, shown = (f"{where} AND run_id = {literal(run_id)}" for where in (on_day, shown))
    source = "_history" if run_id else ""
    totals = " ".join(
        f"LEFT JOIN (SELECT portfolio, {columns} FROM {SCHEMA}.{name}{source} {on_day} "
        f"AND level = 'portfolio') AS {name} USING (portfolio)"
        for name, columns in (
            ("msep", "se"),
            ("cdr", "cdr_se"),
            ("discounted", "discounted_reserve"),
            ("risk", ", ".join(_RISKS[2:])),
        )
    )
    portfolios = database.rows(
        f"SELECT * FROM (SELECT portfolio, currency FROM {SCHEMA}.runs {shown}) r "
        "JOIN (SELECT portfolio, sum(latest) AS latest, sum(reserve) AS reserve "
        f"FROM {SCHEMA}.reserves{source} {on_day} GROUP BY portfolio) t USING (portfolio) {totals} "
        "ORDER BY portfolio"
    )
    missing = sorted(config.portfolios.keys() - {row["portfolio"] for row in portfolios})
    groups = defaultdict(list)
    for row in portfolios:
        groups[row["currency"]].append(row)
    found, correlation = [], config.company.correlation
    for currency, rows in groups.items():
        column = {name: [row[name] for row in rows] for name in (*_AMOUNTS, *_RISKS)}
        notes = [f"not published, and so left out: {some(map(repr, missing))}"] if missing else []
        for name in ("se", "cdr_se"):
            if lacking := [repr(row["portfolio"]) for row in rows if row[name] is None]:
                notes.append(f"{some(lacking)} has no {name}")
        found.append(
            {name: None if None in column[name] else sum(column[name]) for name in _AMOUNTS}
            | {name: joined(column[name], correlation) for name in _RISKS}
            | {
                "valuation_date": day,
                "currency": currency,
                "portfolios": len(rows),
                "complete": not missing,
                "correlation": correlation,
                "se_independent": joined(column["se"], 0.0),
                "se_dependent": joined(column["se"], 1.0),
                "note": "; ".join(notes) or None,
            }
        )
    return found
