from datetime import UTC, date, datetime

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from reserving_jobs import tasks
from reserving_jobs._warehouse.postgres import Postgres
from tests.support.book import SCHEMA, Book, payment, run, yearly
from tests.support.data import random_triangle
from tests.support.postgres import PASSWORD, free_port

INCREMENTS = random_triangle(0, 1, 4).incremental[0].round(2)
PAID = round(100 * np.nansum(INCREMENTS))
ONE = '[portfolios.p]\nlines = ["a"]'
ODD = ["007", "7", "../..", "a/b", 'l\'été "x"', "50%41=*", "x; DROP TABLE t --", "$1\\", "${x}"]


def extracted(book):
    """The copy that Spark reads."""
    book.config.write_text(book.config.read_text().replace('engine = "warehouse"', ""))
    folder = tasks.start(str(book.config), "2025-12-31")
    tasks.extract(str(book.config), folder)
    return pq.read_table(f"{folder}/payments.parquet"), pq.read_table(f"{folder}/control.parquet")


@pytest.mark.parametrize("engine", ["spark", "warehouse"])
def test_odd_names_stay_text(book, engine):
    book.engine = engine
    for line in ODD:
        book.load(yearly(line, INCREMENTS))
    book.execute('ALTER TABLE claim_payments RENAME COLUMN amount TO "Betrag ""€"" .."')
    book.execute('CREATE VIEW "Zahlungen ä" AS SELECT * FROM claim_payments')
    names = [line.replace("\\", "\\\\").replace('"', '\\"') for line in ODD]
    book.configure(
        "\n".join(f'[portfolios."{name}"]\nlines = ["{name}"]' for name in names),
        "payments = 'Zahlungen ä'\ncolumns.amount = 'Betrag \"€\" ..'",
    )
    book.close()
    rows = book.rows(
        "SELECT portfolio, line, sum(latest) AS paid FROM reserving.reserves GROUP BY 1, 2"
    )
    assert {(r["portfolio"], r["line"], round(100 * r["paid"])) for r in rows} == {
        (name, name, PAID) for name in ODD
    }
    assert {path.name for path in book.folder.iterdir()} <= {
        "runs",
        "reports",
        "reserving.toml",
        "warehouse.duckdb",
    }


def test_a_query_with_text_and_floats(book):
    query = """SELECT * FROM (VALUES
        (1, 'c', 'a', '2024-02-29', CAST(1.005 AS DOUBLE PRECISION), ' 12.5 '),
        (2, 'c', 'a', '2023-02-29', CAST('NaN' AS DOUBLE PRECISION), 'twelve')
    ) AS t(payment_id, claim_id, line, accident_date, inexact, written) -- a comment
    CROSS JOIN (SELECT DATE '2025-01-01' AS payment_date) AS d;"""
    for column, cents in (("inexact", 101), ("written", 1250)):
        book.configure(ONE, f'payments.query = """{query}"""\ncolumns.amount = "{column}"')
        rows = extracted(book)[0].sort_by("payment_id")
        assert rows["cents"].to_pylist() == [cents, None]
        assert rows["accident_date"].to_pylist() == [date(2024, 2, 29), None]


def test_the_totals_and_the_rows_are_of_one_snapshot(tmp_path, postgres, monkeypatch):
    book, stream = Book(tmp_path, postgres.new_database()), Postgres.stream
    book.load(yearly("a", INCREMENTS))
    book.configure(ONE)

    def after_a_booking(database, sql):
        monkeypatch.undo()
        book.load([payment("a", "2024-01-01", "2024-01-02", 1)])
        return stream(database, sql)

    monkeypatch.setattr(Postgres, "stream", after_a_booking)
    rows, control = extracted(book)
    assert sum(rows["cents"].to_pylist()) == sum(control["cents"].to_pylist()) == PAID
    assert book.value("SELECT count(*) FROM claim_payments") == len(rows) + 1


