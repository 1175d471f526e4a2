"""Sources behind SQLAlchemy, and the export of the published tables."""

import csv
from collections import Counter
from datetime import date

import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

from reserving_jobs._config import Source, load_config
from reserving_jobs._warehouse.database import NotFoundError
from reserving_jobs._warehouse.relations import snapshot
from tests.jobs.test_engines import aggregated, dirty_book
from tests.support.book import yearly
from tests.support.data import random_triangle
from tests.support.postgres import PASSWORD
from tests.support.servers import mariadb

ROWS = yearly("Kfz-Schäden", random_triangle(0, 1, 5).incremental[0].round(2))
ONE = '[portfolios.p]\nlines = ["Kfz-Schäden"]'
RESERVES = "SELECT line, origin, latest, reserve FROM reserving.reserves ORDER BY origin"


@pytest.fixture(scope="module")
def maria():
    with mariadb() as url:
        yield url


@pytest.fixture(params=["sqlite", "mariadb"])
def source(request, embedded, monkeypatch):
    """The configuration's line, and an engine to fill the database with."""
    monkeypatch.setenv("SECRET", PASSWORD)
    if request.param == "sqlite":
        url, own = "sqlite:///claims.db", f"sqlite:///{embedded.folder / 'claims.db'}"
    else:
        url = request.getfixturevalue("maria")
        own = sa.make_url(url).set(password=PASSWORD)
    engine = sa.create_engine(own, poolclass=sa.NullPool)
    return f'source_url = "{url}"\n', engine


def fill(engine, name, kinds, rows):
    table = sa.Table(name, sa.MetaData(), *(sa.Column(*pair) for pair in kinds.items()))
    with engine.begin() as connection:
        table.drop(connection, checkfirst=True)
        table.create(connection)
        connection.execute(table.insert(), [{n: row[n] for n in kinds} for row in rows])


def fill_payments(engine, amount=None):
    kinds = {"payment_id": sa.Integer, "claim_id": sa.String(40), "line": sa.String(40)}
    kinds |= {"accident_date": sa.Date, "payment_date": sa.DateTime}
    rows = [row | {"payment_id": n} for n, row in enumerate(ROWS)]
    fill(engine, "claim_payments", kinds | {"amount": amount or sa.Numeric(18, 2)}, rows)


@pytest.mark.parametrize("engine", ["spark", "warehouse"])
def test_a_close_equals_one_on_the_warehouse_itself(embedded, source, engine):
    embedded.load(ROWS)
    embedded.configure(ONE)
    embedded.close()
    expected = embedded.rows(RESERVES)
    embedded.execute("DROP TABLE claim_payments")
    fill_payments(source[1])
    query = "SELECT * FROM claim_payments WHERE line LIKE 'K%' AND ':x' <> '%s' -- all of them"
    for payments in ("", f'payments.query = "{query}"'):
        embedded.configure(ONE, source[0] + payments)
        embedded.close("2025-12-31", "--engine", engine)
        assert embedded.rows(RESERVES) == expected


def test_a_dirty_book_gives_the_right_sums(embedded, source):
    payments, _, expected = dirty_book(3)
    fill(source[1], "texts", dict.fromkeys(payments.schema.names, sa.Text), payments.to_pylist())
    paid = Counter()
    for row in aggregated(embedded, source[0] + 'payments = "texts"')["sums"]:
        if row["fault"] is None:
            paid[row["line"]] += row["paid_cents"]
    assert paid == expected


def test_a_lost_row_and_a_missing_column_are_named(embedded, source, monkeypatch):
    fill_payments(source[1])
    embedded.configure(ONE, source[0] + 'columns.amount = "paid"')
    assert "no column 'paid'; it has payment_id, claim_id" in embedded.close(status=1).err
    embedded.configure(ONE, source[0])
    partitions = sa.CursorResult.partitions
    monkeypatch.setattr(
        sa.CursorResult, "partitions", lambda *given: (rows[1:] for rows in partitions(*given))
    )
    assert "sent 14 rows and then counted 15" in embedded.close(status=1).err


def test_a_missing_table_has_an_error_of_its_own(embedded, source):
    line, engine = source
    fill_payments(engine)
    embedded.configure(ONE, warehouse=line)
    with snapshot(load_config(embedded.config)) as sources:
        with pytest.raises(NotFoundError, match="absent"):
            sources.relation("absent", ["line"])
        assert sources.relation("claim_payments", ["line"]).schema.names == ["line"]


def test_a_missing_table_of_the_warehouse_has_that_error_too(book):
    with book.connect() as database, pytest.raises(NotFoundError, match="absent"):
        database.query("SELECT * FROM absent")


def test_digits_that_a_driver_drops_are_noticed(embedded, maria, monkeypatch):
    monkeypatch.setenv("SECRET", PASSWORD)
    engine = sa.create_engine(sa.make_url(maria).set(password=PASSWORD), poolclass=sa.NullPool)
    fill_payments(engine, sa.Float)
    with engine.begin() as connection:
        connection.execute(sa.text("UPDATE claim_payments SET amount = 12345.67"))
    embedded.configure(ONE, f'source_url = "{maria}"')
    assert "cast it to a decimal" in embedded.close(status=1).err
    monkeypatch.setenv("SECRET", "wrong-guess")
    refused = embedded.close("2025-12-31", "--debug", status=1).err
    assert "Access denied" in refused
    assert "wrong-guess" not in refused


