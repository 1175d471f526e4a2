"""Notes that a close adds to those of the library."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Literal

import pyarrow as pa


@dataclass(frozen=True)
class Note:
    """A row of the table `notes`. Without a line, it is about the portfolio."""

    severity: Literal["info", "warning"]
    code: str
    message: str
    line: str | None = None


def with_added(notes: pa.Table, added: Iterable[Note]) -> pa.Table:
    rows = [asdict(note) for note in dict.fromkeys(added)]
    return pa.concat_tables([notes, pa.Table.from_pylist(rows, notes.schema)])
