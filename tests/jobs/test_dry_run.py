"""A dry run gives the figures of a close, and leaves everything as it was."""

import csv
import hashlib
import io
import json
import os
import signal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reserving_jobs._valuing import stage
from tests.support.book import SCHEMA, payment, run, yearly
from tests.support.data import random_triangle

pytestmark = pytest.mark.unmigrated
PORTFOLIOS = '[portfolios.p]\nlines = ["a", "b"]\n[portfolios.q]\nlines = ["c"]\n'
PAYMENTS = [
    each
    for line, increments in zip("abc", random_triangle(0, 3, 6).incremental, strict=True)
    for each in yearly(line, increments)
]


def filled(book):
    book.load(PAYMENTS)
    book.configure(PORTFOLIOS)
    return book


def files(folder):
    return {
        path: path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest()
        for path in folder.rglob("*")
    }


def dry(book, *arguments, status=0):
    """Its rows by portfolio and line, and its messages."""
    before = files(book.folder)
    done = book.close("2025-12-31", "--dry-run", "--format", "json", *arguments, status=status)
    assert files(book.folder) == before
    return {(row["portfolio"], row["line"]): row for row in json.loads(done.out)}, done.err


def stored(book):
    rows = book.rows(
        "SELECT portfolio, line, se, cdr_se, (SELECT sum(reserve) FROM reserving.reserves r "
        "WHERE r.portfolio = m.portfolio AND r.line = coalesce(m.line, r.line)) AS reserve "
        "FROM reserving.msep m JOIN (SELECT portfolio AS p, line AS l, origin AS o, cdr_se "
        "FROM reserving.cdr) c ON p = portfolio AND l IS NOT DISTINCT FROM line "
        "WHERE origin IS NULL AND o IS NULL"
    )
    return {(row.pop("portfolio"), row.pop("line")): row for row in rows}


def test_it_gives_the_change_that_a_close_then_makes_even_in_a_locked_month(embedded):
    book = filled(embedded)
    first, messages = dry(book)
    assert "nothing is published yet" in messages
    assert not book.rows("SELECT 1 FROM information_schema.tables WHERE table_schema = 'reserving'")
    book.close()
    before = stored(book)
    assert first.keys() == before.keys()
    assert {row["published_reserve"] for row in first.values()} == {None}

    assert book.run("lock", "--as-of", "2025-12-31").status == 0
    book.load([payment("a", "2024-03-01", "2025-07-01", 500)])
    second, messages = dry(book)
    assert "2025-12-31 is locked" in messages
    assert book.value("SELECT count(DISTINCT run_id) FROM reserving.runs") == 1
    book.close("2025-12-31", "--restate", "a missed payment")
    for place, after in stored(book).items():
        for name, figure in after.items():
            was = before[place][name]
            assert first[place][name] == pytest.approx(was)
            assert second[place][f"published_{name}"] == pytest.approx(was)
            assert second[place][name] == pytest.approx(figure)
            assert second[place][f"{name}_change"] == pytest.approx(figure - was, abs=0.006)
    assert second["p", "a"]["reserve_change"] > 0
    assert second["p", "a"]["locked"]


def test_a_failed_check_fails_it_and_the_other_portfolio_is_shown(embedded):
    filled(embedded).load([payment("c", "2024-03-01", "2023-07-01", 5)])
    rows, messages = dry(embedded, status=1)
    assert {portfolio for portfolio, _ in rows} == {"p"}
    assert "portfolio 'q' on 2025-12-31 would not be published" in messages
    assert "paid_before_accident" in messages


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_nothing(embedded, monkeypatch, number):
    before = files(filled(embedded).folder)
    monkeypatch.setattr(stage, "reserve", lambda *_, **__: os.kill(os.getpid(), number))
    # A shell's background job starts with SIGINT ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        embedded.close("2025-12-31", "--dry-run", status=130)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert files(embedded.folder) == before


@pytest.mark.slow
def test_a_backfill_from_parquet_creates_no_warehouse(tmp_path):
    rows = [{"payment_id": number} | each for number, each in enumerate(PAYMENTS)]
    pq.write_table(pa.Table.from_pylist(rows, SCHEMA), tmp_path / "paid.parquet")
    config = tmp_path / "reserving.toml"
    hold = 'hold = { from = 2025-11-30, keep = "ultimates" }'
    source = 'url = "duckdb:///results.duckdb"\npayments = { parquet = "paid.parquet" }'
    config.write_text(f"[warehouse]\n{source}\n{PORTFOLIOS}{hold}")
    before, dates = files(tmp_path), ("--from", "2025-11-30", "--to", "2025-12-31")
    options = ("--dry-run", "--engine", "warehouse", "--format", "csv", "--portfolio", "q")
    done = run("backfill", "--config", config, *dates, *options)
    assert done.status == 0, done.err
    assert "exposure" not in done.err
    shown = [(row["valuation_date"], row["line"]) for row in csv.DictReader(io.StringIO(done.out))]
    assert shown == [(day, line) for day in dates[1::2] for line in ("c", "")]
    assert files(tmp_path) == before
