"""What a close needs of a database. Each kind of database implements it once."""

import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from reserving_jobs._base.errors import InternalError, TransientError
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_QUOTED = r'"(?:[^"]|"")+"'
_NAME_PART = rf"{_QUOTED}|[^.]+"
_LOST = re.compile(
    r"connection|server closed|terminating|starting up|shutting down|timeout|timed out"
    r"|conflict with recovery|database is locked|deadlock"
    # The network, in the words of the system and of drivers.
    r"|(can't|cannot|could not|unable to|failed to) connect|no route to host|unreachable"
    r"|(host|network) is down|broken pipe|communication link"
    # A name lookup, which does not tell a misspelt host from a name server that is away.
    r"|(translate|resolve) host|name resolution|name or service not known|nodename nor servname"
    r"|getaddrinfo|no address associated|unknown (\w+ )?server host",
    re.I,
)
_REFUSED = re.compile(
    r"authentication|password|does not exist|pg_hba|invalid|denied|certificate.verify", re.I
)


class NotFoundError(ReservingError):
    """A table does not exist, or the file that would hold it."""


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def listed(texts: Sequence[str]) -> str:
    return f"({', '.join(map(literal, texts)) or 'NULL'})"


def name_parts(name: str) -> list[str]:
    """The parts of `schema.table`. A part that holds a dot is written in double quotes."""
    parts = re.findall(_NAME_PART, name)
    if not parts or ".".join(parts) != name:
        raise ReservingError(f"{name!r} is not the name of a table")
    return [
        part[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, part) else part for part in parts
    ]


def qualified(name: str) -> str:
    return ".".join(map(quote, name_parts(name)))


def passes_by_itself(message: str) -> bool:
    """For a failure that has no code: whether its words are those of a lost or a busy server."""
    return bool(_LOST.search(message)) and not _REFUSED.search(message)


class Database(ABC):
    """SQL takes parameters as $1, $2.

    A failure is a `TransientError` if it may pass, an `InternalError` if our own SQL is malformed,
    and otherwise a `ReservingError`.
    """

    name: str  # safe to show: it holds no credentials
    dialect: str  # as sqlglot names it
    # What the open transaction has found out and need not ask again. Outside one it is None.
    known: dict[str, Any] | None = None
    _users_sql = False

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

    def storable(self, prose: str) -> str:
        """Text of our own, in the characters that the database can hold."""
        return prose

    def _end(self, statement: str) -> None:
        self.execute(statement)

    def _roll_back(self) -> None:
        try:
            self._end("ROLLBACK")
        except (ReservingError, TransientError) as error:
            log.debug("the rollback failed too: %s", error)

    def sorting_query(self, sql: str) -> pa.Table:
        """As `query`, for one that cannot do without sorting its rows."""
        with self.sorting():
            return self.query(sql)

    @contextmanager
    def sorting(self) -> Iterator[None]:
        """For queries that cannot do without sorting their rows."""
        yield

    def prepare_scans(self) -> None:  # noqa: B027
        """Sets the open transaction up for queries that read a whole source."""

    @contextmanager
    def users_sql(self) -> Iterator[None]:
        """For statements that hold a user's own query or table, which may well be wrong."""
        self._users_sql = True
        try:
            yield
        finally:
            self._users_sql = False

    def _malformed(self, message: str) -> Exception:
        """The error for a statement that cannot be parsed or planned."""
        return ReservingError(message) if self._users_sql else InternalError(message)

    def rows(self, sql: str, parameters: Sequence[Any] = ()) -> list[dict[str, Any]]:
        return self.query(sql, parameters).to_pylist()

    @contextmanager
    def transaction(self, *, writing: bool) -> Iterator[None]:
        try:
            self._begin(writing)
            self.known = {}
            yield
        except BaseException:
            self._roll_back()
            raise
        finally:
            self.known = None
        self._end("COMMIT")
