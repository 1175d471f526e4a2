"""What a close needs of a database. Each kind of database implements it once."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from reserving_jobs._errors import TransientError
from reserving_lib import ReservingError

_NAME_PART = r'"(?:[^"]|"")+"|[^.]+'


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def listed(texts: Sequence[str]) -> str:
    return f"({', '.join(map(literal, texts)) or 'NULL'})"


def qualified(name: str) -> str:
    """`schema.table` as SQL. A part that holds a dot is written in double quotes."""
    parts = re.findall(_NAME_PART, name)
    if not parts or ".".join(parts) != name:
        raise ReservingError(f"{name!r} is not the name of a table")
    return ".".join(p if re.fullmatch(r'"(?:[^"]|"")+"', p) else quote(p) for p in parts)


class Database(ABC):
    """SQL takes parameters as $1, $2. Failures are a `ReservingError` or a `TransientError`."""

    name: str  # safe to show: it holds no credentials

    @abstractmethod
    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> None: ...

    @abstractmethod
    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pa.Table: ...

    @abstractmethod
    def stream(self, sql: str) -> Iterator[pa.RecordBatch]:
        """The rows, in bounded memory."""

    @abstractmethod
    def insert(self, schema: str, table: str, rows: pa.Table) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _begin(self, writing: bool) -> None:
        """Opens a transaction that sees one snapshot, or if `writing` excludes other closes."""

    @abstractmethod
    def as_date(self, column: str, kind: pa.DataType) -> str:
        """SQL for the date of a date, a timestamp without a zone, or text."""

    @abstractmethod
    def as_hundredths(self, column: str, kind: pa.DataType) -> str:
        """SQL for 100 times an amount, exact and not yet rounded; null if it is no number."""

    def rows(self, sql: str, parameters: Sequence[Any] = ()) -> list[dict[str, Any]]:
        return self.query(sql, parameters).to_pylist()

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[None]:
        self._begin(writing)
        try:
            yield
        except BaseException:
            with suppress(ReservingError, TransientError):
                self.execute("ROLLBACK")
            raise
        self.execute("COMMIT")
