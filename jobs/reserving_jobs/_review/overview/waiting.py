"""The entries that wait for a decision, as the person who decides should see them."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._judgement.changes import replaced_by
from reserving_jobs._judgement.effect import Effect, effect_of
from reserving_jobs._judgement.entries import END, FILE, REVIEWED, SETTINGS, Entry
from reserving_jobs._judgement.file_changes import AgreedFiles
from reserving_jobs._judgement.in_force import in_force, judged, settings_on
from reserving_jobs._review.overview.runs import compare_runs
from reserving_jobs._review.overview.words import Change, changes
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

_RESTATEMENT = "restatement"


@dataclass(frozen=True)
class Waiting:
    """changes, effect: on top of what is in force now, which may differ from when it was proposed.

    rivals: the entries that it clashes with, and that still wait or hold.
    needs_restatement: whether its month has been locked since it was proposed.
    refusal: why it could not be approved as things stand.
    """

    entry: Entry
    title: str
    changes: list[Change]
    effect: Effect
    rivals: list[Entry]
    needs_restatement: bool = False
    refusal: str | None = None


def described(
    database: Database, config: Config, entries: Sequence[Entry], entry: Entry
) -> Waiting:
    holding = {each.id for each in in_force(entries, entry.valuation_date)}
    rivals = [
        each
        for each in entries
        if each.id in entry.clashes_with or entry.id in each.clashes_with
        if each.is_waiting or each.id in holding
    ]
    stored = Effect(entry.effect, entry.effect_by_line, entry.note)
    shown = Waiting(entry, _title(entry), [], stored, rivals)
    if entry.kind == FILE and entry.subject:
        agreed = AgreedFiles(database, entries).of(entry.portfolio or "", entry.subject)
        return replace(shown, changes=list(changes(agreed, json.loads(entry.subject))))
    if entry.kind == _RESTATEMENT:
        return _with_its_run(database, shown)
    if entry.kind not in (SETTINGS, END) or entry.portfolio is None:
        return shown
    name, day = entry.portfolio, entry.valuation_date
    is_locked = day in store.locked_dates(database)
    shown = replace(shown, needs_restatement=is_locked and entry.restatement is None)
    approved = [replace(each, state="approved") if each is entry else each for each in entries]
    try:
        shown = replace(shown, changes=list(_changes(config, entries, approved, entry)))
        if _may_be_outdated(database, entries, entry):
            before, after = judged(config, entries, day), judged(config, approved, day)
            shown = replace(shown, effect=effect_of(database, before, after, name, day))
    except ReservingError as error:
        return replace(shown, effect=Effect(), refusal=str(error))
    return shown


def _with_its_run(database: Database, shown: Waiting) -> Waiting:
    """A restatement changes whatever differs between the current run and its own."""
    entry = shown.entry
    day, names = entry.valuation_date, [entry.portfolio or ""]
    current = published.read(database, "current_runs", valuation_date=day, portfolio=names)
    if not current.num_rows or entry.subject is None:
        return shown
    before = current["run_id"][0].as_py()
    (own,) = compare_runs(database, before, entry.subject, day, names).portfolios
    by_line = {row.line: row.change for row in own.reserves if row.change is not None}
    effect = Effect(note="the two runs' reserves cannot be compared")
    if len(by_line) == len(own.reserves):
        effect = Effect(sum(by_line.values()), by_line)
    return replace(shown, changes=[change for _, change in own.facts], effect=effect)


def _title(entry: Entry) -> str:
    place = entry.portfolio or "all portfolios"
    if entry.lines:
        place += f", {', '.join(entry.lines)}"
    titles = {
        SETTINGS: f"Changes {place}",
        END: f"Ends {entry.subject} on {place}",
        REVIEWED: f"Marks {place} as reviewed",
        FILE: f"Changes the file's settings of {place}",
        _RESTATEMENT: f"Restates {place} with run {entry.subject}",
    }
    return titles[entry.kind]


def _changes(
    config: Config, entries: Sequence[Entry], approved: Sequence[Entry], entry: Entry
) -> Iterator[Change]:
    """Only for the entry's own lines, though a list's elements may name others too."""
    name, day = entry.portfolio or "", entry.valuation_date
    config.selected([name])
    before, after = (settings_on(config, each, day)[name] for each in (entries, approved))
    if entry.kind == END:
        yield from changes(before, after)
    for change in entry.changes:
        yield from changes(replaced_by(before, change), replaced_by(after, change), change.path)


def _may_be_outdated(database: Database, entries: Sequence[Entry], entry: Entry) -> bool:
    """Whether terms or data may have changed since its stored effect was valued."""
    day = entry.valuation_date
    times = [
        each.decided_at or each.prepared_at
        for each in entries
        if each.is_accepted and each.kind != REVIEWED
    ]
    for table, column in (("runs", "finished_at"), ("events", "happened_at")):
        rows = published.read(database, table, [column], valuation_date=day)
        times += rows[column].to_pylist()
    return any(time >= entry.prepared_at for time in times)


def unpublished(database: Database, entries: Sequence[Entry], day: date) -> list[str]:
    """In words, where the entries in force are not those that the month's current runs used."""
    if not entries:
        return []
    by_id = {entry.id: entry for entry in entries}
    holding = in_force(entries, day)
    found = []
    columns = ["portfolio", "entries"]
    runs = published.read(database, "runs", columns, is_current=True, valuation_date=day)
    for run in runs.sort_by("portfolio").to_pylist():
        name = run["portfolio"]
        # A run also lists the entries of portfolios that it borrows from.
        used = [by_id[each] for each in json.loads(run["entries"] or "[]")]
        used = [entry for entry in used if entry.portfolio == name]
        own = [entry for entry in holding if entry.portfolio == name]
        found += [f"{name}: {entry}, which is {entry.state}" for entry in own if entry not in used]
        found += [f"{name}: the end of {entry}" for entry in used if entry not in own]
    return found
