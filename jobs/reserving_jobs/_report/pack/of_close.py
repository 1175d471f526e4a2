"""The pack of a valuation date, from the warehouse."""

from collections.abc import Collection, Sequence
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._publishing.company import company
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._report.pack.earlier_closes import add_earlier_closes
from reserving_jobs._tables import (
    BY_NAME,
    COMPANY,
    COMPANY_PORTFOLIOS,
    EVENTS,
    KEYS,
    PUBLISHED,
    RESTATEMENTS,
    conform,
)
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import history, stored_version
from reserving_lib import ReservingError
from reserving_lib._internal import AFTER_LOCK, REST, StoredSettings, fits_table


def newest_date(database: Database, day: date | None, run_id: str | None) -> date:
    """Of the runs that match; by default of all."""
    runs = published.read(database, "runs", ["valuation_date"], valuation_date=day, run_id=run_id)
    if not runs.num_rows:
        wanted = (f" {run_id!r}" if run_id else "") + (f" of {day}" if day else "")
        raise ReservingError(f"there is no run{wanted}; see `reserving runs`")
    return pc.max(runs["valuation_date"]).as_py()


def stored_pack(
    database: Database,
    day: date,
    run_id: str | None,
    *,
    whole: bool,
    only: Collection[str] | None = None,
) -> Pack:
    """The pack of one run, or of the date's current runs. It depends on no file.

    only: the published tables to read, in place of all those of the report and the earlier closes.
    """
    runs = published.read(database, "runs", valuation_date=day, run_id=run_id)
    runs = _sorted(runs, "portfolio", "started_at")
    rows = runs.to_pylist()
    events = EVENTS.padded(published.read(database, "events", valuation_date=day))
    failed = _open_failures(rows, events.to_pylist())
    runs = runs.filter([bool(run_id or row["is_current"]) or row in failed for row in rows])
    by_run: dict[str, list[str]] = {}
    for row in runs.to_pylist():
        by_run.setdefault(row["run_id"], []).append(row["portfolio"])
    tables = {"runs": runs}
    # Only a close migrates the warehouse, so a report may meet an earlier format.
    version = stored_version(database)
    for table in PUBLISHED if only is None else [BY_NAME[name] for name in only]:
        if table.since <= version and table.in_report and (whole or not table.workbook_only):
            stored = published.of_runs(database, history(table), day, by_run)
            tables[table.name] = table.in_order(table.padded(stored))
    tables["events"] = _sorted(events, "happened_at", "portfolio")
    if RESTATEMENTS.since <= version and not run_id:
        restated = published.read(database, RESTATEMENTS.name, valuation_date=day)
        tables[RESTATEMENTS.name] = _sorted(restated, "signed_at", "portfolio")
    tables["fits"] = _with_earlier_fits(tables)
    tables = _company_tables(database, day, run_id, version) | tables
    title = f"Claims reserves at {day.day} {day:%B %Y}"
    pack = Pack(title, day, tables, tables["company"].to_pylist())
    if only is None:
        add_earlier_closes(database, pack, day, version)
    if not run_id:
        carried = published.read(database, "movements", valuation_date=day, step=AFTER_LOCK)
        pack.add_rows(AFTER_LOCK, BY_NAME["movements"].in_order(carried))
    return pack


def _open_failures(runs: Sequence[Row], events: Sequence[Row]) -> list[Row]:
    """The failed runs of one date that nothing has mended. Each portfolio's come oldest first.

    A later run mends a failure, and so does restoring an earlier one. A portfolio that has left
    the configuration gets no later run, so there any run does whose stored terms lack it.
    """

    def is_mended(failure: Row) -> bool:
        name = failure["portfolio"]
        started = failure["started_at"]
        restored = (
            event for event in events if event["event"] == "restored" and event["portfolio"] == name
        )
        if any(event["happened_at"] > started for event in restored):
            return True
        later = (run for run in runs if run["started_at"] > started)
        stored = (StoredSettings.read(run["configuration"]) for run in later)
        return any(settings.around and name not in settings.others for settings in stored)

    last = {run["portfolio"]: run for run in runs}
    return [run for run in last.values() if run["status"] == "failed" and not is_mended(run)]


def _company_tables(
    database: Database, day: date, run_id: str | None, version: int
) -> dict[str, pa.Table]:
    """As published. One run has no published total, and formats 1 and 2 no list of portfolios."""
    totals, portfolios = (
        table.padded(published.read(database, table.name, valuation_date=day))
        if table.since <= version
        else table.schema.empty_table()
        for table in (COMPANY, COMPANY_PORTFOLIOS)
    )
    if run_id or not portfolios.num_rows:
        made = company(database, day, run_id)
        portfolios = COMPANY_PORTFOLIOS.of_date(day, made.portfolios)
        if run_id:
            totals = COMPANY.of_date(day, made.totals)
    return {
        COMPANY.name: _sorted(totals, "currency"),
        COMPANY_PORTFOLIOS.name: _sorted(portfolios, "portfolio"),
    }


def _with_earlier_fits(tables: dict[str, pa.Table]) -> pa.Table:
    """Runs of formats 1 and 2 published no `fits`, but their settings tell the same."""
    fits = BY_NAME["fits"]
    parts = [tables.get("fits", fits.schema.empty_table())]
    known = set(parts[0]["portfolio"].to_pylist())
    for run in tables["runs"].to_pylist():
        if run["status"] != "published" or run["portfolio"] in known:
            continue
        if portfolio := StoredSettings.read(run["configuration"]).portfolio:
            bookings = {name: part.booking(portfolio) for name, part in portfolio.parts.items()}
            reserves = tables["reserves"].filter(pc.field("portfolio") == run["portfolio"])
            rows = fits_table({REST: portfolio, **bookings}, reserves)
            parts.append(conform(fits, rows, {key.name: run[key.name] for key in KEYS}))
    return fits.in_order(pa.concat_tables(parts, promote_options="permissive"))


def _sorted(rows: pa.Table, *keys: str) -> pa.Table:
    return rows.sort_by([(key, "ascending") for key in keys])
