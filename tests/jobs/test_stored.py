"""What a released format stored opens whole, and the next close builds on it."""

import csv
import io
import json
import re
import subprocess
import tarfile
from datetime import date
from pathlib import Path

import pyarrow.compute as pc
import pytest

from reserving_jobs._aggregation.cells import read_cells, with_lines
from reserving_jobs._storage.folder import Folder
from reserving_jobs._storage.run import Run
from reserving_lib._base.version import VERSION

TESTS = Path(__file__).parents[1]
ARCHIVES = sorted((TESTS / "stored").glob("format-*.tar.gz"))


def contents(book):
    tables = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'reserving'"
    with book.connect() as database:
        names = [row["table_name"] for row in database.rows(tables)]
        rows = {name: database.rows(f"SELECT * FROM reserving.{name}") for name in names}
    return json.loads(json.dumps(rows, default=str))


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.name)
def book(request, new_book):
    book = new_book()
    book.execute("DROP TABLE claim_payments")
    with tarfile.open(request.param) as archive:
        archive.extractall(book.folder, filter="data")
    if not book.is_embedded:
        psql = request.getfixturevalue("postgres").programs / "psql"
        restore = [psql, "-v", "ON_ERROR_STOP=1", "-f", book.folder / "postgresql.sql", book.url]
        subprocess.run(restore, check=True, stdout=subprocess.DEVNULL)
        book.config.write_text(
            book.config.read_text().replace("duckdb:///warehouse.duckdb", book.url)
        )
    # Only a close migrates, and these read the stored format as it is.
    run_id = book.value("SELECT max(run_id) FROM reserving.current_runs")
    of_one_run = ["report", "--run", run_id, "--output", book.folder / "run.html"]
    for command in (["report"], of_one_run, ["export", "--output", book.folder / "export"]):
        done = book.run(*command)
        assert done.status == 0, done.err
    book.close("2025-12-31")
    return book


def test_every_stored_row_is_still_there(book):
    stored = json.loads((book.folder / f"{book.url.split(':')[0]}.json").read_text())
    now = contents(book)
    for name, rows in stored.items():
        kept = {tuple(row[column] for column in rows[0]) for row in now[name]}
        assert {tuple(row.values()) for row in rows} <= kept, name


def test_the_next_close_moves_from_the_stored_month_which_stays_locked(book):
    reserve = "SELECT sum(reserve) FROM reserving.reserves WHERE valuation_date = $1"
    old, new = (book.value(reserve, day) for day in (date(2025, 11, 30), date(2025, 12, 31)))
    moved = "SELECT sum(amount) FROM reserving.movements WHERE valuation_date = '2025-12-31'"
    assert book.value(moved) == pytest.approx(new - old)
    assert "is locked" in book.close("2025-11-30", status=1).err
    assert book.run("report", "--as-of", "2025-11-30").status == 0


def test_the_first_close_after_the_upgrade_shows_the_programs_effect_alone(book):
    """Neither the data nor the settings have changed."""
    rows = book.rows(
        "SELECT step, sum(amount) AS amount FROM reserving.movements "
        "WHERE valuation_date = '2025-12-31' GROUP BY step"
    )
    steps = {row["step"]: row["amount"] for row in rows}
    again = book.close("2025-11-30", "--dry-run", "--format", "csv", "--engine", "warehouse")
    totals = list(csv.DictReader(io.StringIO(again.out)))
    stored_by = "SELECT program_version FROM reserving.runs WHERE valuation_date = '2025-11-30'"
    assert ("changed_program" in steps) == (book.value(stored_by) != VERSION)
    effect = float(totals[-1]["reserve_change"])
    assert steps.get("changed_program", 0) == pytest.approx(effect, abs=0.01)
    assert steps["changed_assumptions"] == pytest.approx(0, abs=0.01)
    assert steps["restated_history"] == pytest.approx(0, abs=0.01)
    newest = "SELECT program_version FROM reserving.runs WHERE valuation_date = '2025-12-31'"
    assert book.value(newest) == VERSION


def test_the_stored_months_have_their_liabilities(book):
    def of_november(view, column, where="true"):
        rows = book.rows(
            f"SELECT {column} AS amount FROM reserving.{view} "
            f"WHERE valuation_date = '2025-11-30' AND {where} ORDER BY line, origin"
        )
        assert rows
        return [row["amount"] for row in rows]

    for item, column, source in (
        ("claims", "gross", ("reserves", "reserve")),
        ("claims", "ceded", ("net_reserves", "ceded_reserve")),
        ("claims", "net", ("net_reserves", "reserve")),
        ("claims", "gross_discounted", ("discounted", "discounted_reserve", "level = 'origin'")),
        ("claims", "net_discounted", ("net_discounted", "discounted_reserve", "level = 'origin'")),
        ("claims", "se", ("msep", "se", "level = 'origin'")),
        ("handling_costs", "net", ("ulae", "ulae_reserve")),
    ):
        found = of_november("liabilities", column, f"item = '{item}'")
        assert found == pytest.approx(of_november(*source), abs=0.005), (item, column)


def test_the_liability_moves_from_the_stored_month(book):
    def by_item(view, day, column):
        rows = book.rows(
            f"SELECT item, sum({column}) AS amount FROM reserving.{view} "
            f"WHERE valuation_date = '{day}' GROUP BY item"
        )
        return {row["item"]: row["amount"] for row in rows}

    for column in ("gross", "net"):
        old, new = (by_item("liabilities", day, column) for day in ("2025-11-30", "2025-12-31"))
        changes = {item: new.get(item, 0) - old.get(item, 0) for item in old | new}
        moved = by_item("liability_movements", "2025-12-31", column)
        assert moved == pytest.approx(changes, abs=0.01)


def test_the_stored_parquet_is_read(book):
    folder = Folder(str(min((book.folder / "runs").iterdir())))
    cells = with_lines(read_cells(Run("stored", None, (), (), folder, None), ["a", "b"]))
    cells = cells.filter(pc.field("valuation_date") == date(2025, 11, 30))
    cents = cells["incremental_cents"].to_numpy().sum()
    assert cents == folder.read_table("payments.parquet")["cents"].to_numpy().sum() > 0


def test_the_manuals_queries_run(book):
    page = (TESTS.parent / "docs" / "tables.md").read_text("utf-8")
    queries = re.findall(r"^```sql\n(.*?)^```", page, re.S | re.M)
    assert queries
    assert all(book.rows(query) for query in queries)
