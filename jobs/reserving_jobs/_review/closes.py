"""Reads the published months, and reads them again when the file or the warehouse has changed."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config import Config, load_config
from reserving_jobs._judgement.entries import Entry, entries_in
from reserving_jobs._judgement.in_force import judged, settings_on
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._review.config_file import ConfigFile
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.month import Month
from reserving_jobs._review.overview.close import ReviewedClose
from reserving_jobs._review.portfolio import Row
from reserving_jobs._review.proposals import Proposals, waiting_in_words
from reserving_jobs._review.stored import Published, Shared, StoredPortfolio, published_figures
from reserving_jobs._warehouse import published, store
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

_MONTHS_KEPT = 3
# How long a request that can do without news waits for another's reading.
_PATIENCE_SECONDS = 0.5


@dataclass(frozen=True)
class _Facts:
    """What the warehouse says of a month. runs, figures: by portfolio."""

    day: date
    newest: date
    is_locked: bool
    runs: dict[str, Row]
    figures: dict[str, Published]
    entries: Sequence[Entry]


@dataclass(frozen=True)
class _Reading:
    """stamp: that of the DuckDB file before the facts were read."""

    month: Month
    config: Config
    facts: _Facts
    stamp: object


class Closes:
    """The warehouse is open only while it is read, so a close can run in between."""

    def __init__(self, path: str | Path) -> None:
        self._path = path
        self._shared = Shared()
        self._readings: dict[date, _Reading] = {}
        self._duckdb: Path | None = None
        # A slow reading must not replace a newer one.
        self._lock = threading.Lock()

    def known(self, day: date) -> Month | None:
        """As it was last read."""
        reading = self._readings.get(day)
        return reading.month if reading else None

    def read(self, day: date | None, *, waits: bool) -> Month:
        """The newest month unless a day is given. It is the same object while nothing changes.

        waits: for a busy warehouse. Otherwise what it last said will do.
        """
        before = self._readings.get(day) if day else None
        if not self._lock.acquire(timeout=_PATIENCE_SECONDS if before and not waits else -1):
            assert before is not None
            return before.month
        try:
            reading = self._reading(day, self._readings.get(day) if day else None, waits)
            others = [each for each in self._readings.items() if each[0] != reading.facts.day]
            self._readings = dict([*others, (reading.facts.day, reading)][-_MONTHS_KEPT:])
        finally:
            self._lock.release()
        return reading.month

    def _reading(self, day: date | None, before: _Reading | None, waits: bool) -> _Reading:
        file = ConfigFile(Path(self._path))
        is_same_file = before is not None and before.month.file == file.content
        config = before.config if before and is_same_file else load_config(self._path)
        stamp = self._stamp()
        if before and _is_same_warehouse(before.config, config) and stamp and stamp == before.stamp:
            facts = before.facts
        elif before and not waits:
            try:
                facts = self._facts(_impatient(config), day, before.facts)
            except TransientError:
                facts, stamp = before.facts, None
        else:
            facts = self._facts(config, day, before.facts if before else None)
        if before and is_same_file and facts == before.facts:
            return replace(before, stamp=stamp)
        return _Reading(self._month(config, file, facts, before), config, facts, stamp)

    def _stamp(self) -> object:
        """Opening a DuckDB file holds up a close, so it is opened only after it was written."""
        if self._duckdb is None:
            return None
        stamps = []
        for path in (self._duckdb, Path(f"{self._duckdb}.wal")):
            try:
                status = path.stat()
            except OSError:
                continue
            stamps.append((path, status.st_mtime_ns, status.st_size))
        return stamps

    def _facts(self, config: Config, day: date | None, before: _Facts | None) -> _Facts:
        with published_warehouse(config) as database:
            self._duckdb = Path(database.name) if database.dialect == "duckdb" else None
            newest = _newest_day(database)
            day = day or newest
            rows = published.read(database, "runs", is_current=True, valuation_date=day)
            runs = {run["portfolio"]: run for run in rows.to_pylist()}
            is_as_before = before is not None and before.runs == runs
            return _Facts(
                day,
                newest,
                day in store.locked_dates(database),
                runs,
                before.figures if before and is_as_before else published_figures(database, day),
                entries_in(database) if config.judgement.store == "warehouse" else (),
            )

    def _month(
        self, written: Config, file: ConfigFile, facts: _Facts, before: _Reading | None
    ) -> Month:
        day = facts.day
        config = judged(written, facts.entries, day)
        judgements, left_out = {}, []
        for name, settings in settings_on(written, facts.entries, day).items():
            try:
                if name not in facts.runs:
                    raise ReservingError(f"it is not published on {day}")
                subject = StoredPortfolio(
                    config, facts.runs[name], facts.figures[name], self._shared
                )
            except ReservingError as error:
                left_out.append(f"Portfolio {name!r} cannot be reviewed: {error}. Close it first.")
                continue
            # Drafts of a portfolio that has not changed then need not be worked out again.
            earlier = before.month.judgements.get(name) if before else None
            if earlier and earlier.saved == settings and subject.is_as(earlier.reviewed):
                judgements[name] = earlier
            else:
                judgements[name] = Judgement(subject, settings)
        if not judgements:
            raise ReservingError("\n".join(left_out))
        is_stored = written.judgement.store == "warehouse"
        return Month(
            f"Review of {day}",
            judgements,
            Proposals(written, day, facts.entries) if is_stored else file,
            left_out,
            day=day,
            is_locked=facts.is_locked,
            runs={name: run["run_id"] for name, run in facts.runs.items()},
            newest=facts.newest,
            waiting=waiting_in_words(config, facts.entries, day),
            file=file.content,
            close=ReviewedClose(written, day),
        )


def _is_same_warehouse(one: Config, other: Config) -> bool:
    return (one.warehouse, one.judgement) == (other.warehouse, other.judgement)


def _impatient(config: Config) -> Config:
    return config.changed(warehouse=replace(config.warehouse, lock_wait_seconds=0))


def _newest_day(database: Database) -> date:
    days = published.read(database, "runs", ["valuation_date"], is_current=True)
    if not days.num_rows:
        raise ReservingError("no month is published yet, so there is nothing to review")
    return max(days["valuation_date"].to_pylist())
