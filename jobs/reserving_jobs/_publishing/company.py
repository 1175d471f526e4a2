"""The total over portfolios, for each currency."""

from collections import defaultdict
from datetime import date
from typing import Any

import numpy as np

from reserving_jobs._base.text import some
from reserving_jobs._config import Config
from reserving_jobs._tables import RISK_MEASURES
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.published import borrowed_errors, portfolio_totals

_AMOUNTS = ("latest", "reserve", "discounted_reserve")


def joined(parts: list[float | None], correlation: float) -> float | None:
    """The square-root formula, with one correlation between any two parts."""
    if None in parts:
        return None
    values = np.array(parts, dtype=float)
    squares = (1 - correlation) * (values**2).sum() + correlation * values.sum() ** 2
    return float(np.copysign(squares**0.5, values.sum()))


def _borrowing(row: dict[str, Any]) -> str:
    """The note on a row of `borrowed_errors`, with the ratios, so that a wild one is seen."""
    measures = [
        f"{name} ({abs(row[name] / row['reserve']):.1%})" if row["reserve"] else name
        for name in RISK_MEASURES
        if row[name] is not None
    ]
    return (
        f"{row['portfolio']!r} borrows the chain ladder's coefficient of variation, since "
        f"{row['method']} gives it no {', '.join(measures)}"
    )


def company(
    database: Database, config: Config, day: date, run_id: str | None = None
) -> list[dict[str, Any]]:
    """Of the current runs, or of one run."""
    portfolios = portfolio_totals(database, day, run_id)
    missing = sorted(config.portfolios.keys() - {row["portfolio"] for row in portfolios})
    borrowed = {row["portfolio"]: row for row in borrowed_errors(database, day, run_id)}
    groups: dict[str | None, list[dict[str, Any]]] = defaultdict(list)
    for row in portfolios:
        lent = borrowed.get(row["portfolio"], {})
        filled = {name: lent.get(name) for name in RISK_MEASURES if row[name] is None}
        groups[row["currency"]].append(row | filled)
    found, correlation = [], config.company.correlation
    for currency, rows in groups.items():
        column = {name: [row[name] for row in rows] for name in (*_AMOUNTS, *RISK_MEASURES)}
        notes = [f"not published, and so left out: {some(map(repr, missing))}"] if missing else []
        notes += [_borrowing(borrowed[r["portfolio"]]) for r in rows if r["portfolio"] in borrowed]
        for name in ("se", "cdr_se"):
            if lacking := [repr(row["portfolio"]) for row in rows if row[name] is None]:
                notes.append(f"{some(lacking)} has no {name}")
        found.append(
            {name: None if None in column[name] else sum(column[name]) for name in _AMOUNTS}
            | {name: joined(column[name], correlation) for name in RISK_MEASURES}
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
