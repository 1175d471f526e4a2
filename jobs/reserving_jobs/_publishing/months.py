"""Runs as the library compares them: each portfolio's settings, its tables and its ledger."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial

import numpy as np
import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._storage.ledger import kept_ledger
from reserving_jobs._storage.run import runs_folder
from reserving_jobs._tables import BY_NAME, KEYS, ROLL_FORWARD
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import history, stored_version
from reserving_lib._internal import Month, StoredSettings

_TABLES = BY_NAME | {ROLL_FORWARD.name: ROLL_FORWARD}


@dataclass(frozen=True)
class RunMonth:
    """One portfolio in one run, on one date."""

    run_id: str
    method: str
    month: Month


class Months:
    """Each table is read once for all of a date's portfolios, when one of them first needs it."""

    def __init__(self, config: Config) -> None:
        self._ledger = cache(lambda run_id: kept_ledger(runs_folder(config) / run_id))

    def published(
        self, database: Database, day: date, portfolios: Sequence[str], run_id: str | None = None
    ) -> dict[str, RunMonth]:
        """Of the current runs, or of one run. The transaction must last while tables are read."""
        runs = published.read(
            database,
            "runs",
            ["portfolio", "run_id", "method", "configuration"],
            valuation_date=day,
            portfolio=portfolios,
            run_id=run_id,
            status="published",
            is_current=None if run_id else True,
        ).to_pylist()
        by_run: dict[str, list[str]] = {}
        for run in runs:
            by_run.setdefault(run["run_id"], []).append(run["portfolio"])
        version = cache(partial(stored_version, database))

        def read(name: str) -> pa.Table | None:
            if (table := _TABLES[name]).since > version():
                return None
            return published.of_runs(database, history(table), day, by_run)

        return self.of(day, runs, read)

    def of(
        self, day: date, runs: Sequence[Mapping[str, str]], read: Callable[[str], pa.Table | None]
    ) -> dict[str, RunMonth]:
        """runs: rows as in the view `runs`. read: gives all their rows of a table."""
        tables = cache(lambda name: _by_portfolio(read(name)))

        def table(portfolio: str, name: str) -> pa.Table | None:
            return tables(name).get(portfolio)

        months = {}
        for run in runs:
            settings = StoredSettings.read(run["configuration"])
            ledger = partial(self._ledger, run["run_id"])
            month = Month(day, settings, partial(table, run["portfolio"]), ledger)
            months[run["portfolio"]] = RunMonth(run["run_id"], run["method"], month)
        return months


def _by_portfolio(rows: pa.Table | None) -> dict[str, pa.Table]:
    if rows is None:
        return {}
    coded = rows["portfolio"].combine_chunks().dictionary_encode()
    position = coded.indices.to_numpy()
    ordered = rows.drop_columns([key.name for key in KEYS]).take(position.argsort(kind="stable"))
    counts = np.bincount(position)
    slices = zip(coded.dictionary.to_pylist(), counts, counts.cumsum(), strict=True)
    return {name: ordered.slice(end - count, count) for name, count, end in slices}
