"""A portfolio's earlier closes, as the report reads them from the warehouse."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

import pyarrow as pa

from reserving_jobs._report.pack.company_closes import company_closes, published_total
from reserving_jobs._report.pack.contents import Pack, Row
from reserving_jobs._report.pack.liability import AMOUNTS, LAST_MONTH
from reserving_jobs._report.pack.past_year import PastYear
from reserving_jobs._report.pack.record import PAST_RESULTS, past_results
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import month_end, month_number

# Of the closes whose ultimates are shown: the newest, and before them quarter ends and year ends.
_NEWEST_CLOSES = 5
_QUARTER_ENDS = 3
_YEAR_ENDS = 3


def add_earlier_closes(database: Database, pack: Pack, day: date, version: int) -> None:
    """Adds the earlier closes to the pack. A warehouse of an older `version` lacks some tables."""
    if not pack.portfolios:
        return
    now = month_number(day)
    year = PastYear(database, now, version)
    shown = {name: year.runs_behind(name, pack.run(name)["run_id"]) for name in pack.portfolios}
    pack.closes = {name: year.closes(name, runs) for name, runs in shown.items()}
    pack.company_closes = company_closes(database, pack, year, shown)
    if "liabilities" in pack.tables:
        pack.add_rows(LAST_MONTH, _last_months_liability(database, pack, year, shown))
    # Ultimates in a currency that the portfolio had before cannot be set beside today's.
    comparable = {
        name: {
            month: run_id
            for month, run_id in (year.current[name] | runs).items()
            if year.currency(month, name, run_id) == pack.run(name)["currency"]
        }
        for name, runs in shown.items()
    }
    pack.add_rows("past_ultimates", _ultimates(database, pack, comparable, now))
    pack.add_rows(PAST_RESULTS, past_results(database, comparable, now, version))


def _last_months_liability(
    database: Database, pack: Pack, year: PastYear, shown: dict[str, dict[int, str]]
) -> pa.Table:
    """The rows behind last month's company totals, converted as those were."""
    month = year.now - 1
    runs = {name: by[month] for name, by in {**year.current, **shown}.items() if month in by}
    if not runs:
        return pa.table({})
    _, portfolios = published_total(database, pack, year, month)
    members = {row["portfolio"]: row for row in portfolios if row["in_total"]}
    sums = published.sums_by_run(
        database, "liabilities_history", AMOUNTS, "item", "kind", valuation_date=month_end(month)
    )
    rows = []
    for row in sums:
        member = members.get(row["portfolio"])
        if member and runs.get(row["portfolio"]) == row["run_id"]:
            known = (name for name in AMOUNTS if row[name] is not None)
            rows.append(row | member | {name: row[name] * member["rate"] for name in known})
    return pa.Table.from_pylist(rows)


def _shown_months(closed: Sequence[int], now: int, settings: Row, length: int) -> list[int]:
    """The earlier closes to show, newest first. An origin is `length` months long."""
    months = sorted((month for month in closed if month < now), reverse=True)
    if settings.get("rolling_origins"):
        # Only a close of whole origins ago has the same origins.
        return [month for month in months if (now - month) % length == 0][: 2 * _NEWEST_CLOSES]
    shown = months[:_NEWEST_CLOSES]
    year_end = settings.get("year_end_month", 12)
    for period, most in ((3, _QUARTER_ENDS), (12, _YEAR_ENDS)):
        ends = (month for month in months if (month + 1 - year_end) % period == 0)
        shown += [month for month in ends if month < shown[-1]][:most]
    return shown


def _ultimates(
    database: Database, pack: Pack, runs: dict[str, dict[int, str]], now: int
) -> pa.Table:
    wanted: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in pack.portfolios:
        settings = pack.settings(name)
        length = pack.origin_months(name)
        for month in _shown_months(list(runs[name]), now, settings, length):
            wanted[month][runs[name][month]].append(name)
    columns = ("valuation_date", "portfolio", "line", "origin", "origin_start", "ultimate")
    tables = [
        published.of_runs(database, "reserves_history", month_end(month), by_run, columns)
        for month, by_run in sorted(wanted.items())
    ]
    return pa.concat_tables(tables) if tables else pa.table({})
