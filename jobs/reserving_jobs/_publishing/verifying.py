"""Compares signed months with their seals, and the seals with each other."""

import logging
import re
from collections.abc import Iterator, Sequence
from datetime import date

from reserving_jobs._publishing import seals
from reserving_jobs._publishing.seals import Seal
from reserving_jobs._tables import EVENTS
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError
from reserving_lib._internal import some

log = logging.getLogger("reserving")


def verify(database: Database, day: date, digest: str | None = None) -> list[Seal]:
    """Checks a month and all signed ones before it, and gives its seals, oldest first.

    digest: one that was kept outside the warehouse, and must be among those seals.
    """
    if digest is not None and not re.fullmatch(r"[0-9a-f]{64}", digest := digest.strip().lower()):
        raise ReservingError("a digest has 64 of the characters 0-9 and a-f, as `lock` prints it")
    every = seals.seals_in(database)
    own = [each for each in every if each.day == day]
    signed = store.locked_dates(database) | {each.day for each in every if each.day}
    months = sorted(month for month in signed if month <= day)
    faults = list(_broken_links(every, day))
    for month in months:
        faults += [f"{month}: {fault}" for fault in faults_of(database, every, month)]
    if digest and digest not in [each.digest for each in own]:
        faults.append(f"{day}: none of its seals has the digest {digest}")
    if faults:
        raise ReservingError("what was signed has changed:\n  " + "\n  ".join(faults))
    if day not in signed:
        raise ReservingError(f"{day} is not locked, so there is nothing to verify")
    if not own:
        raise ReservingError(
            f"{day} was locked by an earlier release, which stored no digest, so it cannot be "
            "verified: lock it again to seal it as it now stands"
        )
    if old := [str(month) for month in months if None in _lockers(database, month)]:
        log.warning("an earlier release locked %s: what it signed has no digest", some(old))
    if digest and digest != own[-1].digest:
        log.warning("that digest holds, but is of an earlier version: %s was %s", day, own[-1])
    return own


def faults_of(database: Database, every: Sequence[Seal], day: date) -> list[str]:
    """How one month differs from its seals. `every` has those of all months."""
    own = [each for each in every if each.day == day]
    if not own:
        # A release that records a lock's person also seals it.
        return ["seals: its seal was removed"] if any(_lockers(database, day)) else []
    faults = [
        f"seals: seal {each.row['position']} has changed" for each in own if not each.is_intact
    ]
    newest = own[-1]
    checked: list[object] = []
    for each in reversed(own):
        if not each.is_intact:
            continue
        faults += [f"{fault} (before it was {each})" for fault in each.contents["found"]]
        covered = each.contents["covered"]
        if each is newest:
            faults += seals.changes_of_month(database, each)
            faults += seals.changes_of_runs(
                database, each, as_shown=not seals.switches(database, each)
            )
        else:
            changes = seals.changes_of_lock(database, each) if each.row["event"] == "locked" else []
            if covered["of_runs"] not in checked:
                changes += seals.changes_of_runs(database, each, as_shown=False)
            faults += [f"{one} (as it was {each})" for one in changes if one not in faults]
        checked.append(covered["of_runs"])
    return faults


def _broken_links(every: Sequence[Seal], day: date) -> Iterator[str]:
    """Of the chains that lead to this month and to earlier ones, and of those that lead on."""
    by_digest = {each.digest: each for each in every}
    waiting = [each for each in every if each.day and each.day <= day]
    reached = {each.digest for each in waiting}
    while waiting:
        each = waiting.pop()
        if not each.is_intact:
            if not each.day or each.day > day:
                yield f"{each.day}: seals: seal {each.row['position']} has changed"
            continue
        for digest in each.contents["follows"].keys() & by_digest.keys() - reached:
            reached.add(digest)
            waiting.append(by_digest[digest])
    for each in every:
        for digest, month in each.contents["follows"].items() if each.is_intact else ():
            if digest not in by_digest and (each.digest in reached or month <= str(day)):
                yield f"{month}: seals: the seal that {each.day} is chained to is gone or replaced"


def _lockers(database: Database, day: date) -> list[str | None]:
    locks = published.read(database, EVENTS.name, valuation_date=day, event="locked")
    return EVENTS.padded(locks)["person"].to_pylist()
