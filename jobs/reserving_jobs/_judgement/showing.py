"""An entry in words, with what it replaces and what it clashes with."""

import json
from collections.abc import Iterator, Sequence
from datetime import date

from reserving_jobs._config import Config
from reserving_jobs._judgement.changes import replaced_by
from reserving_jobs._judgement.entries import END, FILE, REVIEWED, Entry, entry_named
from reserving_jobs._judgement.file_changes import AgreedFiles, differences
from reserving_jobs._judgement.in_force import in_force, settings_on
from reserving_jobs._judgement.toml import inline, key_text
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError


def summary(entry: Entry) -> str:
    """What it does, on one line."""
    if entry.kind == END:
        return f"ends {entry.subject}"
    if entry.kind == FILE:
        return "agrees the file as it is"
    if entry.kind == REVIEWED:
        return f"marks {entry.subject} as reviewed"
    return "; ".join(map(str, entry.changes)) or entry.kind


def ending_of(entries: Sequence[Entry], entry: Entry) -> Entry | None:
    endings = (e for e in entries if e.kind == END and e.subject == entry.id and e.is_accepted)
    return min(endings, key=lambda ending: ending.valuation_date, default=None)


def described(
    database: Database, config: Config, entries: Sequence[Entry], entry: Entry
) -> Iterator[str]:
    place = f"{entry.portfolio!r}, " if entry.portfolio else ""
    yield f"{entry.id} is {entry.state}: {place}from {entry.valuation_date}"
    yield f"prepared by {entry.prepared_by}, {entry.prepared_at:%Y-%m-%d %H:%M} UTC: {entry.reason}"
    if entry.decided_at:
        reason = f": {entry.decision_reason}" if entry.decision_reason else ""
        yield f"{entry.state} by {entry.decided_by}, {entry.decided_at:%Y-%m-%d %H:%M} UTC{reason}"
    if entry.restatement:
        yield f"restates a locked month: {entry.restatement}"
    if ending := ending_of(entries, entry):
        yield f"ended from {ending.valuation_date} by {ending}"
    earlier = entries[: [each.id for each in entries].index(entry.id)]
    if entry.kind == END:
        ended = entry_named(entries, entry.subject or "")
        yield f"ends {ended}: {summary(ended)}"
    elif entry.kind == FILE:
        yield from _file_changes(AgreedFiles(database, entries), entry)
    elif entry.changes:
        others = [each for each in entries if each.id != entry.id]
        yield from _changes(config, others if entry.is_waiting else earlier, entry)
    else:
        yield summary(entry)
    for rival in (entry_named(entries, name) for name in entry.clashes_with):
        yield f"clashes with {rival}, which is {rival.state}: {summary(rival)}"
    if entry.effect is not None:
        yield f"effect on the gross reserve: {entry.effect:+z,.2f}"
        moved = ((line, size) for line, size in (entry.effect_by_line or {}).items() if size)
        yield from (f"  {line}: {size:+,.2f}" for line, size in moved)
    if entry.note:
        is_unknown = entry.effect is None and entry.kind != REVIEWED
        yield f"effect unknown: {entry.note}" if is_unknown else entry.note


def _changes(config: Config, others: Sequence[Entry], entry: Entry) -> Iterator[str]:
    try:
        settings = settings_on(config, others, entry.valuation_date).get(entry.portfolio or "")
    except ReservingError:
        # An entry must be readable just when it no longer fits the file.
        settings = None
    for change in entry.changes:
        yield f"sets {change}"
        if settings and (old := replaced_by(settings, change)) not in (None, []):
            yield f"  in place of {inline(old)}"
        for later in in_force(others, date.max):
            is_later = later.valuation_date > entry.valuation_date
            is_rival = later.portfolio == entry.portfolio and any(
                map(change.clashes_with, later.changes)
            )
            if is_later and is_rival:
                yield f"  but from {later.valuation_date} on, {later} holds"


def _file_changes(agreed: AgreedFiles, entry: Entry) -> Iterator[str]:
    yield summary(entry)
    if entry.state != "approved" and entry.subject:
        before = agreed.of(entry.portfolio or "", entry.subject)
        for path, old, new in differences(before, json.loads(entry.subject)):
            was, now = ("nothing" if each is None else inline(each) for each in (old, new))
            yield f"  {key_text(path)}: {now}, in place of {was}"
