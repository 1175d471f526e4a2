"""What `read_records` is asked for, and what it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Field:
    """A column to look for.

    role: its name in the result. The usual names of a role such as `payment_date` are known.
    required: whether it must be there, and filled in every row.
    name: a further name that the file may have for it.
    """

    role: str
    kind: Literal["text", "date", "number"] = "text"
    required: bool = True
    name: str | None = None


@dataclass(frozen=True)
class Records:
    """source: the file's name, for messages.

    roles: the fields that it has, and then any other columns that are kept.
    unread: the rest of its columns. remarks: what was assumed about it.
    batches: gives Arrow tables of `file_row` and the roles. A number is its exact decimal text.
    """

    source: str
    roles: tuple[str, ...]
    unread: tuple[str, ...]
    remarks: tuple[str, ...]
    batches: Callable[[], Iterator[pa.Table]]
