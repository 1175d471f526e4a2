"""The embedded warehouse."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from reserving_jobs._errors import TransientError
from reserving_jobs._warehouse.database import Database, quote
from reserving_lib import ReservingError

_BATCH_ROWS = 500_000
# A commit is durable in the log, so a backfill need not rewrite the file after each month.
_SETTINGS: dict[str, Any] = {"autoinstall_known_extensions": False, "checkpoint_threshold": "1GB"}
log = logging.getLogger("reserving")


class DuckDB(Database):
    def __init__(self, path: Path, *, writing: bool, wait: float, create: bool = False) -> None:
        self.name = str(path)
        if path.name.split(".")[0].lower() == "reserving":
            raise ReservingError(
                f"rename {path}: DuckDB cannot tell a file called 'reserving' from the schema "
                "of that name"
            )
        if not create and not path.exists():
            raise ReservingError(f"the warehouse {path} does not exist")
        self._connection = self._connect(path, writing or not path.exists(), wait)

    @classmethod
    def over(cls, dataset: Any, name: str) -> "DuckDB":
        """A database in memory, whose one table `files` is this Arrow data set."""
        database = cls.__new__(cls)
        database.name, database._connection = name, duckdb.connect(config=_SETTINGS)
        database._connection.register("files", dataset)
        return database

    def _connect(self, path: Path, writing: bool, wait: float) -> duckdb.DuckDBPyConnection:
        """A file takes one writer or many readers, so wait for the others to leave."""
        deadline, told = time.monotonic() + wait, False
        while True:
            try:
                return duckdb.connect(str(path), read_only=not writing, config=_SETTINGS)
            except duckdb.Error as error:
                if not isinstance(error, duckdb.ConnectionException) and "lock" not in str(error):
                    raise ReservingError(f"cannot open the warehouse {path}: {error}") from None
                if time.monotonic() >= deadline:
                    raise TransientError(
                        f"the warehouse {path} is open in another program; close that program "
                        f"and try again. {error}"
                    ) from None
                if not told:
                    log.info("waiting up to %g s for %s: %s", wait, path.name, error)
                    told = True
                time.sleep(0.2)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except (duckdb.IOException, duckdb.TransactionException) as error:
            raise TransientError(f"{self.name}: {error}") from None
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise ReservingError(f"{self.name}: {error}") from None

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> None:
        with self._naming_failures():
            self._connection.execute(sql, parameters)

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pa.Table:
        with self._naming_failures():
            return self._connection.sql(sql, params=parameters).to_arrow_table()

    def stream(self, sql: str) -> Iterator[pa.RecordBatch]:
        with self._naming_failures():
            yield from self._connection.sql(sql).to_arrow_reader(_BATCH_ROWS)

    def insert(self, schema: str, table: str, rows: pa.Table) -> None:
        with self._naming_failures():
            self._connection.register("incoming_rows", rows)
        self.execute(f"INSERT INTO {quote(schema)}.{quote(table)} BY NAME FROM incoming_rows")

    def close(self) -> None:
        self._connection.close()

    def _begin(self, writing: bool) -> None:
        self.execute("BEGIN")

    def as_date(self, column: str, kind: pa.DataType) -> str:
        day = f"TRY_CAST({column} AS DATE)"
        return f"CASE WHEN {day} BETWEEN DATE '0001-01-01' AND DATE '9999-12-31' THEN {day} END"

    def as_hundredths(self, column: str, kind: pa.DataType) -> str:
        if pa.types.is_decimal(kind) and kind.scale <= 2 and kind.precision <= 18:
            return f"({column} * 100)"
        return f"(TRY_CAST({column} AS DECIMAL(24, 8)) * 100)"
