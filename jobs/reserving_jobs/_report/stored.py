"""The pack of a valuation date, from the warehouse."""

from datetime import date

import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._history import matching
from reserving_jobs._links.company import company
from reserving_jobs._report.pack import Pack
from reserving_jobs._tables import COMPANY, PUBLISHED
from reserving_jobs._warehouse.database import Database, listed
from reserving_jobs._warehouse.schema import SCHEMA, history
from reserving_lib import ReservingError

_ORDER = (
    "name",
    "origin_start",
    "origin",
    "age",
    "periods_ahead",
    "years_ahead",
    "probability",
    "rho",
)
_ONLY_IN_THE_WORKBOOK = ("cdr_runoff", "factors", "correlations", "diversification", "quantiles")


def stored_pack(
    database: Database, config: Config, day: date | None, run_id: str | None, *, whole: bool
) -> Pack:
    """Of one run, or of the date's current runs; by default on the newest date."""
    newest = (
        f"SELECT max(valuation_date) AS day FROM {SCHEMA}.runs WHERE {matching(day, None, run_id)}"
    )
    if (found := database.rows(newest)[0]["day"]) is None:
        wanted = (f" {run_id!r}" if run_id else "") + (f" of {day}" if day else "")
        raise ReservingError(f"there is no run{wanted}; see `reserving runs`")
    runs = database.query(
        f"SELECT * FROM {SCHEMA}.runs WHERE {matching(found, None, run_id)} "
        "ORDER BY portfolio, started_at"
    )
    rows = runs.to_pylist()
    last = {row["portfolio"]: row["run_id"] for row in rows}
    runs = runs.filter(
        [
            bool(run_id or row["is_current"])
            or (row["status"] == "failed" and last[row["portfolio"]] == row["run_id"])
            for row in rows
        ]
    )
    by_run: dict[str, list[str]] = {}
    for row in runs.to_pylist():
        by_run.setdefault(row["run_id"], []).append(row["portfolio"])
    chosen = " OR ".join(
        f"(run_id IN {listed([run])} AND portfolio IN {listed(names)})"
        for run, names in by_run.items()
    )
    where = f"{matching(found)} AND ({chosen or 'false'})"
    tables = {"runs": runs}
    for table in PUBLISHED:
        if whole or table.name not in _ONLY_IN_THE_WORKBOOK:
            keys = [name for name in ("portfolio", "line", *_ORDER) if name in table.schema.names]
            stored = database.query(f"SELECT * FROM {SCHEMA}.{history(table)} WHERE {where}")
            tables[table.name] = stored.sort_by([(key, "ascending") for key in keys])
    tables["events"] = database.query(
        f"SELECT * FROM {SCHEMA}.events WHERE {matching(found)} ORDER BY happened_at, portfolio"
    )
    totals = (
        company(database, config, found, run_id)
        if run_id
        else database.rows(
            f"SELECT * FROM {SCHEMA}.company WHERE {matching(found)} ORDER BY currency"
        )
    )
    tables = {"company": pa.Table.from_pylist(totals, COMPANY.schema)} | tables
    return Pack(f"Claims reserves at {found.day} {found:%B %Y}", found, tables, totals)