def copied(embedded, settings, source, names):
    embedded.configure(ONE, settings)
    with snapshot(load_config(embedded.config)) as sources:
        relation = sources.relation(source, names, ["amount"])
        return relation.database.query(f"SELECT * FROM {relation.sql}").to_pydict()


def test_a_timestamp_falls_on_its_date_in_the_configured_zone(embedded, maria, monkeypatch):
    monkeypatch.setenv("SECRET", PASSWORD)
    engine = sa.create_engine(sa.make_url(maria).set(password=PASSWORD), poolclass=sa.NullPool)
    with engine.begin() as connection:
        connection.exec_driver_sql("SET time_zone = '+00:00', sql_mode = ''")
        connection.exec_driver_sql("CREATE TABLE times (zoned TIMESTAMP(3) NULL, plain DATETIME)")
        connection.exec_driver_sql(
            "INSERT INTO times VALUES ('2025-12-31 23:30', '2025-12-31 23:30'), "
            "('2025-12-31 22:59:59.9', NULL), (NULL, NULL), ('0000-00-00', NULL)"
        )
    far_west = "init_command=SET+time_zone%3D'-08:00'"
    settings = f'source_url = "{maria}?{far_west}"\ntime_zone = "Europe/Berlin"'
    for source in ("times", Source(query="SELECT DISTINCT * FROM times")):
        assert copied(embedded, settings, source, ["zoned", "plain"]) == {
            "zoned": ["2026-01-01", "2025-12-31", None, "0000-00-00"],
            "plain": ["2025-12-31", None, None, None],
        }


@pytest.mark.parametrize(
    ("amount", "expected"),
    [
        ("CAST(seq / 3 + 123456789012 AS DECIMAL(38, 20)) + 0.00000000000000000001", 123456789012),
        ("CAST(seq AS DECIMAL(18, 2)) / 1.19", 0.840336),
        ("seq + 2000000000", 2000000001),
    ],
)
def test_long_decimals_and_quotients_reconcile(embedded, maria, monkeypatch, amount, expected):
    monkeypatch.setenv("SECRET", PASSWORD)
    source = Source(query=f"SELECT {amount} AS amount FROM seq_1_to_1000")
    amounts = copied(embedded, f'source_url = "{maria}"', source, ["amount"])["amount"]
    assert len(amounts) == 1000
    assert float(amounts[0]) == pytest.approx(expected, rel=1e-11)


def test_a_where_picks_a_boolean_and_a_float(embedded, source):
    kinds = {"payment_id": sa.Integer, "claim_id": sa.String(40), "line": sa.String(40)}
    kinds |= {"accident_date": sa.Date, "payment_date": sa.Date, "amount": sa.Numeric(18, 2)}
    kinds |= {"injury": sa.Boolean, "code": sa.Double}
    rows = [r | {"payment_id": n, "injury": n < 2, "code": 12.0 * n} for n, r in enumerate(ROWS)]
    fill(source[1], "claim_payments", kinds, rows)
    part = 'parts.a = { where = { injury = true, code = 12 }, method = "no_development" }'
    embedded.configure(f"{ONE}\n{part}", source[0])
    embedded.close()
    picked = embedded.value("SELECT sum(latest) FROM reserving.reserves_by_part WHERE part = 'a'")
    assert picked == float(ROWS[1]["amount"])


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("sqlite:///nowhere.db", "nowhere.db does not exist"),
        ("snowflake://me:hunter2@127.0.0.1/claims", "needs its driver installed"),
        ("mssql+pyodbc://me:hunter2@127.0.0.1/claims", "pyodbc"),
    ],
)
def test_what_cannot_be_opened_is_named(embedded, url, message):
    embedded.configure(ONE, f'source_url = "{url}"')
    error = embedded.close(status=1).err
    assert message in error
    assert "hunter2" not in error
    assert not (embedded.folder / "nowhere.db").exists()


def test_export_writes_what_the_views_hold(book, tmp_path):
    book.load(yearly("=1+1", random_triangle(0, 1, 5).incremental[0]))
    book.configure('[portfolios.p]\nlines = ["=1+1"]')
    book.close("2025-11-30")
    book.close()
    assert book.run("export", "--output", tmp_path / "all").status == 0
    for name in ("reserves", "msep", "movements", "company", "runs", "quarantine"):
        found = pq.read_table(tmp_path / "all" / f"{name}.parquet").to_pylist()
        held = book.rows(f"SELECT * FROM reserving.{name}")
        assert sorted(map(str, found)) == sorted(map(str, held)), name

    flags = "--format", "csv", "--as-of", "2025-12-31", "--table", "reserves"
    assert book.run("export", "--output", tmp_path / "one", *flags).status == 0
    (path,) = (tmp_path / "one").iterdir()
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    query = "SELECT reserve FROM reserving.reserves WHERE valuation_date = $1 ORDER BY origin"
    held = book.rows(query, date(2025, 12, 31))
    assert [float(row["reserve"]) for row in rows] == [row["reserve"] for row in held]
    assert rows[0]["line"] == "'=1+1"
    assert "Did you mean 'reserves'" in book.run("export", "--table", "reserve").err
