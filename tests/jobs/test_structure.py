"""Promises between the stages: typed tables, versioned settings, short locks and progress."""

import ast
import json
import logging
import re
import threading
from pathlib import Path

import duckdb
import pyarrow as pa
import pytest

import reserving_jobs
from reserving_jobs._base import progress
from reserving_jobs._base.errors import InternalError
from reserving_jobs._config.stored import SETTINGS_VERSION, StoredSettings
from reserving_jobs._publishing import revaluing
from reserving_jobs._storage.files import CONTROL
from reserving_jobs._tables import PUBLISHED
from reserving_jobs._valuation.shape import conform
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


def test_last_month_is_revalued_while_the_warehouse_is_free(embedded, monkeypatch):
    embedded.load(yearly("motor", random_triangle(1, 1, 6).incremental[0]))
    embedded.configure(MOTOR)
    embedded.close("2025-11-30")
    value, free = revaluing.value, []

    def watched(inputs, settings):
        # DuckDB refuses a reader while this process has the file open for writing.
        duckdb.connect(embedded.folder / "warehouse.duckdb", read_only=True).close()
        free.append(True)
        return value(inputs, settings)

    monkeypatch.setattr(revaluing, "value", watched)
    # With the history restated too, only a fit can tell the two changes apart.
    embedded.load([payment("motor", "2023-02-01", "2024-05-10", 900)])
    embedded.configure(MOTOR + "options.tail = { factor = 1.1 }")
    embedded.close("2025-12-31")
    assert free
    step = "SELECT sum(amount) FROM reserving.movements WHERE step = 'changed_assumptions'"
    assert embedded.value(step) > 0
    stored = embedded.value("SELECT max(configuration) FROM reserving.runs")
    assert json.loads(stored)["version"] == SETTINGS_VERSION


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
