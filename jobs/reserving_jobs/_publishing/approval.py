"""What `approval = true` asks of a lock, and of a change to a locked month."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from reserving_jobs._config import Config
from reserving_jobs._judgement.acts import Desk
from reserving_jobs._judgement.entries import Entry, entries_in, same_person
from reserving_jobs._judgement.in_force import waiting
from reserving_jobs._judgement.runs import objections
from reserving_jobs._publishing.signed import current_runs
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.people import person
from reserving_lib import ReservingError
from reserving_lib._internal import some

log = logging.getLogger("reserving")
# The kind of entry that asks to show a stored run, its subject, in a locked month.
RESTATEMENT = "restatement"


def reason_of_lock(
    database: Database, config: Config, day: date, reason: str | None, despite: str | None
) -> str | None:
    """Refuses a lock, or gives the reason to record, with all that it overrules."""
    _require_second_person(database, day)
    found = _obstacles(database, config, day)
    if found and not despite:
        raise ReservingError(
            f"{day} is not ready to be locked; mend this, or give --despite REASON:\n  "
            + "\n  ".join(found)
        )
    for obstacle in found:
        log.warning("locked all the same: %s", obstacle)
    overruled = despite and f"despite [{'; '.join(found) or 'nothing'}]: {despite}"
    return "; ".join(filter(None, [reason, overruled])) or None


def _require_second_person(database: Database, day: date) -> None:
    """Refuses whoever has prepared an entry that this month's lock would sign."""
    who = person(database)
    locks = published.read(database, "events", event="locked").to_pylist()

    def is_signed_here(entry: Entry) -> bool:
        if entry.valuation_date > day or entry.state in ("rejected", "withdrawn"):
            return False
        if entry.kind == RESTATEMENT:
            return entry.valuation_date == day
        # One for an earlier month counts until a lock has signed it.
        return not entry.is_accepted or not any(
            entry.valuation_date <= lock["valuation_date"] < day
            and lock["happened_at"] > (entry.decided_at or entry.prepared_at)
            for lock in locks
        )

    entries = entries_in(database)
    if own := [e.id for e in entries if same_person(e.prepared_by, who) and is_signed_here(e)]:
        raise ReservingError(f"{who} prepared {some(own)}, so another person must lock {day}")


def _obstacles(database: Database, config: Config, day: date) -> list[str]:
    """What a lock must be told a reason for."""
    entries = entries_in(database)
    undecided = [
        f"entry {entry} is waiting"
        for entry in waiting(entries, day)
        if entry.kind != RESTATEMENT or entry.valuation_date == day
    ]
    return [*_unpublished(database, config, day), *undecided, *objections(database, day, entries)]


def _unpublished(database: Database, config: Config, day: date) -> Iterator[str]:
    runs = published.read(database, "runs", valuation_date=day).sort_by("started_at").to_pylist()
    shown = {run["portfolio"] for run in runs if run["is_current"]}
    # A close that the lock turned away has not failed.
    last = {run["portfolio"]: run for run in runs if run["message"] != store.locked_message(day)}
    for name in config.portfolios:
        if name in last and last[name]["status"] == "failed":
            yield f"portfolio {name!r} failed in its last close"
        elif name not in shown:
            yield f"portfolio {name!r} is not published"


def unapproved(
    database: Database, config: Config, batch: store.Batch, reason: str | None
) -> dict[str, str]:
    """By portfolio, why its run may not yet be shown in a locked month.

    Asks for each approval that nobody has asked for. One approval allows one switch.
    """
    day = batch.valuation_date
    if not config.judgement.approval or day not in store.locked_dates(database):
        return {}
    desk = Desk(config, database, person(database))
    refusals = {}
    for name in batch.portfolios:
        asked = _requests(database, desk.entries, batch, name)
        if any(entry.state == "approved" for entry in asked):
            continue
        entry = next((each for each in asked if each.is_waiting), None)
        if entry is None:
            entry = replace(desk.new(RESTATEMENT, name, day, reason), subject=batch.run_id)
            entry = desk.add(replace(entry, effect=_effect(database, batch, name)))
        refusals[name] = (
            f"{day} is locked, so this waits for another person than {entry.prepared_by} to run "
            f"`reserving judgement approve {entry.id}`. Then `reserving restore --run "
            f"{batch.run_id} --restate REASON` shows it"
        )
    return refusals


def is_held_back(database: Database, batch: store.Batch) -> bool:
    """Whether it is a restatement that has waited for approval, and has never been shown."""
    day = batch.valuation_date
    locks = published.read(database, "events", valuation_date=day, event="locked")["happened_at"]
    own: dict[str, Any] = {
        "valuation_date": day,
        "run_id": batch.run_id,
        "portfolio": batch.portfolios,
    }
    if not len(locks) or published.read(database, "events", **own).num_rows:
        return False
    finished = published.read(database, "runs", ["finished_at"], **own)["finished_at"]
    return min(finished.to_pylist()) > min(locks.to_pylist())


def _requests(
    database: Database, entries: Sequence[Entry], batch: store.Batch, name: str
) -> list[Entry]:
    """Those for this run that were made since the portfolio's run was last replaced."""
    day = batch.valuation_date
    changes = published.read(
        database, "events", valuation_date=day, portfolio=name, event=["restated", "restored"]
    )
    return [
        entry
        for entry in entries
        if (entry.kind, entry.valuation_date, entry.portfolio) == (RESTATEMENT, day, name)
        if entry.subject == batch.run_id
        if all(entry.prepared_at > instant for instant in changes["happened_at"].to_pylist())
    ]


def _effect(database: Database, batch: store.Batch, name: str) -> float | None:
    day = batch.valuation_date
    rows = published.sums_by_run(
        database, "reserves_history", ["reserve"], valuation_date=day, portfolio=name
    )
    reserves = {row["run_id"]: row["reserve"] for row in rows}
    new, old = (
        reserves.get(run, 0.0) for run in (batch.run_id, current_runs(database, day).get(name))
    )
    return None if new is None or old is None else round(new - old, 2)
