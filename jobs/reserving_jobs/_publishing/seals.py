"""The digest of a signed month, chained to earlier ones.

A seal names the tables and columns that it covers, so a later format may add others. Its rows of
runs can be checked for ever, and so can the events, totals and reports of a lock. The month's other
rows are checked against its newest seal, which is made only after a check against the one before.
"""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from hashlib import sha256
from typing import Any

import pyarrow as pa

from reserving_jobs._base.text import counted
from reserving_jobs._publishing.signed import current_runs
from reserving_jobs._tables import SEALS
from reserving_jobs._warehouse import published, sealed_rows, store
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.digests import NO_PORTFOLIO, digests
from reserving_jobs._warehouse.people import person
from reserving_jobs._warehouse.schema import stored_version

log = logging.getLogger("reserving")
Row = dict[str, Any]
# The columns that the contents repeat, so that the digest covers them.
_REPEATED = ("valuation_date", "position", "event", "person", "sealed_at", "previous_digest")


@dataclass(frozen=True)
class Seal:
    """A row of `seals`."""

    row: Row

    @property
    def day(self) -> date:
        return self.row["valuation_date"]

    @property
    def digest(self) -> str:
        return self.row["digest"]

    @cached_property
    def contents(self) -> Row:
        return json.loads(self.row["contents"])

    @cached_property
    def is_intact(self) -> bool:
        """Whether it still has its own digest. That says nothing of the rows that it covers."""
        if _digest_of(self.row["contents"] or "") != self.digest:
            return False
        try:
            return self.contents["seal"] == _repeated(self.row)
        except (ValueError, KeyError, TypeError):
            return False

    def __str__(self) -> str:
        when = str(self.row["sealed_at"])[:16]
        return f"{self.row['event']} by {self.row['person']} at {when} UTC"


def seals_in(database: Database) -> list[Seal]:
    """Those of all months, oldest first."""
    if stored_version(database) < SEALS.since:
        return []
    return [
        Seal(row) for row in published.read(database, SEALS.name).sort_by("position").to_pylist()
    ]


def newest_seal(database: Database, day: date) -> Seal | None:
    return next((each for each in reversed(seals_in(database)) if each.day == day), None)


def seal(database: Database, day: date, event: str, found: Sequence[str] = ()) -> Seal:
    """Seals the month as it stands, unless its newest seal says the same.

    found: what had changed since that seal, and could no longer be told afterwards.
    """
    earlier = seals_in(database)
    own = [each for each in earlier if each.day == day]
    covered = _covered(database, day)
    if own and own[-1].is_intact and not found and own[-1].contents["covered"] == covered:
        return own[-1]
    before = sorted((each for each in earlier if each.day < day), key=lambda each: each.day)
    row = {
        "valuation_date": day,
        "position": earlier[-1].row["position"] + 1 if earlier else 1,
        "event": event,
        "person": person(database),
        "sealed_at": store.now(),
        "previous_digest": before[-1].digest if before else None,
    }
    # The seal made last is followed too, so that one digest vouches for all that came before it,
    # also for months that were locked out of order or restated.
    follows = {each.digest: str(each.day) for each in (*before[-1:], *own[-1:], *earlier[-1:])}
    contents = {"seal": _repeated(row), "follows": follows, "found": found, "covered": covered}
    text = json.dumps(contents, sort_keys=True, separators=(",", ":"))
    row |= {"contents": text, "digest": _digest_of(text)}
    store.append(database, SEALS, day, [row])
    return Seal(row)


@contextmanager
def resealing(database: Database, day: date, event: str | None = None) -> Iterator[None]:
    """Around a change to a month: if that is locked, the new version gets a seal of its own.

    event: by default that of the month's newest seal, whose work the change completes.
    """
    if day not in store.locked_dates(database):
        yield
        return
    last = newest_seal(database, day)
    found = changes_of_month(database, last) if last and last.is_intact else []
    for change in found:
        log.warning("%s had changed since it was signed, as its new seal records: %s", day, change)
    yield
    made = seal(database, day, event or (last.row["event"] if last else "restated"), found)
    if made != last:
        log.info("%s has the new digest %s", day, made.digest)


def changes_of_runs(database: Database, signed: Seal, *, as_shown: bool) -> list[str]:
    """as_shown: whether to read the views, and not the history of the seal's own runs."""
    covered = signed.contents["covered"]
    runs = None if as_shown else covered["runs"]
    return [
        change
        for name, part in covered["of_runs"].items()
        for change in _changes(
            name, part, sealed_rows.of_runs(database, name, part["columns"], signed.day, runs)
        )
    ]


def changes_of_month(database: Database, newest: Seal) -> list[str]:
    covered = newest.contents["covered"]
    found = switches(database, newest)
    for name, part in covered["of_month"].items():
        last = covered["last_judgement"]
        rows = sealed_rows.of_month(database, name, part["columns"], newest.day, last)
        found += _changes(name, part, rows)
    return found


def changes_of_lock(database: Database, lock: Seal) -> list[str]:
    """Of the events, totals and reports that a lock signed, although later ones have been added."""
    found: list[str] = []
    for name, part in lock.contents["covered"]["of_month"].items():
        if name in sealed_rows.DATED:
            locked_at = lock.row["sealed_at"]
            rows = sealed_rows.of_lock(database, name, part["columns"], lock.day, locked_at)
            found += _changes(name, part, rows)
    return found


def switches(database: Database, newest: Seal) -> list[str]:
    signed, shown = newest.contents["covered"]["runs"], current_runs(database, newest.day)
    return [
        f"current_runs, portfolio {name!r}: the views show {_run(shown.get(name))}, "
        f"but {_run(signed.get(name))} was signed"
        for name in sorted({name for name, _ in signed.items() ^ shown.items()}, key=str)
    ]


def _run(run_id: str | None) -> str:
    return f"run {run_id}" if run_id else "no run"


def _covered(database: Database, day: date) -> Row:
    last = sealed_rows.last_judgement(database)
    of_runs, of_month = {}, {}
    for name, table in sealed_rows.OF_RUNS.items():
        columns = table.schema.names
        of_runs[name] = _part(columns, sealed_rows.of_runs(database, name, columns, day, None))
    for name, table in sealed_rows.OF_MONTH.items():
        columns = table.schema.names
        of_month[name] = _part(columns, sealed_rows.of_month(database, name, columns, day, last))
    runs = current_runs(database, day)
    return {"runs": runs, "last_judgement": last, "of_runs": of_runs, "of_month": of_month}


def _part(columns: list[str], rows: Iterable[pa.RecordBatch]) -> Row:
    return {"columns": columns, "rows": {name: list(each) for name, each in digests(rows).items()}}


def _changes(table: str, part: Mapping[str, Any], rows: Iterable[pa.RecordBatch]) -> Iterator[str]:
    signed, now = part["rows"], digests(rows)
    for name in sorted(signed.keys() | now.keys()):
        signed_count, signed_digest = signed.get(name, (0, None))
        count, digest = now.get(name, (0, None))
        place = table if name == NO_PORTFOLIO else f"{table}, portfolio {name!r}"
        if count != signed_count:
            verb = "added" if count > signed_count else "removed"
            yield f"{place}: {counted(abs(count - signed_count), 'row')} {verb}"
        elif digest != signed_digest:
            yield f"{place}: changed, among {counted(count, 'row')}"


def _repeated(row: Row) -> dict[str, str | None]:
    return {name: None if row[name] is None else str(row[name]) for name in _REPEATED}


def _digest_of(text: str) -> str:
    return sha256(text.encode()).hexdigest()
