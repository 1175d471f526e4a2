"""What people do to entries. Each act is one transaction that excludes all other writers.

`config` is the file as `load_config` gives it. A `person` of None is the command's own.
"""

import json
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Literal

from reserving_jobs._config import Config
from reserving_jobs._judgement.changes import Change, applied, as_text, extended, from_text
from reserving_jobs._judgement.effect import Effect, effect_of
from reserving_jobs._judgement.entries import (
    END,
    FILE,
    SETTINGS,
    Entry,
    State,
    entries_in,
    entry_named,
    same_person,
)
from reserving_jobs._judgement.file_changes import AgreedFiles, file_settings, in_file
from reserving_jobs._judgement.in_force import in_force, judged, settings_on
from reserving_jobs._warehouse import people, store
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.judgements import append_judgement
from reserving_jobs._warehouse.schema import migrate
from reserving_lib import ReservingError
from reserving_lib._internal import month_end, month_number

Decision = Literal["approve", "reject", "withdraw"]
# DuckDB keeps other processes out of a file, but not this one's other threads.
_ONE_AT_A_TIME = threading.Lock()


def propose(
    config: Config,
    person: str | None,
    portfolio: str,
    as_of: date,
    changes: Sequence[Change],
    reason: str,
    seen: Collection[str] | None = None,
    *,
    restatement: str | None = None,
) -> Entry:
    """Stores an entry, whose state then says whether it waits, holds or has clashed.

    changes: `changes_between(before, after)` gives them for two versions of the settings.
    seen: the ids of the entries that the proposer's settings had in them. By default those that
        are accepted by now, and the proposer's own.
    restatement: the reason that an entry for a locked month needs.
    """
    with acting(config, person) as desk:
        return desk.propose(portfolio, as_of, changes, reason, seen, restatement)


def propose_other(
    config: Config,
    person: str | None,
    kind: str,
    as_of: date,
    reason: str,
    *,
    portfolio: str | None = None,
    subject: str | None = None,
) -> Entry:
    """Stores an entry that changes no settings, such as a restatement that waits for approval."""
    with acting(config, person) as desk:
        return desk.add(replace(desk.new(kind, portfolio, as_of, reason), subject=subject))


def decide(
    config: Config,
    person: str | None,
    entry_id: str,
    decision: Decision,
    reason: str | None = None,
    *,
    as_of: date | None = None,
    restatement: str | None = None,
) -> Entry:
    """Gives the entry in its new state.

    Withdrawing an entry that is in force gives a new entry, which ends it from `as_of` on: by
    default from its first month after the last lock.
    """
    with acting(config, person) as desk:
        entry = entry_named(desk.entries, entry_id)
        if decision == "withdraw" and entry.is_accepted and entry.kind == SETTINGS:
            return desk.end(entry, as_of, reason, restatement)
        if as_of is not None:
            raise ReservingError("--as-of is for ending an entry that is in force")
        if decision == "approve":
            return desk.approve(entry, reason, restatement)
        if restatement is not None:
            raise ReservingError(f"{entry.id} is not in force, so this restates nothing")
        return desk.drop(entry, decision, reason)


@contextmanager
def acting(config: Config, person: str | None) -> Iterator["Desk"]:
    """For several acts that are stored together, or not at all."""
    if config.judgement.store != "warehouse":
        raise ReservingError(
            f'{config.path.name} keeps its judgement itself: set judgement.store = "warehouse"'
        )
    with (
        _ONE_AT_A_TIME,
        connect(config, writing=True) as database,
        database.transaction(writing=True),
    ):
        migrate(database)
        yield Desk(config, database, people.person(database) if person is None else person)


