"""Shows in the first open month what the locked months before it can no longer show.

A locked month's movements start from the month before as it was then. If that has changed since,
they no longer lead from one published reserve to the next. The step `change_after_lock` is the
difference, over all the locked months in a row, less what such steps among them already hold. So
the movements of all months sum to the change from the first reserve to the last.

Its rows have no `run_id`: they belong to no run of their month.
"""

from collections import defaultdict
from collections.abc import Set
from datetime import date
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._publishing.company import lacks
from reserving_jobs._publishing.months import Months, RunMonth
from reserving_jobs._tables import MOVEMENTS, conform_all
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib._internal import (
    AFTER_LOCK,
    Month,
    Unshown,
    month_before,
    month_end,
    month_number,
)

# By portfolio, the locked months that have something to do with its step.
Dates = dict[str, list[date]]


def carry_into_open_months(
    database: Database, months: Months, changed: date, locked: Set[date]
) -> None:
    """Renews the step wherever a date's new runs bear on it: there, and in the next open month."""
    following = month_end(month_number(changed) + 1)
    while following in locked:
        following = month_end(month_number(following) + 1)
    for day in (changed, following):
        if day not in locked and month_before(day) in locked:
            _carry(database, months, day, locked)


def _carry(database: Database, months: Months, day: date, locked: Set[date]) -> None:
    runs: dict[date, dict[str, str]] = defaultdict(dict)
    for row in published.read(database, "current_runs").to_pylist():
        runs[row["valuation_date"]][row["portfolio"]] = row["run_id"]
    if not runs[day]:
        return
    in_a_row = [month_before(day)]
    while month_before(in_a_row[0]) in locked:
        in_a_row.insert(0, month_before(in_a_row[0]))
    outdated, carrying = _affected(database, in_a_row, runs)
    parts = defaultdict(list)
    for name in sorted({*outdated, *carrying}):
        for table, rows in _step(database, months, day, name, outdated[name], carrying[name]):
            parts[table].append(rows)
    for linked in MOVEMENTS:
        store.forget_step(database, linked, day, AFTER_LOCK)
        if linked.name in parts:
            store.store_links(database, linked, conform_all(linked, parts[linked.name]))


def _affected(
    database: Database, days: list[date], runs: dict[date, dict[str, str]]
) -> tuple[Dates, Dates]:
    """The months whose movements do not join the current runs, and those that have the step."""
    joined = defaultdict(set)
    carrying: Dates = defaultdict(list)
    columns = ("valuation_date", "portfolio", "run_id", "previous_run_id", "step")
    dates = [day.isoformat() for day in days]
    for row in published.distinct(database, "movements", columns, valuation_date=dates):
        if row["step"] == AFTER_LOCK:
            carrying[row["portfolio"]].append(row["valuation_date"])
        else:
            ends = row["previous_run_id"], row["run_id"]
            joined[row["valuation_date"], row["portfolio"]].add(ends)
    outdated: Dates = defaultdict(list)
    for day in days:
        earlier = month_before(day)
        then, now = runs[earlier], runs[day]
        moved = {name for each, name in joined if each == day}
        # Without movements, a portfolio is owed some only if the company's two months are known.
        owed = (then.keys() & now.keys()) - moved
        if then:
            owed.update(lacks(database, day, then.keys() - now.keys() - moved))
            owed.update(lacks(database, earlier, now.keys() - then.keys() - moved))
        owed.update(
            name for name in moved if joined[day, name] != {(then.get(name), now.get(name))}
        )
        for name in owed:
            outdated[name].append(day)
    return outdated, carrying


def _step(
    database: Database,
    months: Months,
    day: date,
    name: str,
    outdated: list[date],
    carrying: list[date],
) -> list[tuple[str, tuple[pa.Table, dict[str, object]]]]:
    """One portfolio's rows, each with the name of its table and its keys."""

    def run_of(own_day: date) -> RunMonth | None:
        return months.published(database, own_day, [name]).get(name)

    def month_of(own_day: date) -> Month | None:
        return run.month if (run := run_of(own_day)) else None

    def movements(own_day: date, *, carried: bool) -> dict[str, pa.Table]:
        is_wanted = (pc.field("step") == AFTER_LOCK) == carried
        place: dict[str, Any] = {"valuation_date": own_day, "portfolio": name}
        return {
            table.name: published.read(database, table.name, **place).filter(is_wanted)
            for table in MOVEMENTS
        }

    unshown = Unshown(month_of(day))
    for each in outdated:
        then, now = month_of(month_before(each)), month_of(each)
        unshown.add_month(then, now, movements(each, carried=False))
    for each in carrying:
        unshown.take_off(month_of(each), movements(each, carried=True))
    run = run_of(day)
    keys: dict[str, object] = {
        "valuation_date": day,
        "portfolio": name,
        "method": run.method if run else None,
        "previous_date": month_before(day),
    }
    return [(table, (rows, keys)) for table, rows in unshown.tables(_note(outdated)).items()]


def _note(outdated: list[date]) -> str:
    if not outdated:
        return "a change that a locked month shows in this step has been undone since"
    changed = ", ".join(f"{month_before(day):%Y-%m}" for day in outdated)
    return f"the close of {changed} changed after the next month was locked, which cannot show it"
