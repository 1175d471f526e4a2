"""Promises between the stages: typed tables, versioned settings, short locks and progress."""

import ast
import json
import logging
import re
import threading
from contextlib import closing
from datetime import date
from pathlib import Path

import pyarrow as pa
import pytest

import reserving_jobs
from reserving_jobs._aggregation.query.dialects import POSTGRES
from reserving_jobs._aggregation.query.types import Types
from reserving_jobs._base import processes, progress
from reserving_jobs._base.errors import InternalError
from reserving_jobs._commands import close
from reserving_jobs._storage.files import CONTROL
from reserving_jobs._tables import PUBLISHED, conform
from reserving_jobs._valuing.stage import Valuer
from reserving_jobs._warehouse.postgres import Postgres
from reserving_lib._terms.stored import SETTINGS_VERSION, StoredSettings
from tests.support.book import payment, yearly
from tests.support.data import random_triangle

MOTOR = '[portfolios.motor]\nlines = ["motor"]\n'


def test_a_misspelt_column_is_refused():
    with pytest.raises(InternalError, match="resreve"):
        conform(PUBLISHED[0], pa.table({"resreve": [1.0]}), {})
    with pytest.raises(InternalError, match="portfoilo"):
        conform(PUBLISHED[0], pa.table({"reserve": [1.0]}), {"portfoilo": "motor"})
    with pytest.raises(InternalError, match="cnets"):
        CONTROL.conformed(pa.table({"cnets": [1]}))


def test_settings_without_a_version_are_read_and_newer_ones_are_not_guessed_at():
    settings = {"portfolio": {"lines": ["motor"]}}
    assert list(StoredSettings.read(json.dumps(settings)).portfolio.lines) == ["motor"]
    newer = settings | {"version": SETTINGS_VERSION + 1}
    assert StoredSettings.read(json.dumps(newer)).portfolio is None


def test_a_long_stage_says_how_far_it_is(monkeypatch):
    told, said = threading.Event(), []

    class Listener(logging.Handler):
        def emit(self, record):
            said.append(record.getMessage())
            if "2,500" in said[-1]:
                told.set()

    log = logging.Logger("progress")
    log.addHandler(Listener())
    monkeypatch.setattr(progress, "log", log)
    monkeypatch.setattr(progress, "INTERVAL_SECONDS", 0.01)
    with progress.progress("copying", total=10_000) as state:
        state.done = 2_500
        assert told.wait(60)
    assert re.fullmatch(r"still copying, after \d+ s: 2,500 of 10,000", said[-1])


def test_sql_is_written_only_in_the_warehouse_and_the_query():
    root = Path(reserving_jobs.__file__).parent
    statement = re.compile(r"\b(SELECT|INSERT INTO|DELETE FROM|CREATE TABLE|DROP TABLE)\b")
    writers = {
        path.relative_to(root).parent.as_posix()
        for path in root.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and statement.search(str(node.value))
    }
    assert writers == {"_warehouse", "_aggregation/query"}


def test_helper_processes_give_the_same_tables_and_their_messages(embedded, monkeypatch):
    lines = "abcdef"
    for line, increments in zip(lines, random_triangle(2, 6, 5).incremental, strict=True):
        embedded.load(yearly(line, increments))
    # A line whose first payment is in the month has no triangles a month before, and says so.
    embedded.load([payment("new", "2025-12-01", "2025-12-02", 5)])
    names = ["a", "new", *lines[1:]]
    embedded.configure("".join(f'[portfolios.{name}]\nlines = ["{name}"]\n' for name in names))
    query = "SELECT line, origin, se FROM reserving.msep ORDER BY ALL"
    monkeypatch.setattr(close, "spare_cores", lambda: 0)
    embedded.close()
    alone = embedded.rows(query)

    here, value = [], Valuer.__call__

    def watched(self, name):
        here.append(name)
        return value(self, name)

    monkeypatch.setattr(Valuer, "__call__", watched)
    monkeypatch.setattr(close, "spare_cores", lambda: 1)
    monkeypatch.setattr(processes, "WORTH_SECONDS", 0.0)
    done = embedded.close()
    assert "new" not in here
    assert "'new' has no triangles a month before" in done.err
    assert embedded.rows(query) == alone


def test_counted_months_are_the_calendars(postgres):
    days = "generate_series(DATE '0001-01-01', DATE '2401-03-01', '1 day') AS t (instant)"
    month = POSTGRES.render(Types(POSTGRES, "UTC").month("day"))
    with closing(Postgres(postgres.url("postgres"), wait=30)) as database:
        (row,) = database.rows(
            f"SELECT count(*) AS days, count(*) FILTER (WHERE {month} <> "
            "12 * date_part('year', day) + date_part('month', day) - 1) AS wrong "
            f"FROM (SELECT instant::date AS day FROM {days}) d"
        )
    assert row == {"days": date(2401, 3, 1).toordinal(), "wrong": 0}
