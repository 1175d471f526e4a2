"""PostgreSQL, through ADBC."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cached_property
from typing import Any

import adbc_driver_postgresql.dbapi as adbc
import psycopg
import pyarrow as pa
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config.secrets import scrub, without_credentials
from reserving_jobs._warehouse.database import Database, NotFoundError, passes_by_itself
from reserving_jobs._warehouse.encoding import codec_of, storable, storable_rows
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_PUBLISHING_LOCK = 7_533_921
# Connections, rolled-back transactions, resources, locks and a server that is shutting down.
_PASSING_STATES = ("08", "40", "53", "55P03", "57", "58")
# A table, or its schema.
_NOT_FOUND_STATES = ("42P01", "3F000")
# Syntax, and columns, functions, types or groupings that do not exist. Not rights, nor tables.
_MALFORMED_STATES = (
    "42601",
    "42702",
    "42703",
    "42725",
    "42803",
    "42804",
    "42846",
    "42883",
    "42P10",
)


class Postgres(Database):
    """Behind a pooler, a server connection is ours only for the length of a transaction.

    So nothing is set for the session, and whatever takes more than one exchange with the server
    runs in a transaction.
    """

    dialect = "postgres"

    def __init__(self, url: str, *, wait: float) -> None:
        self.name = without_credentials(url)
        self._url = url
        self._lock_milliseconds = max(1, round(1000 * wait))
        self._in_transaction = False
        with self._naming_failures():
            self._connection = adbc.connect(_connection_string(url), autocommit=True)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except (adbc.Error, psycopg.Error, pa.ArrowException, OSError) as error:
            text = re.split(r"\s*Query was:|\nLINE \d", str(error))[0]
            text = " ".join(re.sub(r"^[A-Z_]+: (\[libpq\] )?", "", text).split())
            state = getattr(error, "sqlstate", None) or ""
            passing = state.startswith(_PASSING_STATES) if state else passes_by_itself(text)
            message = scrub(f"{self.name}: {text}", self._url)
            # The cause is printed under --debug, and in a scheduler's log.
            error.args = (scrub(str(error), self._url),)
            if state in _MALFORMED_STATES:
                raise self._malformed(message) from error
            if state in _NOT_FOUND_STATES:
                raise NotFoundError(message) from error
            if passing:
                raise TransientError(message) from error
            raise ReservingError(message) from error

    @contextmanager
    def _cursor(self) -> Iterator[adbc.Cursor]:
        with (
            nullcontext() if self._in_transaction else self._own_transaction(),
            self._naming_failures(),
            self._connection.cursor() as cursor,
        ):
            yield cursor

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> None:
        if parameters:
            with self._cursor() as cursor:
                cursor.execute(sql, parameters)
            return
        # This takes one exchange, where `execute` would first prepare the statement.
        with self._naming_failures(), self._connection.cursor() as cursor:
            cursor.executescript(sql)

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pa.Table:
        with self._cursor() as cursor:
            cursor.execute(sql, parameters or None)
            return cursor.fetch_arrow_table()

    def stream(self, sql: str) -> Iterator[pa.RecordBatch]:
        with self._cursor() as cursor:
            cursor.execute(sql)
            yield from cursor.fetch_record_batch()

    def insert(self, schema: str, table: str, rows: pa.Table) -> None:
        rows = storable_rows(rows, self._codec) if self._codec else rows
        with self._cursor() as cursor:
            cursor.adbc_ingest(table, rows.combine_chunks(), "append", db_schema_name=schema)

    @cached_property
    def _codec(self) -> str | None:
        return codec_of(self.rows("SELECT current_setting('server_encoding') AS name")[0]["name"])

    def storable(self, prose: str) -> str:
        return storable(prose, self._codec) if self._codec else prose

    def close(self) -> None:
        try:
            self._connection.close()
        except adbc.Error as error:
            log.debug("%s", scrub(f"{self.name} did not close: {error}", self._url))

    def _open(self, begin: str) -> None:
        self.execute(begin)
        self._in_transaction = True
        self.execute("SET LOCAL standard_conforming_strings = on")
        self.execute(f"SET LOCAL lock_timeout = {self._lock_milliseconds}")
        # Below 1, a `real` of 12345.67 would be written as 12345.7.
        self.execute("SET LOCAL extra_float_digits = 3")
        self.execute("SET LOCAL DateStyle = 'ISO'")

    def _end(self, statement: str) -> None:
        self._in_transaction = False
        self.execute(statement)

    @contextmanager
    def _own_transaction(self) -> Iterator[None]:
        try:
            self._open("BEGIN")
            yield
        except BaseException:
            self._roll_back()
            raise
        self._end("COMMIT")

    def _begin(self, writing: bool) -> None:
        level = "READ COMMITTED" if writing else "REPEATABLE READ READ ONLY"
        self._open(f"BEGIN ISOLATION LEVEL {level}")
        if writing:
            self.query(f"SELECT CAST(pg_advisory_xact_lock({_PUBLISHING_LOCK}) AS TEXT)")

    def prepare_scans(self) -> None:
        """The planner expects nearly as many sums as rows, and would sort all rows on disk.

        Hashing takes a third of that time, and one worker feeds it as fast as it goes. With sorts
        off, a plan that needs one is priced so high that even a small query would be compiled.
        The settings end with the transaction. One that the server, the role or the URL sets is
        left as it is.
        """
        self.query(
            "SELECT set_config(name, wanted, true) FROM pg_settings JOIN (VALUES "
            "('work_mem', '256MB'), ('enable_sort', 'off'), ('jit', 'off'), "
            "('max_parallel_workers_per_gather', '1')"
            ") AS ours (name, wanted) USING (name) WHERE source = 'default'"
        )

    @contextmanager
    def sorting(self) -> Iterator[None]:
        """Where sorts are off, the planner prices one so high that it compiles the query first.

        That takes seconds, however few the rows are.
        """
        (before,) = self.rows("SELECT current_setting('enable_sort') AS setting")
        self.query("SELECT set_config('enable_sort', 'on', true)")
        yield
        self.rows("SELECT set_config('enable_sort', $1, true)", (before["setting"],))


def _connection_string(url: str) -> str:
    """libpq's own parser reads the URL, so a setting that it does not know is refused by name."""
    address, _, query = url.partition("?")
    if driver := re.match(r"postgres(ql)?\+\w+:", address):
        # This is SQLAlchemy's form, in which a plus is a space.
        url = f"postgresql:{address[driver.end() :]}?{query.replace('+', '%20')}"
    # The server converts from any encoding, and Arrow's text is UTF-8.
    settings = {"connect_timeout": "20"} | conninfo_to_dict(url) | {"client_encoding": "UTF8"}
    return make_conninfo("", **settings)
