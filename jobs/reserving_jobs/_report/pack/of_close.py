"""The pack of a valuation date, from the warehouse."""

from collections.abc import Sequence
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._config import Config
from reserving_jobs._publishing.company import company
from reserving_jobs._report.pack.company import reconciles
from reserving_jobs._report.pack.contents import Pack, Row, Unit
from reserving_jobs._report.pack.earlier_closes import add_earlier_closes
from reserving_jobs._tables import BY_NAME, COMPANY, PUBLISHED
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import history, stored_version
from reserving_lib import ReservingError


def stored_pack(
    database: Database, config: Config, day: date | None, run_id: str | None, *, whole: bool
) -> Pack:
    """The pack of one run, or of the date's current runs; by default on the newest date."""
    runs = published.read(database, "runs", valuation_date=day, run_id=run_id)
    if not runs.num_rows:
        wanted = (f" {run_id!r}" if run_id else "") + (f" of {day}" if day else "")
        raise ReservingError(f"there is no run{wanted}; see `reserving runs`")
    newest = pc.max(runs["valuation_date"]).as_py()
    runs = _sorted(runs.filter(pc.field("valuation_date") == newest), "portfolio", "started_at")
    rows = runs.to_pylist()
    events = published.read(database, "events", valuation_date=newest)
    failed = _open_failures(rows, events.to_pylist(), config)
    runs = runs.filter([bool(run_id or row["is_current"]) or row in failed for row in rows])
    by_run: dict[str, list[str]] = {}
    for row in runs.to_pylist():
        by_run.setdefault(row["run_id"], []).append(row["portfolio"])
    tables = {"runs": runs}
    # Only a close migrates the warehouse, so a report may meet an earlier format.
    version = stored_version(database)
    for table in PUBLISHED:
        if table.since <= version and (whole or not table.workbook_only):
            stored = published.of_runs(database, history(table), newest, by_run)
            tables[table.name] = table.in_order(table.padded(stored))
    tables["events"] = _sorted(events, "happened_at", "portfolio")
    if run_id:
        totals = company(database, config, newest, run_id)
    else:
        stored = COMPANY.padded(published.read(database, "company", valuation_date=newest))
        totals = _sorted(stored, "currency").to_pylist()
    tables = {"company": pa.Table.from_pylist(totals, COMPANY.schema)} | tables
    pack = Pack(f"Claims reserves at {newest.day} {newest:%B %Y}", newest, tables, totals)
    pack.currency = config.company.currency
    pack.not_in_total = {
        name for name, portfolio in config.portfolios.items() if not portfolio.in_total
    }
    if not all(reconciles(pack, total) for total in totals):
        _as_closed(pack)
    pack.previous_units = _previous_units(database, pack)
    add_earlier_closes(database, pack, newest, version)
    return pack


def _open_failures(runs: Sequence[Row], events: Sequence[Row], config: Config) -> list[Row]:
    """The failed runs of one date that nothing has mended. Each portfolio's come oldest first.

    A later run mends a failure, and so does restoring an earlier one. A portfolio that has left
    the configuration gets no later run, so there any portfolio's does.
    """

    def is_mended(failure: Row) -> bool:
        name = failure["portfolio"]
        started = failure["started_at"]
        restored = (
            event for event in events if event["event"] == "restored" and event["portfolio"] == name
        )
        if any(event["happened_at"] > started for event in restored):
            return True
        return name not in config.portfolios and any(run["started_at"] > started for run in runs)

    last = {run["portfolio"]: run for run in runs}
    return [run for run in last.values() if run["status"] == "failed" and not is_mended(run)]


def _as_closed(pack: Pack) -> None:
    """Takes the settings from the runs, for a total stored before the configuration changed."""
    pack.currency = pack.one("exchange_rates").get("company_currency")
    pack.not_in_total = {
        name for name in pack.portfolios if not pack.settings(name).get("in_total", True)
    }


def _previous_units(database: Database, pack: Pack) -> dict[str, Unit]:
    by_run: dict[tuple[date, str], list[str]] = {}
    for name in pack.portfolios:
        if row := pack.one("movements", portfolio=name):
            by_run.setdefault((row["previous_date"], row["previous_run_id"]), []).append(name)
    units = {}
    for (day, run_id), names in by_run.items():
        rates = published.of_date(database, BY_NAME["exchange_rates"], day, run_id, portfolio=names)
        runs = published.of_runs(
            database, "run_history", day, {run_id: names}, ["portfolio", "currency"]
        )
        for run in runs.to_pylist():
            own = [row for row in rates if row["portfolio"] == run["portfolio"]]
            units[run["portfolio"]] = Unit.of(run["currency"], own, pack.currency)
    return units


def _sorted(rows: pa.Table, *keys: str) -> pa.Table:
    return rows.sort_by([(key, "ascending") for key in keys])
