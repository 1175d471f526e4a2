"""The entries of judgement, each as its last row in the warehouse has it."""

import json
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import date, datetime
from typing import Any, Literal

from reserving_jobs._config import Config
from reserving_jobs._judgement.changes import Change, as_text, from_text, lines_of
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.judgements import judgement_rows
from reserving_lib import ReservingError

State = Literal["proposed", "clashed", "applied", "approved", "rejected", "withdrawn"]
# The kinds that make a portfolio's terms. Any other only waits for approval, and is then read by
# whoever proposed it.
SETTINGS = "settings"
END = "end"
# Agrees what the file says of a portfolio, which is its subject.
FILE = "file"
# Says that the line in `subject` needs no change.
REVIEWED = "reviewed"


@dataclass(frozen=True, kw_only=True)
class Entry:
    """The columns of `judgements` explain the fields.

    An entry is `proposed` under approval, and `applied` at once without. It is `clashed` if another
    had set the same key and line unseen: it is then kept, and is not in force.
    """

    id: str
    valuation_date: date
    portfolio: str | None
    kind: str
    state: State
    reason: str
    prepared_by: str
    prepared_at: datetime
    decided_by: str | None = None
    decided_at: datetime | None = None
    decision_reason: str | None = None
    changes: tuple[Change, ...] = ()
    subject: str | None = None
    clashes_with: tuple[str, ...] = ()
    restatement: str | None = None
    effect: float | None = None
    effect_by_line: Mapping[str, float] | None = None
    note: str | None = None
    file_had: str | None = None

    @property
    def lines(self) -> tuple[str, ...] | None:
        """None for the whole portfolio."""
        return (self.subject or "",) if self.kind == REVIEWED else lines_of(self.changes)

    @property
    def approved_by(self) -> str | None:
        return self.decided_by if self.state == "approved" else None

    @property
    def is_waiting(self) -> bool:
        """Whether somebody has still to decide on it."""
        return self.state in ("proposed", "clashed")

    @property
    def is_accepted(self) -> bool:
        """It may have been ended since: see `in_force`."""
        return self.state in ("applied", "approved")

    def __str__(self) -> str:
        return f"{self.id} by {self.prepared_by} ({self.reason!r})"

    def row(self) -> dict[str, Any]:
        return asdict(self) | {
            "approved_by": self.approved_by,
            "changes": as_text(self.changes) if self.changes else None,
            "lines": _json(self.lines),
            "clashes_with": _json(self.clashes_with),
            "effect_by_line": _json(self.effect_by_line),
        }

    @classmethod
    def of_row(cls, row: Mapping[str, Any]) -> "Entry":
        given = {field.name: row[field.name] for field in fields(cls)}
        given["changes"] = from_text(row["changes"] or "[]")
        given["clashes_with"] = tuple(json.loads(row["clashes_with"] or "[]"))
        given["effect_by_line"] = json.loads(row["effect_by_line"] or "null")
        return cls(**given)


def _json(value: Any) -> str | None:
    return json.dumps(value, ensure_ascii=False) if value else None


def entries_in(database: Database) -> list[Entry]:
    """All entries, in the order in which they were proposed. The caller holds a transaction."""
    last_rows = {row["id"]: row for row in judgement_rows(database)}
    return [Entry.of_row(row) for row in last_rows.values()]


def read_entries(config: Config) -> list[Entry]:
    """As `entries_in`, on a connection of its own."""
    with connect(config) as database, database.transaction(writing=False):
        return entries_in(database)


def entry_named(entries: Sequence[Entry], name: str) -> Entry:
    for entry in entries:
        if entry.id == name.strip().upper():
            return entry
    raise ReservingError(f"there is no entry {name!r}: see `reserving judgement list`")


def same_person(one: str, other: str) -> bool:
    """Whatever their letter case and their spaces."""

    def plain(name: str) -> str:
        letters = unicodedata.normalize("NFKC", name).casefold()
        return "".join(each for each in letters if each.isprintable() and not each.isspace())

    return plain(one) == plain(other)
