"""The total over portfolios, for each currency."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from reserving_jobs._base.text import some
from reserving_jobs._config import Config
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.published import portfolio_totals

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
    portfolios = portfolio_totals(database, day, run_id)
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
