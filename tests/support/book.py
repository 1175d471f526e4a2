"""A warehouse, a configuration and the command line, as a user has them."""

import io
import subprocess
import sys
import tempfile
from contextlib import closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path

import pyarrow as pa

from reserving_jobs._cli.main import main
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_jobs._warehouse.postgres import Postgres
from reserving_jobs._warehouse.schema import migrate

COLUMNS = {
    "payment_id": ("BIGINT", pa.int64()),
    "claim_id": ("TEXT", pa.string()),
    "line": ("TEXT", pa.string()),
    "accident_date": ("DATE", pa.date32()),
    "payment_date": ("DATE", pa.date32()),
    "booked_date": ("DATE", pa.date32()),
    "report_date": ("DATE", pa.date32()),
    "amount": ("DECIMAL(18, 2)", pa.decimal128(18, 2)),
    "currency": ("TEXT", pa.string()),
}
SCHEMA = pa.schema({name: kind for name, (_, kind) in COLUMNS.items()})


@dataclass
class Done:
    status: int
    out: str
    err: str


def run(*arguments):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(argument) for argument in arguments])
    return Done(status, out.getvalue(), err.getvalue())


def payment(line, accident, paid, amount, **others):
    accident, paid = (date.fromisoformat(d) if isinstance(d, str) else d for d in (accident, paid))
    return {
        "claim_id": f"{line}{accident}",
        "line": line,
        "accident_date": accident,
        "payment_date": paid,
        "booked_date": paid,
        "amount": None if amount is None else Decimal(f"{amount:.2f}"),
        "currency": "EUR",
    } | others


def yearly(line, increments, last_year=2025):
    """One payment for each known cell of (origins, ages)."""
    first = last_year - len(increments) + 1
    return [
        payment(line, date(first + i, 3, 1), date(first + i + j, 6, 15), amount)
        for i, row in enumerate(increments)
        for j, amount in enumerate(row)
        if amount == amount
    ]


@cache
def _migrated_file():
    """The bytes of a DuckDB file with the schema `reserving`, and no run."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "warehouse.duckdb")
        with closing(DuckDB(path, writing=True, wait=30, create=True)) as database:
            with database.transaction(writing=True):
                migrate(database)
            database.execute("CHECKPOINT")
        return path.read_bytes()


class Book:
    """Closes run on the warehouse engine, unless a test is about Spark."""

    def __init__(self, folder, url=None, engine="warehouse", migrated=False):
        self.engine = engine
        self.folder, self.config, self._loaded = folder, folder / "reserving.toml", 0
        self.url, self.is_embedded = url or "duckdb:///warehouse.duckdb", not url
        if migrated and self.is_embedded:
            (folder / "warehouse.duckdb").write_bytes(_migrated_file())
        columns = ", ".join(f"{name} {kind}" for name, (kind, _) in COLUMNS.items())
        self.execute(f"CREATE TABLE claim_payments ({columns})")

    def connect(self):
        if not self.is_embedded:
            return closing(Postgres(self.url, wait=30))
        return closing(DuckDB(self.folder / "warehouse.duckdb", writing=True, wait=30, create=True))

    def execute(self, sql):
        with self.connect() as database:
            database.execute(sql)

    def rows(self, sql, *parameters):
        with self.connect() as database:
            return database.rows(sql, parameters)

    def value(self, sql, *parameters):
        (row,) = self.rows(sql, *parameters)
        return next(iter(row.values()))

    def load(self, payments):
        rows = [{"payment_id": self._loaded + n} | row for n, row in enumerate(payments)]
        self._loaded += len(rows)
        with self.connect() as database:
            schema = "main" if self.is_embedded else "public"
            database.insert(schema, "claim_payments", pa.Table.from_pylist(rows, SCHEMA))

    def configure(self, rest, warehouse="", runs=""):
        runs = f'[runs]\nengine = "{self.engine}"\n{runs}'
        text = f'{runs}\n[warehouse]\nurl = "{self.url}"\n{warehouse}\n{rest}'
        self.config.write_text(text, encoding="utf-8")

    def run(self, command, *arguments):
        return run(command, "--config", self.config, *arguments)

    def close(self, as_of="2025-12-31", *arguments, status=0):
        done = self.run("close", "--as-of", as_of, *arguments)
        assert done.status == status, done.err
        return done

    def spawn(self, *arguments):
        """The command line as a process of its own."""
        command = [Path(sys.executable).with_name("reserving"), *arguments, "--config", self.config]
        return subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )

    def in_new_process(self, statement):
        program = f"from reserving_jobs import tasks; {statement}"
        subprocess.run([sys.executable, "-c", program], check=True)
