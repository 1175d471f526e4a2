"""The total over portfolios: in the company's currency, or else for each currency."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from reserving_jobs._config import Config
from reserving_jobs._tables import BY_NAME, RISK_MEASURES
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.published import of_date, portfolio_totals
from reserving_lib._internal import some

Row = dict[str, Any]
_AMOUNTS = ("latest", "reserve", "discounted_reserve", "net_reserve")
_ERRORS = (*RISK_MEASURES, "net_se", "net_cdr_se")
_IN_WORDS = {"se": "standard error", "cdr_se": "one-year error"}


def joined(parts: list[float | None], correlation: float) -> float | None:
    """The square-root formula, with one correlation ρ between any two parts.

    The total's square is (1 − ρ) Σx² + ρ (Σx)². See docs/closing-pack.md, "The company total".
    """
    if None in parts:
        return None
    values = np.array(parts, dtype=float)
    squares = (1 - correlation) * (values**2).sum() + correlation * values.sum() ** 2
    return float(np.copysign(squares**0.5, values.sum()))


def _in_words(measure: str) -> str:
    return _IN_WORDS.get(measure, measure.replace("_", " "))


def _borrowing(row: Row) -> str:
    """The note on a row of `borrowed_errors`, with the ratios, so that a wild one is seen."""
    measures = []
    for name in RISK_MEASURES:
        if row[name] is not None:
            ratio = f" ({abs(row[name] / row['reserve']):.1%})" if row["reserve"] else ""
            measures.append(_in_words(name) + ratio)
    return (
        f"{row['portfolio']!r} borrows the chain ladder's coefficient of variation, since "
        f"{row['method']} gives it no {', '.join(measures)}"
    )


def company(database: Database, config: Config, day: date, run_id: str | None = None) -> list[Row]:
    """The rows of the table `company`, from the current runs or from one run."""

    def rows_of(table: str, **equal: str) -> list[Row]:
        return of_date(database, BY_NAME[table], day, run_id, **equal)

    not_in_total = {name for name, portfolio in config.portfolios.items() if not portfolio.in_total}
    shown = portfolio_totals(database, day, run_id)
    portfolios = {row["portfolio"]: row for row in shown if row["portfolio"] not in not_in_total}
    missing = sorted(config.portfolios.keys() - not_in_total - portfolios.keys())
    notes = defaultdict(list)
    for lent in rows_of("borrowed_errors"):
        if row := portfolios.get(lent["portfolio"]):
            row |= {name: lent[name] for name in RISK_MEASURES if row[name] is None}
            notes[row["portfolio"]].append(_borrowing(lent))
    _add_net(portfolios, rows_of)
    for rate in rows_of("exchange_rates"):
        row = portfolios.get(rate["portfolio"])
        is_current = rate["company_currency"] == config.company.currency
        if row and is_current and rate["currency"] == row["currency"]:
            figures = (name for name in (*_AMOUNTS, *_ERRORS) if row[name] is not None)
            row |= {name: row[name] * rate["rate"] for name in figures}
            row["converted_to"] = rate["company_currency"]

    groups: dict[str | None, list[Row]] = defaultdict(list)
    for row in portfolios.values():
        groups[row.get("converted_to", row["currency"])].append(row)
    common_notes = (
        [f"not published, and so left out: {some(map(repr, missing))}"] if missing else []
    )
    if not_in_total:
        common_notes.append(f"kept out of the total: {some(map(repr, sorted(not_in_total)))}")
    # With a currency of its own, the company has one total.
    is_split = config.company.currency is not None and len(groups) > 1
    if is_split:
        common_notes.append("some portfolios were closed without exchange rates: close them again")
    totals = []
    for currency, rows in groups.items():
        own_notes = [note for row in rows for note in notes[row["portfolio"]]]
        key = {"valuation_date": day, "currency": currency, "complete": not (missing or is_split)}
        totals.append(_total(rows, config, [*common_notes, *own_notes]) | key)
    return totals


def _add_net(portfolios: dict[str, Row], rows_of: Callable[..., list[Row]]) -> None:
    """Adds each portfolio's net figures. For one that cedes nothing they are the gross ones."""
    reserves = defaultdict(list)
    for row in rows_of("net_reserves"):
        reserves[row["portfolio"]].append(row["reserve"])
    errors = {
        name: {row["portfolio"]: row[name] for row in rows_of(table, level="portfolio")}
        for name, table in (("se", "net_msep"), ("cdr_se", "net_cdr"))
        if reserves
    }
    for name, row in portfolios.items():
        net = reserves.get(name, [row["reserve"]])
        row["net_reserve"] = None if None in net else sum(net)
        for error in ("se", "cdr_se"):
            row[f"net_{error}"] = errors[error].get(name) if name in reserves else row[error]


def _total(rows: list[Row], config: Config, notes: list[str]) -> Row:
    column = {name: [row[name] for row in rows] for name in (*_AMOUNTS, *_ERRORS)}
    for name in ("se", "cdr_se"):
        if lacking := [repr(row["portfolio"]) for row in rows if row[name] is None]:
            notes.append(f"{some(lacking)} has no {_in_words(name)}")
    correlation = config.company.correlation
    return (
        {name: None if None in column[name] else sum(column[name]) for name in _AMOUNTS}
        | {name: joined(column[name], correlation) for name in _ERRORS}
        | {
            "portfolios": len(rows),
            "correlation": correlation,
            "se_independent": joined(column["se"], 0.0),
            "se_dependent": joined(column["se"], 1.0),
            "note": "; ".join(notes) or None,
        }
    )
