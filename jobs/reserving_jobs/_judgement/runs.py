"""The judgement that a run starts with, and whether a published run still has the agreed one."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from typing import Any

from reserving_jobs._config import Config
from reserving_jobs._judgement.changes import applied, as_text, from_text
from reserving_jobs._judgement.entries import END, SETTINGS, Entry, entries_in, entry_named
from reserving_jobs._judgement.file_changes import AgreedFiles, file_settings, overridden_edits
from reserving_jobs._judgement.in_force import in_force, judged, with_entries
from reserving_jobs._storage.judgement import Doubt, RunJudgement, UsedEntry
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database, NotFoundError
from reserving_lib import ReservingError
from reserving_lib._internal import StoredSettings, some


@dataclass(frozen=True)
class Stretch:
    """Months in a row that have the same entries in force, and so can be one run."""

    config: Config
    dates: list[date]
    judgement: RunJudgement


def stretches(config: Config, dates: Sequence[date], trying: Sequence[str] = ()) -> list[Stretch]:
    """trying: the ids of waiting entries that a dry run takes as approved."""
    with connect(config) as database, database.transaction(writing=False):
        entries = entries_in(database)
        agreed = AgreedFiles(database, entries)
    entries = _as_if_approved(config, entries, trying, dates[-1])
    files = {name: file_settings(config, name) for name in config.written["portfolios"]}
    doubts = [
        Doubt(name, "file_approved", _file_message(keys))
        for name, text in files.items()
        if (keys := agreed.changed_keys(name, text))
    ]
    if config.judgement.store != "warehouse":
        doubts += _unused(config, in_force(entries, dates[-1]))
        return [Stretch(config, list(dates), RunJudgement(doubts=doubts))]
    doubts += _undecided(config, entries)
    found = []
    for holding, days in groupby(dates, lambda day: in_force(entries, day)):
        used = [UsedEntry(e.id, e.portfolio or "", as_text(e.changes)) for e in holding]
        of_months = with_entries(config, holding)
        own_doubts = [*doubts, *_overridden(config, holding)]
        record = RunJudgement(used, files if config.judgement.approval else {}, own_doubts)
        found.append(Stretch(of_months, list(days), record))
    return found


def as_recorded(config: Config, judgement: RunJudgement) -> Config:
    """The file with a run's entries, whatever has been approved since."""
    settings: dict[str, dict[str, Any]] = {}
    try:
        for entry in judgement.entries or ():
            (name,) = config.selected([entry.portfolio])
            own = settings.get(name, config.written["portfolios"][name])
            settings[name] = applied(own, from_text(entry.changes))
        return config.with_settings(settings) if settings else config
    except ReservingError as error:
        raise ReservingError(
            f"{config.path} has changed since the run started, whose entries no longer fit it "
            f"({error}): start a new run"
        ) from error


def current_config(config: Config, day: date = date.max) -> Config:
    """The file with the entries in force on a day, for a command that publishes nothing."""
    if config.judgement.store != "warehouse":
        return config
    try:
        with connect(config) as database, database.transaction(writing=False):
            entries = entries_in(database)
    except NotFoundError:
        # The first load makes the warehouse.
        return config
    return judged(config, entries, day)


def objections(database: Database, day: date, entries: Sequence[Entry]) -> list[str]:
    """Why the month's current runs may not be what two people have agreed on, for `lock`.

    That is a run from before an approval or an ending, one with a file that nobody approved, and
    one with an entry that was applied without approval. Waiting entries are not among them.
    """
    runs = published.read(database, "runs", is_current=True, valuation_date=day).to_pylist()
    agreed = AgreedFiles(database, entries)
    holding = in_force(entries, day)
    begun = [entry for entry in entries if entry.valuation_date <= day]
    found = []
    for run in sorted(runs, key=lambda run: run["portfolio"]):
        name = run["portfolio"]
        owners = (name, *StoredSettings.read(run["configuration"]).around.get("lenders", ()))
        used = json.loads(run.get("entries") or "[]")
        faults = [outdated(used, [e.id for e in holding if e.portfolio in owners])]
        text = run.get("file_settings")
        if text is None and agreed.is_under_approval(name):
            faults.append("it was closed without approval = true: close the month again")
        if text is not None and (keys := agreed.changed_keys(name, text)):
            faults.append(_file_message(keys))
        faults += [_applied_message(e) for e in begun if e.portfolio == name and _is_unapproved(e)]
        found += [f"portfolio {name!r}: {fault}" for fault in faults if fault]
    return found


