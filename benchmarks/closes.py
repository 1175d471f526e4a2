"""Whole closes of simulated books, beside chainladder's building of their triangles."""

import re
import shutil
import sys
from pathlib import Path

import duckdb
import numpy as np
import psutil

from benchmarks.process import Measured, middle, run, work
from reserving_jobs._demo.build import VALUATION_DATE, build_demo
from reserving_jobs._demo.large import large_config

_MEMORY_CAP = 0.85 * psutil.virtual_memory().total / 1e6
_STAGES = {
    "Extract": "extracted",
    "Spark": "built the triangles",
    "Checks": "Great Expectations",
    "Fit and load": "published",
    "Report": "wrote",
}


class Book:
    """A generated warehouse, and the peer's four columns of it as Parquet."""

    def __init__(self, folder: Path, payments: int, repeats: int) -> None:
        self._config, self._repeats = folder / "reserving.toml", repeats
        self._warehouse, self._export = folder / "warehouse.duckdb", folder / "peer.parquet"
        if not self._export.exists():
            build_demo(folder, payments)
            with duckdb.connect(self._warehouse) as database:
                database.execute("SET enable_progress_bar = false")
                database.sql(
                    "SELECT line, accident_date::TIMESTAMP AS accident_date, "
                    "payment_date::TIMESTAMP AS payment_date, amount::DOUBLE AS amount "
                    "FROM claim_payments"
                ).write_parquet(str(self._export))
        with duckdb.connect(self._warehouse, read_only=True) as database:
            self.payments = database.sql("SELECT count(*) FROM claim_payments").fetchall()[0][0]

    def _ours(self, *command: object, lines_per_portfolio: int = 10) -> Measured:
        self._config.write_text(large_config(lines_per_portfolio), "utf-8")
        found = []
        for _ in range(self._repeats):
            program = Path(sys.executable).with_name("reserving")
            found.append(run([program, *command, "--config", self._config]))
            shutil.rmtree(self._config.with_name("runs"))
        return middle(found)

    def close(self, lines_per_portfolio: int = 10) -> Measured:
        return self._ours(
            "close", "--as-of", VALUATION_DATE, lines_per_portfolio=lines_per_portfolio
        )

    def close_in_january(self) -> Measured:
        """The newest origin is then a month old, and many small lines have paid nothing on it."""
        return self._ours("close", "--as-of", VALUATION_DATE.replace(month=1))

    def backfill(self) -> Measured:
        first = VALUATION_DATE.replace(month=1)
        return self._ours("backfill", "--from", first, "--to", VALUATION_DATE)

    def floor(self) -> Measured:
        return work("group_by", self._warehouse)

    def peer(self) -> Measured:
        """After a close, whose paid amounts it must agree with."""
        runs: list[Measured] = []
        while len(runs) < self._repeats and not any(each.capped for each in runs):
            runs.append(work("peer_triangles", self._export, cap_megabytes=_MEMORY_CAP))
        if not runs[0].capped:
            with duckdb.connect(self._warehouse, read_only=True) as database:
                paid = database.sql(
                    "SELECT sum(latest) FROM reserving.reserves "
                    f"WHERE valuation_date = '{VALUATION_DATE}' GROUP BY line ORDER BY line"
                ).fetchall()
            np.testing.assert_allclose(np.ravel(paid), runs[0].answer, rtol=1e-9)
        return middle(runs)


def shares(close: Measured) -> dict[str, str]:
    """From the progress that the command prints. Start-up and exit count with the extract."""
    times = re.findall(r"^\[ *([\d.]+) s\] (.*)", close.progress, re.M)
    ends = [max(float(at) for at, text in times if mark in text) for mark in _STAGES.values()]
    spans = np.diff(ends, prepend=ends[-1] - close.seconds)
    return {name: f"{span / close.seconds:.0%}" for name, span in zip(_STAGES, spans, strict=True)}
