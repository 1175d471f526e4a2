"""PostgreSQL, through ADBC."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import adbc_driver_postgresql.dbapi as adbc
import pyarrow as pa

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config.secrets import scrub, without_credentials
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_PUBLISHING_LOCK = 7_533_921
# Connections, rolled-back transactions, resources, locks and a server that is shutting down.
_PASSING_STATES = ("08", "40", "53", "55P03", "57", "58")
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
_LOST = re.compile(
    r"connection|server closed|terminating|starting up|shutting down|timeout|translate host", re.I
)
_REFUSED = re.compile(r"authentication|password|does not exist|pg_hba|invalid|denied", re.I)


class Postgres(Database):
    dialect = "postgres"

    def __init__(self, url: str, *, wait: float) -> None:
        self.name, self._url = without_credentials(url), url
        url = re.sub(r"^postgres(ql)?\+\w+:", "postgresql:", url)
        if "connect_timeout=" not in url:
            url += "&?"["?" not in url] + "connect_timeout=20"
        with self._naming_failures():
            self._connection = adbc.connect(url, autocommit=True)
        self.execute("SET standard_conforming_strings = on")
        self.execute(f"SET lock_timeout = {max(1, round(1000 * wait))}")

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except (adbc.Error, pa.ArrowException, OSError) as error:
            text = re.split(r"\s*Query was:|\nLINE \d", str(error))[0]
            text = " ".join(re.sub(r"^[A-Z_]+: (\[libpq\] )?", "", text).split())
            state = getattr(error, "sqlstate", None) or ""
            passing = (
                state.startswith(_PASSING_STATES)
                if state
                else _LOST.search(text) and not _REFUSED.search(text)
            )
            message = scrub(f"{self.name}: {text}", self._url)
            # The cause is printed under --debug, and in a scheduler's log.
            error.args = (scrub(str(error), self._url),)
            if state in _MALFORMED_STATES:
                raise self._malformed(message) from error
            raise (TransientError if passing else ReservingError)(message) from error

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> None:
        with self._naming_failures(), self._connection.cursor() as cursor:
            cursor.execute(sql, parameters or None)

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pa.Table:
        with self._naming_failures(), self._connection.cursor() as cursor:
            cursor.execute(sql, parameters or None)
            return cursor.fetch_arrow_table()

    def stream(self, sql: str) -> Iterator[pa.RecordBatch]:
        with self._naming_failures(), self._connection.cursor() as cursor:
            cursor.execute(sql)
            yield from cursor.fetch_record_batch()

    def insert(self, schema: str, table: str, rows: pa.Table) -> None:
        with self._naming_failures(), self._connection.cursor() as cursor:
            cursor.adbc_ingest(table, rows.combine_chunks(), "append", db_schema_name=schema)

    def close(self) -> None:
        try:
            self._connection.close()
        except adbc.Error as error:
            log.debug("%s", scrub(f"{self.name} did not close: {error}", self._url))

    def _begin(self, writing: bool) -> None:
        self.execute(
            "BEGIN ISOLATION LEVEL "
            + ("READ COMMITTED" if writing else "REPEATABLE READ READ ONLY")
        )
        if writing:
            self.query(f"SELECT CAST(pg_advisory_xact_lock({_PUBLISHING_LOCK}) AS TEXT)")

    def prepare_scans(self) -> None:
        """The planner expects nearly as many sums as rows, and would sort all rows on disk.

        Hashing takes a third of that time, and one worker feeds it as fast as it goes. The settings
        end with the transaction. One that the server, the role or the URL sets is left as it is.
        """
        self.query(
            "SELECT set_config(name, wanted, true) FROM pg_settings JOIN (VALUES "
            "('work_mem', '256MB'), ('enable_sort', 'off'), "
            "('max_parallel_workers_per_gather', '1')"
            ") AS ours (name, wanted) USING (name) WHERE source = 'default'"
        )