class Desk:
    """One person's acts, within the caller's writing transaction."""

    def __init__(self, config: Config, database: Database, person: str) -> None:
        self._config = config
        self.database = database
        self.person = _text(person, "a person's name")
        self.locked = store.locked_dates(database)
        self.entries = entries_in(database)
        # The ids of waiting entries on top of which a new one is checked and valued.
        self.assumed: Collection[str] = ()

    def seen(self, also: Sequence[str] = (), *, with_own: bool = True) -> list[str]:
        """The entries that somebody who proposes now may override without a clash."""
        known = (e for e in self.entries if e.is_accepted or (with_own and self._is_own(e)))
        return [each.id for each in (*known, *(entry_named(self.entries, n) for n in also))]

    def extended(
        self, portfolio: str, as_of: date, changes: Sequence[Change], additions: Sequence[Change]
    ) -> list[Change]:
        """The changes, and those that add some elements to the lists in force."""
        self._config.selected([portfolio])
        changes = list(changes)
        for addition in additions:
            settings = settings_on(self._config, self.entries, as_of)[portfolio]
            changes.append(extended(applied(settings, changes), addition))
        return changes

    def new(self, kind: str, portfolio: str | None, as_of: date, reason: str | None) -> Entry:
        """An entry that is not yet stored."""
        return Entry(
            id=f"J{len(self.entries) + 1}",
            valuation_date=as_of,
            portfolio=portfolio,
            kind=kind,
            state="proposed" if self._config.judgement.approval else "applied",
            reason=_text(reason, "a reason"),
            prepared_by=self.person,
            prepared_at=store.now(),
        )

    def add(self, entry: Entry) -> Entry:
        """Stores a new entry, or a new state of one."""
        append_judgement(self.database, entry.row())
        self.entries = _with(self.entries, entry)
        return entry

    def propose(
        self,
        portfolio: str,
        as_of: date,
        changes: Sequence[Change],
        reason: str,
        seen: Collection[str] | None = None,
        restatement: str | None = None,
    ) -> Entry:
        self._config.selected([portfolio])
        if not changes:
            raise ReservingError("an entry must set at least one key")
        # What is checked is what will be read back.
        stored = from_text(_text(as_text(changes), "a value"))
        entry = replace(self.new(SETTINGS, portfolio, as_of, reason), changes=stored)
        entry = self._unless_locked(entry, restatement)
        seen = self.seen() if seen is None else seen
        rivals = [each.id for each in self._rivals(entry) if each.id not in seen]
        entry = self._valued(entry)
        entry = replace(entry, file_had=json.dumps(in_file(self._config, entry)))
        if rivals:
            entry = replace(entry, state="clashed", clashes_with=tuple(rivals))
        return self.add(entry)

    def propose_file(self, portfolio: str, as_of: date, reason: str) -> Entry:
        """Asks another person to agree what the file now says. That is in force already."""
        self._config.selected([portfolio])
        text = file_settings(self._config, portfolio)
        if not AgreedFiles(self.database, self.entries).changed_keys(portfolio, text):
            raise ReservingError(f"the file has no change of {portfolio!r} that needs approval")
        entry = replace(self.new(FILE, portfolio, as_of, reason), state="proposed", subject=text)
        note = "every close uses the file; a dry run shows the change against what is published"
        return self.add(replace(entry, note=note))

    def end(
        self, ended: Entry, as_of: date | None, reason: str | None, restatement: str | None
    ) -> Entry:
        first_open = [month_end(month_number(day) + 1) for day in self.locked]
        as_of = as_of or max([ended.valuation_date, *first_open])
        if ended.id not in [each.id for each in in_force(self._standing(), as_of)]:
            raise ReservingError(f"{ended.id} is not in force on {as_of}")
        entry = replace(self.new(END, ended.portfolio, as_of, reason), subject=ended.id)
        return self.add(self._valued(self._unless_locked(entry, restatement)))

    def approve(self, entry: Entry, reason: str | None, restatement: str | None) -> Entry:
        """One that was applied without approval may still get it."""
        if entry.state != "applied":
            _require_waiting(entry)
        if self._is_own(entry):
            raise ReservingError(f"{entry.prepared_by} prepared {entry.id}: another approves it")
        if rivals := [each for each in self._rivals(entry) if each.id in entry.clashes_with]:
            raise ReservingError(
                f"{entry.id} clashes with {rivals[0]}: withdraw or reject one of them"
            )
        if entry.is_waiting and entry.kind in (SETTINGS, END):
            entry = self._valued(self._unless_locked(entry, restatement))
        elif restatement is not None:
            raise ReservingError(f"approving {entry.id} changes no terms, so it takes no --restate")
        return self.add(self._decided(entry, "approved", reason))

    def drop(self, entry: Entry, decision: Decision, reason: str | None) -> Entry:
        _require_waiting(entry)
        if decision == "withdraw" and not self._is_own(entry):
            raise ReservingError(f"only {entry.prepared_by} can withdraw {entry.id}: reject it")
        state: State = "withdrawn" if decision == "withdraw" else "rejected"
        return self.add(self._decided(entry, state, reason))

    def _decided(self, entry: Entry, state: State, reason: str | None) -> Entry:
        return replace(
            entry,
            state=state,
            decided_by=self.person,
            decided_at=store.now(),
            decision_reason=_text(reason, "a reason") if reason else None,
        )

    def _is_own(self, entry: Entry) -> bool:
        return same_person(entry.prepared_by, self.person)

    def _standing(self) -> list[Entry]:
        return [replace(e, state="approved") if e.id in self.assumed else e for e in self.entries]

    def _unless_locked(self, entry: Entry, restatement: str | None) -> Entry:
        day = entry.valuation_date
        if restatement is not None:
            if day not in self.locked:
                raise ReservingError(f"{day} is not locked, so there is nothing to restate")
            return replace(entry, restatement=_text(restatement, "a restatement's reason"))
        if day in self.locked and entry.restatement is None:
            raise ReservingError(
                f"{day} is locked: make the entry for a later month, or give --restate REASON"
            )
        return entry

    def _rivals(self, entry: Entry) -> list[Entry]:
        """The others that wait or hold, and set one of its keys on one of its lines."""
        day = entry.valuation_date
        return [
            other
            for other in self.entries
            if other.id != entry.id and other.portfolio == entry.portfolio
            if any(mine.clashes_with(each) for mine in entry.changes for each in other.changes)
            if other.state == "proposed"
            or other in in_force(self.entries, max(day, other.valuation_date))
        ]

    def _valued(self, entry: Entry) -> Entry:
        """With its effect on top of what is in force. Refuses one that a close would refuse."""
        effect = self._effect(entry)
        return replace(entry, effect=effect.total, effect_by_line=effect.by_line, note=effect.note)

    def _effect(self, entry: Entry) -> Effect:
        config, day, name = self._config, entry.valuation_date, entry.portfolio or ""
        standing = self._standing()
        accepted = _with(standing, replace(entry, state="approved"))
        try:
            before = judged(config, standing, day)
        except ReservingError:
            # Ending entries is the way to mend those that no longer fit the file, one by one.
            if entry.kind == END:
                return Effect(note="the entries in force do not fit the file")
            judged(config, accepted, day)
            return Effect(note="without it, the entries in force do not fit the file")
        if entry.kind == SETTINGS:
            # A plain mistake is told as such, and not as an entry that must be ended.
            settings = settings_on(config, standing, day)[name]
            before.with_settings({name: applied(settings, entry.changes)})
        later = {each.valuation_date for each in accepted if each.valuation_date > day}
        for month in sorted(later):
            judged(config, accepted, month)
        return effect_of(self.database, before, judged(config, accepted, day), name, day)


def _with(entries: Sequence[Entry], entry: Entry) -> list[Entry]:
    return list(({each.id: each for each in entries} | {entry.id: entry}).values())


def _require_waiting(entry: Entry) -> None:
    if not entry.is_waiting:
        person = entry.decided_by or entry.prepared_by
        raise ReservingError(f"{entry.id} is not waiting: {person} has {entry.state} it")


def _text(given: str | None, what: str) -> str:
    if given is None or not given.strip():
        raise ReservingError(f"this needs {what}")
    if any(each == "\0" or "\ud800" <= each <= "\udfff" for each in given):
        raise ReservingError(f"{what} holds a broken character")
    return given.strip()
