import json
from dataclasses import replace
from datetime import date

import pytest

from reserving_jobs._storage import folder
from reserving_jobs._tables import PUBLISHED, Column
from reserving_jobs._warehouse import schema
from tests.support.book import payment, yearly
from tests.support.data import random_triangle

INCREMENTS = random_triangle(0, 1, 5).incremental[0].round(2)
ONE = '[portfolios.p]\nlines = ["a"]'
RANGE = ("--from", "2025-10-31", "--to", "2025-12-31")


def current(book, day="2025-11-30"):
    return book.value(
        f"SELECT DISTINCT run_id FROM reserving.reserves WHERE valuation_date = '{day}'"
    )


def figures(book):
    return book.rows(
        "SELECT valuation_date, origin, latest, reserve, se FROM reserving.reserves JOIN "
        "reserving.msep USING (valuation_date, line, origin) ORDER BY 1, 2"
    )


def test_backfill_lock_restate_restore_and_prune(book):
    late = payment("a", "2023-02-01", "2025-01-10", 500, booked_date=date(2025, 11, 5))
    book.load([*yearly("a", INCREMENTS), late])
    book.configure(ONE)
    assert book.run("backfill", *RANGE).err.count("extracted") == 1
    backfilled, first = figures(book), current(book)
    paid = [sum(r["latest"] for r in backfilled[n : n + 5]) for n in (0, 5)]
    assert paid[1] - paid[0] == pytest.approx(500)
    book.close("2025-10-31")
    assert figures(book) == backfilled
    unsigned = current(book, "2025-10-31")

    assert book.run("lock", "--as-of", "2025-11-30", "--reason", "board").status == 0
    assert "nothing to lock" in book.run("lock", "--as-of", "2024-11-30").err
    book.load([payment("a", "2024-02-01", "2025-01-10", 70)])
    assert "--restate" in book.close("2025-11-30", status=1).err
    assert "2025-11-30 is locked" in book.run("backfill", *RANGE).err
    assert current(book) == first != current(book, "2025-12-31")

    book.close("2025-11-30", "--restate", "a missed payment")
    listed = json.loads(book.run("runs", "--as-of", "2025-11-30", "--format", "json").out)
    assert [(r["is_current"], r["locked"]) for r in listed] == [(False, True), (True, True)]
    assert listed[1]["latest"] - listed[0]["latest"] == pytest.approx(70)

    back = ("restore", "--run", first, "--as-of", "2025-11-30")
    assert "is locked" in book.run(*back).err
    assert book.run(*back, "--restate", "it was no payment").status == 0
    assert current(book) == first
    events = book.rows("SELECT event FROM reserving.events ORDER BY happened_at")
    assert [row["event"] for row in events] == ["locked", "restated", "restored"]

    (book.folder / "runs" / "mine").mkdir()
    book.run("prune", "--older-than", "1")
    assert (book.folder / "runs" / unsigned).exists()
    book.run("prune", "--older-than", "0")
    left = {path.name for path in (book.folder / "runs").iterdir()}
    assert left == {"mine", first, listed[1]["run_id"], current(book, "2025-12-31")}
    # The last is current, so it keeps its ledger and nothing else.
    kept = {path.name for path in (book.folder / "runs" / current(book, "2025-12-31")).iterdir()}
    assert kept == {"sums", "ledger.json", "extracted.json", "checks.parquet", "totals.parquet"}
    assert len(figures(book)) == 15


def migrate(book):
    with book.connect() as database, database.transaction(writing=True):
        schema.migrate(database)


@pytest.mark.unmigrated
def test_a_migration_keeps_the_rows_and_an_older_program_refuses_it(book, monkeypatch):
    book.configure(ONE)
    migrate(book)
    key = "DATE '2025-12-31', 'p', 'r'"
    book.execute(f"INSERT INTO reserving.current_runs VALUES ({key})")
    book.execute(
        "INSERT INTO reserving.reserves_history (valuation_date, portfolio, run_id, reserve) "
        f"VALUES ({key}, 5)"
    )
    version = folder.FORMAT_VERSION + 1
    added = Column("later", "TEXT", "A column of the next format.", since=version)
    wider = [
        replace(table, columns=(*table.columns, added)) if table.name == "reserves" else table
        for table in PUBLISHED
    ]
    with monkeypatch.context() as newer:
        newer.setattr(schema, "PUBLISHED", wider)
        newer.setattr(schema, "FORMAT_VERSION", version)
        migrate(book)
    assert book.rows("SELECT reserve, later FROM reserving.reserves") == [
        {"reserve": 5, "later": None}
    ]
    for command in (("close", "--as-of", "2025-12-31"), ("runs",), ("check",)):
        assert f"format version {version}" in book.run(*command).err


@pytest.mark.unmigrated
def test_every_column_has_a_comment(book):
    migrate(book)
    comment = (
        "column_comment"
        if book.is_embedded
        else "col_description(CAST('reserving.' || table_name AS regclass), ordinal_position)"
    )
    where = "FROM information_schema.columns WHERE table_schema = 'reserving'"
    assert (
        book.value(f"SELECT count({comment}) {where}")
        == book.value(f"SELECT count(*) {where}")
        > 100
    )