def outdated(used: Sequence[str], holding: Sequence[str]) -> str | None:
    """How the entries in force differ from those that a run has used."""
    if differing := [each for each in (*used, *holding) if (each in used) != (each in holding)]:
        return f"{some(differing)} began or ended after its run started: close the month again"
    return None


def late_decisions(database: Database, judgement: RunJudgement, day: date, name: str) -> str | None:
    """For publishing: whether one of the portfolio's entries was decided in mid-run."""
    if judgement.entries is None:
        return None
    known = {} if database.known is None else database.known
    if "entries" not in known:
        known["entries"] = entries_in(database)
    holding = [each.id for each in in_force(known["entries"], day) if each.portfolio == name]
    return outdated([each.id for each in judgement.entries if each.portfolio == name], holding)


def _as_if_approved(
    config: Config, entries: Sequence[Entry], trying: Sequence[str], last: date
) -> list[Entry]:
    tried = [entry_named(entries, name) for name in trying]
    if tried and config.judgement.store != "warehouse":
        raise ReservingError('trying an entry needs judgement.store = "warehouse"')
    for entry in tried:
        if not entry.is_waiting or entry.kind not in (SETTINGS, END):
            raise ReservingError(f"{entry.id} is no waiting change of settings")
        if entry.valuation_date > last:
            raise ReservingError(f"{entry.id} holds only from {entry.valuation_date}")
    return [replace(each, state="approved") if each in tried else each for each in entries]


def _is_unapproved(entry: Entry) -> bool:
    return entry.state == "applied" and entry.kind in (SETTINGS, END)


def _undecided(config: Config, entries: Sequence[Entry]) -> Iterator[Doubt]:
    for entry in entries:
        name, since = entry.portfolio or "", entry.valuation_date
        if entry.is_waiting and entry.kind in (SETTINGS, END):
            state = "has clashed" if entry.state == "clashed" else "waits for approval"
            size = "" if entry.effect is None else f"; its effect is {entry.effect:+,.0f}"
            detail = f"entry {entry} {state}, and is not in these figures{size}"
            yield Doubt(name, "entries_decided", detail, since)
        elif config.judgement.approval and _is_unapproved(entry):
            yield Doubt(name, "entries_decided", _applied_message(entry), since)


def _overridden(config: Config, holding: Sequence[Entry]) -> Iterator[Doubt]:
    for entry, change in overridden_edits(config, holding):
        detail = (
            f"{change.key} was edited in the file, but entry {entry} overrides that: propose the "
            "new value as an entry, or withdraw this one"
        )
        yield Doubt(entry.portfolio or "", "file_overridden", detail)


def _unused(config: Config, holding: Sequence[Entry]) -> Iterator[Doubt]:
    """A copy of the file from before the store was chosen would leave them out unnoticed."""
    for name, settings in config.written["portfolios"].items():
        own = [entry for entry in holding if entry.portfolio == name]
        if not own:
            continue
        try:
            changed = applied(settings, [change for entry in own for change in entry.changes])
        except ReservingError:
            changed = None
        if changed != settings:
            detail = (
                f"the warehouse has {some([entry.id for entry in own])} in force, which these "
                f'figures leave out: {config.path.name} lacks judgement.store = "warehouse"'
            )
            yield Doubt(name, "entries_used", detail, own[0].valuation_date)


def _applied_message(entry: Entry) -> str:
    return f"entry {entry} was applied without approval: have another person approve it"


def _file_message(keys: Sequence[str]) -> str:
    return (
        f"the file has changed in {some(keys)}, which no second person has approved: change it "
        "back, or use `reserving judgement propose --file`"
    )
