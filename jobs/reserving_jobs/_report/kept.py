"""The report and the workbook of a locked month are made once, and kept in the warehouse."""

from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from datetime import date

from reserving_jobs._publishing import signed
from reserving_jobs._report.pack.contents import Row
from reserving_jobs._report.pack.of_close import stored_pack
from reserving_jobs._report.write import ENDINGS, content_of
from reserving_jobs._storage.folder import Folder
from reserving_jobs._tables import SIGNED_REPORTS
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import stored_version

# The bytes of one version, by the ending of the file's name.
Files = Mapping[str, bytes]


def keep_report(database: Database, day: date, folder: Folder) -> None:
    """Keeps a locked month's report and workbook as they stand, unless that is done."""
    newest = signed.versions(database, day)[-1]
    if _has_only_files(database, day, newest):
        _keep(database, day, newest.lock, newest.runs.values(), _on_disk(folder, day))
    event = _last_event(newest)
    if not _is_kept(database, day, event):
        pack = stored_pack(database, day, None, whole=True)
        files = {ending: content_of(pack, ending) for ending in ENDINGS}
        _keep(database, day, event, signed.current_runs(database, day).values(), files)


def kept_files(database: Database, day: date, run_id: str | None, folder: Folder) -> Files:
    """What must be given for a month or for one of its runs. A missing kind is made afresh."""
    if not (versions := signed.versions(database, day)):
        return {}
    newest = versions[-1]
    index = _index(database, day)
    if not index:
        # An earlier release has locked it, and recorded no person.
        is_unchanged = not any(each["person"] for each in newest.changes)
        is_shown = not run_id or run_id in signed.current_runs(database, day).values()
        return _on_disk(folder, day) if is_unchanged and is_shown else {}
    if run_id:
        showing = [row for row in index if run_id in row["run_ids"].split()]
        # The version in which it was first signed, or else that in which it first stood.
        showing.sort(key=lambda row: (row["event"] != "locked", row["happened_at"]))
        if not showing:
            return {}
        wanted = showing[0]["happened_at"]
    else:
        wanted = _last_event(newest)["happened_at"]
    rows = published.read(database, SIGNED_REPORTS.name, valuation_date=day).to_pylist()
    return {r["ending"]: b64decode(r["content"]) for r in rows if r["happened_at"] == wanted}


def _has_only_files(database: Database, day: date, newest: signed.Signed) -> bool:
    """Whether the folder's files are the only signed ones: an earlier release kept no others.

    Such a release recorded no person. If it also restated the month, it has overwritten them.
    """
    if newest.lock["person"] or _index(database, day):
        return False
    return all(each["person"] for each in newest.changes)


def _last_event(version: signed.Signed) -> Row:
    return version.changes[-1] if version.changes else version.lock


def _index(database: Database, day: date) -> list[Row]:
    if stored_version(database) < SIGNED_REPORTS.since:
        return []
    columns = ("event", "happened_at", "run_ids")
    return published.read(database, SIGNED_REPORTS.name, columns, valuation_date=day).to_pylist()


def _is_kept(database: Database, day: date, event: Row) -> bool:
    return any(row["happened_at"] == event["happened_at"] for row in _index(database, day))


def _on_disk(folder: Folder, day: date) -> Files:
    names = {ending: f"{day}.{ending}" for ending in ENDINGS}
    return {end: folder.read_bytes(name) for end, name in names.items() if folder.exists(name)}


def _keep(database: Database, day: date, event: Row, runs: Iterable[str], files: Files) -> None:
    version = {
        "event": event["event"],
        "happened_at": event["happened_at"],
        "run_ids": " ".join(sorted(set(runs))),
    }
    rows = [
        version | {"ending": ending, "content": b64encode(content).decode()}
        for ending, content in files.items()
    ]
    store.append(database, SIGNED_REPORTS, day, rows)
