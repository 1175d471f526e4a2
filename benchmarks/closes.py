"""Whole closes of simulated books, beside the script that a user would write in their place."""

import io
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import numpy as np
import psutil
import pyarrow as pa

from benchmarks.process import ROOT, Measured, middle, run, work
from reserving_jobs._demo.build import VALUATION_DATE, build_demo
from reserving_jobs._demo.large import LAYER_PART_AND_ALLOCATION, large_config
from reserving_jobs._warehouse.postgres import Postgres

# The release whose Spark engine the targets are measured against.
RELEASE = "cb6cb3e"
_MEMORY_CAP = 0.85 * psutil.virtual_memory().total / 1e6
_STAGES = {
    "Extract": "extracted",
    "Triangles": "built the triangles",
    "Checks": "Great Expectations",
    "Fit and load": "published",
    "Report": "wrote",
}
_EMBEDDED = "duckdb:///warehouse.duckdb"
_PROGRAM = Path(sys.executable).with_name("reserving")


def ten_scenarios() -> str:
    """Five rates of inflation and five tails, each on every portfolio."""
    portfolios = tomllib.loads(large_config())["portfolios"]
    tables = []
    for step in range(1, 6):
        tables.append(f"[scenarios.inflation_{step}]\nexcess_inflation = {step / 100}")
        tables.append(f"[scenarios.tail_{step}]")
        tables += [f"set.{name}.options.tail = {1 + step / 100}" for name in portfolios]
    return "\n".join(tables)


class Book:
    """A generated warehouse. Each measurement starts from one that has seen no close."""

    def __init__(self, folder: Path, payments: int, repeats: int) -> None:
        self._folder, self._repeats, self._url = folder, repeats, _EMBEDDED
        self._config, self._warehouse = folder / "reserving.toml", folder / "warehouse.duckdb"
        if not self._warehouse.exists():
            build_demo(folder, payments)
        with duckdb.connect(self._warehouse, read_only=True) as database:
            self.payments = database.sql("SELECT count(*) FROM claim_payments").fetchall()[0][0]

    def _execute(self, statement: str) -> None:
        with closing(
            duckdb.connect(self._warehouse)
            if self._url == _EMBEDDED
            else Postgres(self._url, wait=30)
        ) as database:
            database.execute(statement)

    def _ours(
        self, program: list[object], *arguments: object, settings: str = "", tables: str = ""
    ) -> Measured:
        config = large_config(portfolio=settings).replace(_EMBEDDED, self._url) + tables
        self._config.write_text(config, "utf-8")
        self._execute("DROP SCHEMA IF EXISTS reserving CASCADE")
        found = run([*program, *arguments, "--config", self._config])
        shutil.rmtree(self._folder / "runs")
        return found

    def close(self, engine: str, month: int = 12) -> Measured:
        day = VALUATION_DATE.replace(month=month)
        return self._ours([_PROGRAM], "close", "--as-of", day, "--engine", engine)

    def whole_close(self, engine: str, tables: str = "") -> Measured:
        """With a layer, a part and an allocation in every portfolio."""
        arguments = "close", "--as-of", VALUATION_DATE, "--engine", engine
        return self._ours([_PROGRAM], *arguments, settings=LAYER_PART_AND_ALLOCATION, tables=tables)

    def backfill(self, engine: str) -> Measured:
        span = "--from", VALUATION_DATE.replace(month=1), "--to", VALUATION_DATE
        return self._ours([_PROGRAM], "backfill", *span, "--engine", engine)

    def released_close(self) -> Measured:
        code = self._folder / "released"
        if not code.exists():
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(code, filter="data")
        paths = [str(code / part) for part in ("", "jobs", "expectations")]
        start = f"import sys; sys.path[:0] = {paths}; from reserving_jobs._cli.main import main"
        program = [sys.executable, "-c", f"{start}; sys.exit(main())"]
        return self._ours(list(program), "close", "--as-of", VALUATION_DATE)

    def script(self) -> Measured:
        """The whole process, as ours is timed."""
        source = self._warehouse if self._url == _EMBEDDED else self._url
        return run([sys.executable, ROOT / "benchmarks" / "script.py", source])

    def check_against(self, script: Measured) -> None:
        """After a close in December, whose reserve the script's must equal."""
        statement = "SELECT sum(reserve) AS reserve FROM reserving.reserves"
        if self._url == _EMBEDDED:
            with duckdb.connect(self._warehouse, read_only=True) as embedded:
                reserve = embedded.sql(statement).fetchall()[0][0]
        else:
            with closing(Postgres(self._url, wait=30)) as server:
                reserve = server.rows(statement)[0]["reserve"]
        np.testing.assert_allclose(reserve, float(script.answer), rtol=1e-4)

    def peer(self) -> Measured:
        """chainladder's own building of the triangles, from four columns in Parquet."""
        export = self._folder / "peer.parquet"
        if not export.exists():
            with duckdb.connect(self._warehouse, read_only=True) as database:
                database.execute("SET enable_progress_bar = false")
                database.sql(
                    "SELECT line, accident_date::TIMESTAMP AS accident_date, "
                    "payment_date::TIMESTAMP AS payment_date, amount::DOUBLE AS amount "
                    "FROM claim_payments"
                ).write_parquet(str(export))
        return work("peer_triangles", export, cap_megabytes=_MEMORY_CAP)

    def in_turns(self, **works: Callable[[], Measured]) -> dict[str, Measured]:
        """The machine's speed drifts, so each round measures every work once."""
        rounds = [{name: each() for name, each in works.items()} for _ in range(self._repeats)]
        return {name: middle([found[name] for found in rounds]) for name in works}

    @contextmanager
    def in_postgres(self) -> Iterator[None]:
        """With the payments and the results in a server of our own, with its default settings."""
        from tests.support.postgres import Server

        with closing(Server()) as server, duckdb.connect(self._warehouse, read_only=True) as source:
            self._url = server.new_database()
            payments = source.table("claim_payments")
            kinds = zip(payments.columns, payments.types, strict=True)
            self._execute(
                f"CREATE TABLE claim_payments ({', '.join(f'{n} {k}' for n, k in kinds)})"
            )
            with closing(Postgres(self._url, wait=30)) as database:
                for batch in payments.to_arrow_reader(500_000):
                    database.insert("public", "claim_payments", pa.table(batch))
            self._execute("VACUUM ANALYZE claim_payments")
            source.close()
            try:
                yield
            finally:
                self._url = _EMBEDDED


