"""Entries as a TOML file, to take them to another warehouse or to prepare many at once."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from reserving_jobs._config import Config
from reserving_jobs._config.periods import valuation_date
from reserving_jobs._judgement.acts import Desk, acting
from reserving_jobs._judgement.changes import Change, as_text
from reserving_jobs._judgement.entries import END, SETTINGS, Entry
from reserving_jobs._judgement.toml import inline
from reserving_lib import ReservingError, checked


@dataclass(frozen=True, kw_only=True)
class _Change:
    key: Sequence[str]
    lines: Sequence[str] | None = None
    value: Any = None


@dataclass(frozen=True, kw_only=True)
class _Entry:
    """id, ends: names within the file. The persons are those of the warehouse that it is from."""

    id: str | None = None
    portfolio: str
    as_of: date
    reason: str
    changes: Sequence[_Change] = ()
    ends: str | None = None
    prepared_by: str | None = None
    approved_by: str | None = None

    def __post_init__(self) -> None:
        if bool(self.changes) == (self.ends is not None):
            raise ReservingError("give either changes or ends")


@dataclass(frozen=True, kw_only=True)
class _File:
    entries: Sequence[_Entry] = ()


def exported(entries: Sequence[Entry]) -> str:
    """The entries that were accepted and the endings, so that each month keeps its own."""
    tables = []
    for entry in entries:
        if not entry.is_accepted or entry.kind not in (SETTINGS, END):
            continue
        keys = {
            "id": entry.id,
            "portfolio": entry.portfolio,
            "as_of": entry.valuation_date,
            "reason": entry.reason,
            "prepared_by": entry.prepared_by,
            "approved_by": entry.approved_by,
            "ends": entry.subject,
        }
        lines = [f"{key} = {inline(value)}" for key, value in keys.items() if value is not None]
        lines += [f"changes = {as_text(entry.changes)}"] if entry.changes else []
        tables.append("\n".join(["[[entries]]", *lines, ""]))
    return "\n".join(tables)


def import_entries(config: Config, path: Path, restatement: str | None = None) -> list[Entry]:
    """Proposes them all in the importer's name, or none. Those that are there already are skipped.

    Names in a file prove nothing, so an approval in it is not taken over.
    """
    given = _read(path)
    with acting(config, None) as desk:
        unmatched = [each for each in desk.entries if each.is_accepted or each.is_waiting]
        stored: dict[str | None, Entry] = {}
        new: list[Entry] = []
        for place, each in enumerate(given):
            try:
                ended = _ended(each, stored)
                entry = _present(each, ended, unmatched)
                if entry is None:
                    entry = _add(desk, each, ended, [*stored.values(), *new], restatement)
                    new.append(entry)
                else:
                    unmatched.remove(entry)
            except ReservingError as error:
                raise ReservingError(
                    f"{path}: entries[{place}]: {error}. Nothing is imported"
                ) from error
            stored[each.id] = entry
        if restatement is not None and new and not any(each.restatement for each in new):
            raise ReservingError(f"{path} has no entry for a locked month, so nothing is restated")
    return new


def _read(path: Path) -> Sequence[_Entry]:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        entries = checked(tomllib.loads(text), _File, "").entries
    except OSError as error:
        raise ReservingError(f"cannot read {path}: {error.strerror}") from error
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, ReservingError) as error:
        raise ReservingError(f"{path}: {error}") from error
    ids = [each.id for each in entries if each.id is not None]
    if len(set(ids)) < len(ids):
        raise ReservingError(f"{path}: two entries have the id {max(ids, key=ids.count)!r}")
    return entries


def _changes(given: _Entry) -> tuple[Change, ...]:
    return tuple(
        Change(tuple(each.key), each.value, None if each.lines is None else tuple(each.lines))
        for each in given.changes
    )


def _ended(given: _Entry, stored: dict[str | None, Entry]) -> Entry | None:
    if given.ends is None:
        return None
    if given.ends not in stored or stored[given.ends].portfolio != given.portfolio:
        raise ReservingError(f"it ends {given.ends!r}, which is no earlier entry of its portfolio")
    return stored[given.ends]


def _present(given: _Entry, ended: Entry | None, entries: Sequence[Entry]) -> Entry | None:
    wanted = given.portfolio, given.as_of, _changes(given), ended.id if ended else None
    alike = (e for e in entries if (e.portfolio, e.valuation_date, e.changes, e.subject) == wanted)
    return next(alike, None)


def _add(
    desk: Desk, given: _Entry, ended: Entry | None, earlier: list[Entry], restatement: str | None
) -> Entry:
    day = valuation_date(str(given.as_of))
    restatement = restatement if day in desk.locked else None
    reason = given.reason
    if given.prepared_by and reason.strip():
        approval = f", approved by {given.approved_by}" if given.approved_by else ""
        reason += f" (imported; prepared by {given.prepared_by}{approval})"
    # One entry may build on another of the file, such as on its part.
    desk.assumed = [each.id for each in earlier if each.state == "proposed"]
    if ended is not None:
        return desk.end(ended, day, reason, restatement)
    # Whoever wrote the file had seen none of this warehouse's other entries.
    seen = [each.id for each in earlier]
    return desk.propose(given.portfolio, day, _changes(given), reason, seen, restatement)
