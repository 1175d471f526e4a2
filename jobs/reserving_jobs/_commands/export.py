"""Writes the published tables as files, to be loaded elsewhere."""

import csv
import io
import logging
from collections.abc import Sequence
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq

from reserving_jobs._base.text import counted, inert
from reserving_jobs._config import Config
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._storage.folder import Folder
from reserving_jobs._tables import VIEWS
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_ORDER = ("valuation_date", "portfolio", "line", "origin")


def export(
    config: Config, folder: Folder, ending: str, day: date | None, names: Sequence[str] | None
) -> None:
    """One file for each view, all from one snapshot. An empty table gives a file without rows."""
    known = list(VIEWS)
    for name in names or ():
        if name not in known:
            raise ReservingError.unknown("table", name, known)
    with published_warehouse(config) as database:
        runs = published.read(database, "runs", valuation_date=day)
        version = stored_version(database)
        if not runs.num_rows:
            raise ReservingError(f"there is no run of {day}; see `reserving runs`")
        for name in names or known:
            if name == "runs":
                rows = runs
            elif VIEWS[name].since > version:
                rows = VIEWS[name].schema.empty_table()
            else:
                rows = VIEWS[name].padded(published.read(database, name, valuation_date=day))
            rows = rows.sort_by([(key, "ascending") for key in _ORDER if key in rows.column_names])
            write = pq.write_table if ending == "parquet" else _write_csv
            with folder.writing(f"{name}.{ending}") as stream:
                write(rows, stream)
    log.info("wrote %s to %s", counted(len(names or known), "table"), folder)


def _write_csv(rows: pa.Table, stream: pa.NativeFile) -> None:
    def write(lines: Sequence[Sequence[object]]) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(lines)
        stream.write(text.getvalue().encode())

    write([rows.column_names])
    for batch in rows.to_batches(50_000):
        write([list(map(inert, row)) for row in zip(*batch.to_pydict().values(), strict=True)])