def shares(close: Measured) -> dict[str, str]:
    """From the progress that the command prints. Start-up and exit count with the extract."""
    times = re.findall(r"^\[ *([\d.]+) s\] (.*)", close.progress, re.M)
    ends = [max(float(at) for at, text in times if mark in text) for mark in _STAGES.values()]
    spans = np.diff(ends, prepend=ends[-1] - close.seconds)
    return {name: f"{span / close.seconds:.0%}" for name, span in zip(_STAGES, spans, strict=True)}


def many_lines(folder: Path, lines: int, method: str) -> Measured:
    """Quarterly triangles of 20 years, in portfolios of ten."""
    build_demo(folder, 2_000_000)
    with duckdb.connect(folder / "warehouse.duckdb") as database:
        # Further lines are copies of the first 200 under other names.
        database.execute(
            "CREATE OR REPLACE VIEW copies AS "
            "SELECT * REPLACE (payment_id || '-' || n AS payment_id, "
            "printf('line_%03d', n * 200 + line[6:]::INT) AS line) "
            f"FROM claim_payments, range({-(-lines // 200)}) AS copies(n) "
            f"WHERE n * 200 + line[6:]::INT < {lines}"
        )
    settings = f'grain = "quarter"\nmethod = "{method}"\n'
    if method != "chain_ladder":
        settings += 'compare = ["chain_ladder"]\n'
    config = folder / "reserving.toml"
    config.write_text(large_config(lines, settings, 'payments = "copies"\n'), "utf-8")
    found = run(
        [_PROGRAM, "close", "--as-of", VALUATION_DATE, "--engine", "warehouse", "--config", config]
    )
    shutil.rmtree(folder)
    return found
