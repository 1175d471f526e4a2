"""Finds edits of the file that an entry overrides, or that have passed no second person.

The file is agreed as it was in a portfolio's first close under approval, and then as in each
signed run and each approved entry of the kind `file`.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from reserving_jobs._config import Config
from reserving_jobs._judgement.changes import Change, KeyPath, replaced_by
from reserving_jobs._judgement.entries import FILE, Entry
from reserving_jobs._judgement.toml import key_text
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.judgements import files_of_runs

# The tables that move figures, or let them pass, for all portfolios.
_SHARED = ("company", "reinsurers", "checks")


@dataclass(frozen=True)
class _Version:
    written_at: datetime
    text: str
    is_agreed: bool

    @property
    def has_approval(self) -> bool:
        return json.loads(self.text)["judgement"]["approval"]


def file_settings(config: Config, name: str) -> str:
    """What the file says of one portfolio, as JSON. It holds no URL, path or secret."""
    tables = {key: config.written[key] for key in _SHARED if key in config.written}
    tables["portfolio"] = config.written["portfolios"][name]
    tables["judgement"] = {"approval": config.judgement.approval}
    return json.dumps(tables, default=str, sort_keys=True)


def in_file(config: Config, entry: Entry) -> list[Any]:
    """What the file has in the place of each of the entry's changes, as JSON would read it."""
    settings = config.written["portfolios"][entry.portfolio]
    had = [replaced_by(settings, change) for change in entry.changes]
    return json.loads(json.dumps(had, default=str))


def overridden_edits(config: Config, holding: Sequence[Entry]) -> Iterator[tuple[Entry, Change]]:
    """The changes whose key was edited in the file after the last entry that sets it."""
    for place, entry in enumerate(holding, 1):
        later = [c for e in holding[place:] if e.portfolio == entry.portfolio for c in e.changes]
        then, now = json.loads(entry.file_had or "[]"), in_file(config, entry)
        for change, old, new in zip(entry.changes, then, now, strict=False):
            # To take a key out of the file loses nothing.
            if new not in (old, None, [], change.value) and not any(map(change.overlaps, later)):
                yield entry, change


class AgreedFiles:
    def __init__(self, database: Database, entries: Sequence[Entry]) -> None:
        self._versions: dict[str, list[_Version]] = defaultdict(list)
        for run in files_of_runs(database):
            version = _Version(run["started_at"], run["file_settings"], run["is_signed"])
            self._versions[run["portfolio"]].append(version)
        for entry in entries:
            if entry.kind == FILE and entry.state == "approved" and entry.subject:
                version = _Version(entry.prepared_at, entry.subject, True)
                self._versions[entry.portfolio or ""].append(version)

    def of(self, name: str, text: str) -> dict[str, Any] | None:
        """The agreed version. A portfolio under a new name has that of its lines' former one."""
        if (own := self._agreed(name)) is None:
            return self._former(name, text, datetime.max)
        former = None if own.is_agreed else self._former(name, text, own.written_at)
        return former or json.loads(own.text)

    def is_under_approval(self, name: str) -> bool:
        agreed = self._agreed(name)
        return agreed is not None and agreed.has_approval

    def changed_keys(self, name: str, text: str) -> list[str]:
        """Where this version of the file differs from the agreed one."""
        agreed = self.of(name, text)
        if agreed is None or not agreed["judgement"]["approval"]:
            return []
        return [key_text(path) for path, _, _ in differences(agreed, json.loads(text))]

    def _agreed(self, name: str) -> _Version | None:
        agreed = None
        for version in sorted(self._versions.get(name, ()), key=lambda each: each.written_at):
            is_first = agreed is None or not agreed.has_approval
            if version.is_agreed or is_first:
                agreed = version
        return agreed

    def _former(self, name: str, text: str, before: datetime) -> dict[str, Any] | None:
        lines = set(json.loads(text)["portfolio"]["lines"])
        for other, versions in self._versions.items():
            is_older = other != name and versions[0].written_at < before
            if is_older and (version := self._agreed(other)):
                agreed = json.loads(version.text)
                if lines.intersection(agreed["portfolio"]["lines"]):
                    return agreed
        return None


def differences(old: Any, new: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any, Any]]:
    """Each key with its old value and its new one, where None stands for none."""
    if isinstance(old or {}, Mapping) and isinstance(new or {}, Mapping) and (old or new):
        old, new = old or {}, new or {}
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), (*path, key))
    elif old != new:
        yield path[path[:1] == ("portfolio",) :], old, new