def test_another_database_as_the_source_with_a_password_from_the_environment(
    tmp_path, postgres, monkeypatch
):
    book = Book(tmp_path, postgres.new_database())
    book.load(yearly("a", INCREMENTS))
    url = book.url.replace(book.url.split(":")[2].split("@")[0], "${SECRET}")
    book.url, book.is_embedded = "duckdb:///warehouse.duckdb", True
    book.configure(ONE, f'source_url = "{url}"')
    assert "SECRET is not set" in book.close(status=1).err
    monkeypatch.setenv("SECRET", "wrong-guess")
    refused = book.close(status=1).err
    assert "password authentication failed" in refused
    assert "wrong-guess" not in refused
    monkeypatch.setenv("SECRET", PASSWORD)
    done = book.close()
    assert book.value("SELECT paid_cents FROM reserving.runs") == PAID
    files = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert PASSWORD[:6] not in done.err + done.out + str(book.rows("SELECT * FROM reserving.runs"))
    assert PASSWORD[:6].encode() not in files


@pytest.mark.parametrize("login", ["me:hunter2", "me:hun/ter2", "me:hun@ter2", "me:hun%zzter2"])
def test_a_failed_connection_shows_no_password(embedded, login):
    embedded.url = f"postgresql://{login}@127.0.0.1:{free_port()}/books"
    if "@" in login or "/" in login:
        embedded.url += "?host=127.0.0.1"
    embedded.configure(ONE)
    message = embedded.run("check").err
    assert "127.0.0.1" in message
    assert "ter2" not in message


def test_parquet_is_read_in_place_by_separate_executors_into_a_uri(embedded):
    rows = [row for line in ("007", "a b/é") for row in yearly(line, INCREMENTS)]
    rows.append(payment("007", "2025-01-01", "2026-01-01", 5))
    table = pa.Table.from_pylist([r | {"payment_id": n} for n, r in enumerate(rows)], SCHEMA)
    # Instants in nanoseconds, late on the day before in UTC, as pandas would write them.
    days = table["accident_date"].to_pylist()
    instants = [datetime(day.year - 1, 12, 31, 23, 30, tzinfo=UTC) for day in days]
    table = table.set_column(3, "accident_date", pa.array(instants, pa.timestamp("ns", "UTC")))
    pq.write_to_dataset(table, embedded.folder / "lake", partition_cols=["line"])
    source = 'payments.parquet = "lake"\ntime_zone = "Europe/Zurich"'
    portfolio = '[portfolios.p]\nlines = ["007", "a b/é"]'
    embedded.configure(portfolio, source)
    embedded.close("2025-12-31", "--engine", "spark")
    query = "SELECT line, origin, age, cumulative FROM reserving.triangles ORDER BY 1, 2, 3"
    in_process = embedded.rows(query)
    assert [row["cumulative"] for row in in_process[:4]] == pytest.approx(INCREMENTS[0].cumsum())
    assert in_process[0]["origin"] == "2022"
    assert not list(embedded.folder.glob("runs/*/payments.parquet"))

    embedded.close()
    assert embedded.rows(query) == in_process

    embedded.engine, folder = "spark", f'folder = "{(embedded.folder / "work [1]").as_uri()}"'
    cluster = '[spark]\nmaster = "local-cluster[2,1,1024]"'
    embedded.configure(f"{portfolio}\n{cluster}", source, folder)
    embedded.close()
    assert embedded.rows(query) == in_process
    assert list((embedded.folder / "work [1]").glob("*/triangles/line=007"))


def test_init_writes_what_check_accepts(tmp_path):
    book = Book(tmp_path)
    assert run("init", "--dir", tmp_path).status == 0
    assert str(book.config) in (tmp_path / "dags" / "reserving_close.py").read_text()
    assert "exists" in run("init", "--dir", tmp_path).err
    assert "can be written" in book.run("check").out


@pytest.mark.unmigrated
def test_check_names_a_missing_column_and_leaves_no_trace(book):
    book.configure(ONE)
    assert book.run("check").status == 0
    assert "no close has run" in book.run("runs").err
    book.execute("ALTER TABLE claim_payments RENAME COLUMN amount TO paid")
    assert "warehouse.columns.amount" in book.run("check").err
