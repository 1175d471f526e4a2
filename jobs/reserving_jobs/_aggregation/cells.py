"""The triangles' files: a folder for each line, named as Spark names it."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._storage.files import TRIANGLES
from reserving_jobs._storage.folder import check_version
from reserving_jobs._storage.run import Run
from reserving_lib import ReservingError

_ESCAPED = re.compile(r"""[\x00-\x1f\x7f"#%'*/:=?\\{\[\]^]""")


def write_cells(run: Run, cells: pa.Table) -> None:
    """Adds these lines to those that are there."""
    folder = run.folder / TRIANGLES.name
    lines = cells["line"].combine_chunks().dictionary_encode()
    codes = lines.indices.to_numpy()
    ordered = TRIANGLES.conformed(cells.drop_columns("line")).take(codes.argsort(kind="stable"))
    counts = np.bincount(codes)
    for line, count, end in zip(lines.dictionary.to_pylist(), counts, counts.cumsum(), strict=True):
        name = _ESCAPED.sub(lambda match: f"%{ord(match[0]):02X}", line)
        folder.write_table(f"line={name}/part-0.parquet", ordered.slice(end - count, count))


def read_cells(run: Run, lines: Sequence[str]) -> dict[str, pa.Table]:
    """Each line's cells on all of the run's dates. A line without amounts has none."""
    folder = run.folder / TRIANGLES.name
    if not folder.exists():
        raise ReservingError(f"{folder} is missing: run the close again")
    partitions = {
        unquote(entry.removeprefix("line=")): entry for entry in folder.names() if "=" in entry
    }
    by_line = {}
    for line in lines:
        if line not in partitions:
            by_line[line] = TRIANGLES.schema.empty_table()
            continue
        cells = (folder / partitions[line]).read_parts()
        check_version(pc.max(cells["format_version"]).as_py(), str(folder))
        # Files of format 1 lack some columns.
        for name in set(TRIANGLES.schema.names) - set(cells.schema.names):
            absent = None if name == "currency" else 0
            cells = cells.append_column(name, pa.repeat(absent, cells.num_rows))
        by_line[line] = TRIANGLES.conformed(cells)
    return by_line


def with_lines(cells: dict[str, pa.Table]) -> pa.Table:
    """All lines' cells as one table, whose column `line` is the position of the line."""
    line = np.arange(len(cells)).repeat([table.num_rows for table in cells.values()])
    return pa.concat_tables(cells.values()).combine_chunks().append_column("line", pa.array(line))
