"""A date's company total, under the terms that its runs stored."""

from collections.abc import Set
from dataclasses import replace
from datetime import date
from typing import Any

from reserving_jobs._tables import BY_NAME
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import (
    TABLES_OF_TOTALS,
    Company,
    CompanyTotal,
    StoredSettings,
    company_total,
)

Row = dict[str, Any]


def company(database: Database, day: date, run_id: str | None = None) -> CompanyTotal:
    """Over the current runs, under the terms of the newest of them; or over one run."""

    def rows_of(name: str) -> list[Row]:
        table = BY_NAME[name]
        figures = TABLES_OF_TOTALS.get(name)
        level = "portfolio" if "level" in table.schema.names else None
        columns = ("portfolio", *figures) if figures else ()
        return published.of_date(database, table, day, run_id, columns, level=level)

    runs = published.read(database, "runs", valuation_date=day).to_pylist()
    shown = [run for run in runs if run["is_current"]]
    if run_id:
        shown = [run for run in runs if (run["run_id"], run["status"]) == (run_id, "published")]
    if not shown:
        return CompanyTotal([], [])
    newest = _newest(shown)
    of_newest = [run for run in runs if run["run_id"] == newest["run_id"]]
    currencies = {run["portfolio"]: run["currency"] for run in shown}
    # A portfolio that the newest run does not know keeps what its own run stored.
    in_total = _in_total([run for run in shown if run["run_id"] != newest["run_id"]], own=True)
    in_total |= _in_total(of_newest)
    if terms := StoredSettings.read(newest["configuration"]).terms:
        return company_total(terms.company, in_total, currencies, rows_of)

    # Formats 1 and 2 stored no terms of the company. What was published with them stands in.
    stored = published.read(database, "company", valuation_date=day).to_pylist()
    rates = [row for row in rows_of("exchange_rates") if row["run_id"] == newest["run_id"]]
    assumed = Company(currency=rates[0]["company_currency"] if rates else None)
    if stored and stored[0]["correlation"] is not None:
        assumed = replace(assumed, correlation=stored[0]["correlation"])
    in_total = _in_total([run for run in runs if run["is_current"]], own=True) | in_total
    made = company_total(assumed, in_total, currencies, rows_of)
    for total in made.totals:
        if total["complete"] and not all(row["complete"] for row in stored):
            notes = filter(None, ["not every portfolio was published", total["note"]])
            total |= {"complete": False, "note": "; ".join(notes)}
    return made


def lacks(database: Database, day: date, names: Set[str]) -> list[str]:
    """Of portfolios without figures on a closed date, those that the company did not have then.

    The others were configured, and are yet to be published.
    """
    if not names:
        return []
    runs = published.read(database, "runs", valuation_date=day).to_pylist()
    newest = _newest([run for run in runs if run["is_current"]])
    configured = _in_total([run for run in runs if run["run_id"] == newest["run_id"]])
    if not StoredSettings.read(newest["configuration"]).around:
        # Formats 1 and 2 tell only whether any portfolio was missing.
        totals = published.read(database, "company", ["complete"], valuation_date=day)
        if not all(totals["complete"].to_pylist()):
            return []
    return sorted(names - configured.keys())


def _newest(runs: list[Row]) -> Row:
    return max(runs, key=lambda run: (run["started_at"], run["run_id"]))


def _in_total(runs: list[Row], *, own: bool = False) -> dict[str, bool]:
    """By portfolio, whether it counts: of these rows' own, or of all that they know."""
    in_total: dict[str, bool] = {}
    for run in runs:
        settings = StoredSettings.read(run["configuration"])
        if not own:
            in_total |= settings.others
        in_total[run["portfolio"]] = settings.written.get("in_total", True)
    return in_total
