"""PostgreSQL, through ADBC."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import adbc_driver_postgresql.dbapi as adbc
import pyarrow as pa

from reserving_jobs._errors import TransientError
from reserving_jobs._secrets import scrub, without_credentials
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

_PUBLISHING_LOCK = 7_533_921
# Connections, rolled-back transactions, resources, locks and a server that is shutting down.
_PASSING_STATES = ("08", "40", "53", "55P03", "57", "58")
_LOST = re.compile(
    r"connection|server closed|terminating|starting up|shutting down|timeout|translate host", re.I
)
_REFUSED = re.compile(r"authentication|password|does not exist|pg_hba|invalid|denied", re.I)


class Postgres(Database):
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
            kind = TransientError if passing else ReservingError
            raise kind(scrub(f"{self.name}: {text}", self._url)) from None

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
        with suppress(adbc.Error):
            self._connection.close()

    def _begin(self, writing: bool) -> None:
        self.execute(
            "BEGIN ISOLATION LEVEL "
            + ("READ COMMITTED" if writing else "REPEATABLE READ READ ONLY")
        )
        if writing:
            self.query(f"SELECT CAST(pg_advisory_xact_lock({_PUBLISHING_LOCK}) AS TEXT)")

    def as_date(self, column: str, kind: pa.DataType) -> str:
        if not pa.types.is_string(kind):
            day = f"CAST({column} AS DATE)"
            return f"CASE WHEN {day} BETWEEN DATE '0001-01-01' AND DATE '9999-12-31' THEN {day} END"
        # A cast would fail the whole query on 30 February, where a check should name the row.
        year, month, day = (f"CAST(substr({column}, {p}) AS INT)" for p in ("1, 4", "6, 2", "9, 2"))
        guess = f"make_date({year}, {month}, 1) + ({day} - 1)"
        return (
            rf"CASE WHEN {column} ~ '^(?!0000)\d{{4}}-(0[1-9]|1[0-2])-\d\d($|[ T])' THEN "
            f"CASE WHEN extract(month FROM {guess}) = {month} THEN {guess} END END"
        )

    def as_hundredths(self, column: str, kind: pa.DataType) -> str:
        exact = f"round(CAST({column} AS NUMERIC), 8) * 100"
        if not pa.types.is_string(kind):
            return f"({exact})"
        number = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?\s*$"
        return f"(CASE WHEN CAST({column} AS TEXT) ~ '{number}' THEN {exact} END)"
