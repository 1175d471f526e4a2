"""Changes a list of dated judgement from one month on, so that earlier months keep theirs.

The entries are plain tables, as TOML reads them. Of those that hold, a later `since` overrides an
earlier one, and with the same `since` the later in the list does.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from typing import Any

from reserving_lib._internal import Judgement, in_force_on, month_before

TomlEntry = dict[str, Any]
# Stands for the comment that is asked for on saving. No TOML that a person wrote holds it.
PENDING = "\0"
# The keys that say when, where and why an entry holds, and not what it does.
FRAME = ("since", "until", "lines", "line", "comment", "as_at")


def date_of(entry: TomlEntry, key: str) -> date | None:
    value = entry.get(key)
    return date.fromisoformat(value) if isinstance(value, str) else value


def content(entry: TomlEntry) -> TomlEntry:
    return {key: value for key, value in entry.items() if key not in FRAME}


def is_draft(entry: TomlEntry) -> bool:
    """Whether this review has added it, and not yet saved it."""
    return entry.get("comment") == PENDING


def commented(entry: TomlEntry, comment: str) -> TomlEntry:
    """With the reason of a save, if it waits for one."""
    if PENDING not in entry.get("comment", ""):
        return entry
    return entry | {"comment": entry["comment"].replace(PENDING, comment)}


def _only_adds(entry: TomlEntry) -> bool:
    """Exclusions and adjustments add up, so their order does not matter."""
    return "amount" in entry or set(content(entry)) == {"exclude"}


@dataclass(frozen=True, kw_only=True)
class _Dates(Judgement):
    """Stands for the table at this position, so that the library decides whether it holds."""

    position: int


@dataclass
class DatedEntries:
    """One line's view of the entries. Without a day, changes are made in place and undated."""

    entries: list[TomlEntry]
    day: date | None
    line: str
    all_lines: Sequence[str]

    def __post_init__(self) -> None:
        self.entries = deepcopy(self.entries)

    def in_force(self) -> list[TomlEntry]:
        """Those that hold for the line, each overriding those before it."""
        return [entry for entry in self._holding() if self.line in self._lines_of(entry)]

    def drafts(self) -> list[TomlEntry]:
        return [entry for entry in self.in_force() if is_draft(entry)]

    def add_draft(self, what: TomlEntry) -> TomlEntry:
        dates = {"since": self.day} if self.day else {}
        draft = what | {"lines": [self.line]} | dates | {"comment": PENDING}
        self.entries.append(draft)
        return draft

    def withdraw(self, kept_of: Callable[[TomlEntry], TomlEntry]) -> None:
        """Leaves of each entry, for this line and from this month on, what `kept_of` gives.

        `kept_of` is given a whole entry, and returns content: an empty table ends the entry.
        """
        renewed: list[TomlEntry] = []
        for entry in self._holding():
            pieces = self._pieces(entry, kept_of)
            # An entry that is renewed would otherwise override those that overrode it.
            must_stay_later = not _only_adds(entry) and not all(map(_only_adds, renewed))
            if pieces == [entry] and not must_stay_later:
                continue
            if self.day is not None:
                pieces = [piece | {"since": self.day} for piece in pieces]
            if self._is_of_this_month(entry):
                position = self._position(entry)
                self.entries[position : position + 1] = pieces
            else:
                self._end(entry)
                renewed += pieces
        of_this_month = (n for n, entry in enumerate(self.entries) if self._is_of_this_month(entry))
        position = next(of_this_month, len(self.entries))
        self.entries[position:position] = renewed

    def _holding(self) -> list[TomlEntry]:
        dated = [
            _Dates(since=date_of(entry, "since"), until=date_of(entry, "until"), position=position)
            for position, entry in enumerate(self.entries)
        ]
        holding = in_force_on(dated, self.day) if self.day else dated
        return [self.entries[dates.position] for dates in holding]

    def _lines_of(self, entry: TomlEntry) -> Sequence[str]:
        return [entry["line"]] if "line" in entry else entry.get("lines", self.all_lines)

    def _pieces(
        self, entry: TomlEntry, kept_of: Callable[[TomlEntry], TomlEntry]
    ) -> list[TomlEntry]:
        """What takes the entry's place: itself for the other lines, and the rest for this one."""
        lines = self._lines_of(entry)
        if self.line not in lines or (kept := kept_of(entry)) == content(entry):
            return [dict(entry)]
        frame = {key: value for key, value in entry.items() if key in FRAME}
        others = [line for line in lines if line != self.line]
        if not others:
            return [kept | frame] if kept else []
        own = [kept | frame | {"lines": [self.line]}] if kept else []
        return [entry | {"lines": others}, *own]

    def _is_of_this_month(self, entry: TomlEntry) -> bool:
        if self.day is None:
            return True
        return (date_of(entry, "since") or date.min) > month_before(self.day)

    def _position(self, entry: TomlEntry) -> int:
        return next(n for n, each in enumerate(self.entries) if each is entry)

    def _end(self, entry: TomlEntry) -> None:
        assert self.day is not None
        entry["until"] = month_before(self.day)
        reasons = entry.get("comment"), f"ended: {PENDING}"
        entry["comment"] = "; ".join(filter(None, reasons))
