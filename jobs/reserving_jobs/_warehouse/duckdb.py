"""The embedded warehouse."""

import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from reserving_jobs._base.errors import TransientError
from reserving_jobs._warehouse.database import Database, NotFoundError, literal, quote
from reserving_lib import ReservingError

_BATCH_ROWS = 500_000
_LEAST_MEGABYTES = 1_800
_MEGABYTES_PER_CORE = 400
_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    # A commit is durable in the log, so a backfill need not rewrite the file after each month.
    "checkpoint_threshold": "1GB",
    # BI tools embed older versions of DuckDB, which cannot open a file of the newest format.
    "storage_compatibility_version": "v1.0.0",
}
_LOCKED = re.compile(r"Could not set lock|Conflicting lock|already open in")
log = logging.getLogger("reserving")


class DuckDB(Database):
    dialect = "duckdb"
    _scratch: tempfile.TemporaryDirectory[str] | None = None

    def __init__(self, path: Path, *, writing: bool, wait: float, create: bool = False) -> None:
        self.name = str(path)
        if path.name.split(".")[0].lower() == "reserving":
            raise ReservingError(
                f"rename {path}: DuckDB cannot tell a file called 'reserving' from the schema "
                "of that name"
            )
        if not create and not path.exists():
            raise NotFoundError(
                f"the warehouse {path} does not exist: correct its url, or make it from a file "
                "of payments with `reserving load`"
            )
        self._connection = self._connect(path, writing or not path.exists(), wait)
        self.execute("SET enable_progress_bar = false")
        if not os.access(path.parent, os.W_OK):
            self._spill_into_scratch()

    @classmethod
    def over(cls, name: str, **tables: Any) -> "DuckDB":
        """A database in memory, whose tables are these Arrow tables or data sets."""
        database = cls.__new__(cls)
        database.name = name
        database._connection = duckdb.connect(config=_SETTINGS)
        database.execute("SET enable_progress_bar = false")
        database._spill_into_scratch()
        for table, rows in tables.items():
            database._connection.register(table, rows)
        return database

    def view_parquet(self, name: str, path: str) -> None:
        """Gives a local file of our own this name. DuckDB reads it faster than through Arrow."""
        self.execute(f"CREATE VIEW {quote(name)} AS FROM read_parquet({literal(path)})")

    def _spill_into_scratch(self) -> None:
        """DuckDB would spill beside its file, or without one into the working folder."""
        self._scratch = tempfile.TemporaryDirectory(prefix="reserving-")
        self.execute(f"SET temp_directory = {literal(self._scratch.name)}")

    def _connect(self, path: Path, writing: bool, wait: float) -> duckdb.DuckDBPyConnection:
        """A file takes one writer or many readers, so wait for the others to leave."""
        deadline = time.monotonic() + wait
        told = False
        while True:
            try:
                return duckdb.connect(str(path), read_only=not writing, config=_SETTINGS)
            except duckdb.Error as error:
                busy = isinstance(error, duckdb.ConnectionException) or _LOCKED.search(str(error))
                if not busy:
                    raise ReservingError(f"cannot open the warehouse {path}: {error}") from error
                if time.monotonic() >= deadline:
                    raise TransientError(
                        f"the warehouse {path} is open in another program; close that program "
                        f"and try again. {error}"
                    ) from error
                if not told:
                    log.info("waiting up to %g s for %s: %s", wait, path.name, error)
                    told = True
                time.sleep(0.2)

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except (duckdb.IOException, duckdb.TransactionException) as error:
            raise TransientError(f"{self.name}: {error}") from error
        except (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException) as error:
            # A user may have dropped one of our tables, but no function.
            dropped = isinstance(error, duckdb.CatalogException) and "Function" not in str(error)
            message = f"{self.name}: {error}"
            if dropped:
                raise NotFoundError(message) from error
            raise self._malformed(message) from error
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise ReservingError(f"{self.name}: {error}") from error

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
        if self._scratch:
            self._scratch.cleanup()

    def _begin(self, writing: bool) -> None:
        self.execute("BEGIN")

    def prepare_scans(self) -> None:
        # By default DuckDB keeps all that it has read, in up to 80 % of the machine's memory.
        megabytes = max(_LEAST_MEGABYTES, _MEGABYTES_PER_CORE * (os.cpu_count() or 1))
        self.execute(f"SET memory_limit = '{megabytes}MB'")
