"""PostgreSQL as it is deployed: connections from Airflow, encodings, a pooler and a replica."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest

from reserving_jobs import tasks
from reserving_jobs._base.errors import TransientError
from reserving_jobs._config import load_config, secrets
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.postgres import Postgres
from tests.support.book import Book, yearly
from tests.support.data import random_triangle
from tests.support.postgres import PASSWORD, Server
from tests.support.servers import pgbouncer

INCREMENTS = random_triangle(0, 1, 5).incremental[0].round(2)
ONE = '[portfolios.p]\nlines = ["a"]'


@pytest.fixture
def served(tmp_path, postgres):
    book = Book(tmp_path, postgres.new_database())
    book.load(yearly("a", INCREMENTS))
    book.configure(ONE)
    return book


@pytest.fixture(params=["json", "json with text", "airflow"])
def with_extras(request, served, postgres, monkeypatch, tmp_path):
    """Makes the book's URL an Airflow connection with these extras."""
    fields = {"conn_type": "postgres", "host": "127.0.0.1", "port": postgres.port}
    fields |= {"login": "actuary", "password": PASSWORD, "schema": served.url.rpartition("/")[2]}
    served.config.write_text(f'[warehouse]\nurl = "airflow://books"\n{ONE}')
    monkeypatch.setattr(secrets, "connection_finders", [])
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path / "airflow"))

    def use(extras):
        if request.param == "airflow":
            from airflow.sdk import Connection

            uri = Connection(conn_id="books", extra=json.dumps(extras), **fields).get_uri()
            tasks.find_connections_with(lambda name: uri)
        else:
            extra = extras if request.param == "json" else json.dumps(extras)
            monkeypatch.setenv("AIRFLOW_CONN_BOOKS", json.dumps(fields | {"extra": extra}))
        return served

    return use


@pytest.mark.parametrize("more", [{}, {"keepalives_idle": 30, "iam": False}])
def test_extras_reach_the_server(with_extras, more):
    extras = {"options": "-c statement_timeout=7s", "cursor": "dictcursor", "sslmode": "disable"}
    with connect(load_config(with_extras(extras | more).config)) as database:
        assert database.rows("SELECT current_setting('statement_timeout') AS t") == [{"t": "7s"}]


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ({"sslmode": "verify-full"}, "SSL"),
        ({"sqlalchemy_query": {"sslmode": "require"}}, "SSL"),
        ({"ssl_mode": "require"}, "ssl_mode"),
        ({"iam": True}, "IAM"),
    ],
)
def test_a_security_setting_is_honoured_or_refused(with_extras, extras, message):
    done = with_extras(extras).run("check")
    assert done.status == 1
    assert message in done.err
    assert PASSWORD[:6] not in done.err


@pytest.mark.parametrize("encoding", ["LATIN1", "WIN1252"])
def test_a_database_in_another_encoding(tmp_path, postgres, encoding):
    name = encoding.lower()
    with closing(Postgres(postgres.url("postgres"), wait=30)) as database:
        database.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    book = Book(tmp_path, postgres.url(name))
    book.load(yearly("Kfz-Schäden", INCREMENTS))
    book.configure(
        '[portfolios."Süd"]\nlines = ["Kfz-Schäden"]\n'
        'options.selection = { latest = 3, comment = "σ → 🚗" }'
    )
    book.close()
    with psycopg.connect(book.url) as other:
        found = other.execute("SELECT DISTINCT portfolio, line FROM reserving.reserves").fetchall()
    assert found == [("Süd", "Kfz-Schäden")]
    assert "sigma" in book.value("SELECT message FROM reserving.notes WHERE code = 'sigma_mack'")
    settings = json.loads(book.value("SELECT configuration FROM reserving.runs"))
    assert settings["portfolio"]["options"]["selection"]["comment"] == "σ → 🚗"


@pytest.mark.parametrize("kind", ["real", "money"])
@pytest.mark.parametrize("engine", ["spark", "warehouse"])
def test_real_and_money_keep_their_cents(served, kind, engine):
    name = served.url.rpartition("/")[2]
    served.execute(f"ALTER DATABASE {name} SET extra_float_digits = 0")
    served.execute("UPDATE claim_payments SET amount = 12345.67")
    served.execute(f"ALTER TABLE claim_payments ALTER amount TYPE {kind}")
    served.execute(
        f"CREATE TABLE exposure AS SELECT 'a' AS line, origin, 76543.21::{kind} AS prior_ultimate "
        "FROM generate_series(2021, 2025) AS origin"
    )
    served.configure(ONE + '\nmethod = "bornhuetter_ferguson"')
    served.close("2025-12-31", "--engine", engine)
    assert served.value("SELECT paid_cents FROM reserving.runs") == 15 * 1234567
    newest = served.value("SELECT reserve FROM reserving.reserves WHERE origin = '2025'")
    assert newest == pytest.approx(0.8 * 76543.21, abs=1e-6)


@pytest.mark.parametrize(("zone", "offset"), [("CET", 2), ("MET", 2), ("EET", 3), ("WET", 1)])
def test_a_zone_keeps_its_summer_time(book, zone, offset):
    instant = f"TIMESTAMP WITH TIME ZONE '2025-07-01 00:00:00+0{offset}'"
    query = (
        f"SELECT 1 AS payment_id, 1 AS claim_id, 'a' AS line, {instant} AS accident_date, "
        f"{instant} AS payment_date, 5 AS amount"
    )
    book.configure(ONE + '\ngrain = "month"', f'payments.query = "{query}"\ntime_zone = "{zone}"')
    book.close("2025-07-31")
    assert book.value("SELECT origin FROM reserving.reserves") == "2025-07"


def test_behind_a_pooler_every_start_works_and_no_setting_leaks(served, postgres):
    with pgbouncer(postgres, served.url) as url:
        with ExitStack() as stack:
            # Three open transactions make the pool open three connections.
            for _ in range(3):
                stack.enter_context(psycopg.connect(url)).execute("SELECT 1")

        def start(number):
            with closing(Postgres(url, wait=7)) as database:
                return database.rows("SELECT CAST($1 AS BIGINT) AS n", (number,))[0]["n"]

        with ThreadPoolExecutor(4) as threads:
            assert list(threads.map(start, range(20))) == list(range(20))
        served.url = url
        served.configure(ONE)
        served.close()
        assert served.value("SELECT count(*) FROM reserving.reserves") == 5
        with psycopg.connect(url, autocommit=True, prepare_threshold=None) as other:
            query = "SELECT current_setting('lock_timeout'), current_setting('enable_sort')"
            assert {other.execute(query).fetchone() for _ in range(6)} == {("0", "on")}


def test_a_replicas_conflict_in_mid_stream_may_be_retried():
    with closing(Server()) as primary, closing(Postgres(primary.url("postgres"), wait=30)) as main:
        main.execute("CREATE TABLE t AS SELECT generate_series(1, 3000000) AS n")
        with (
            closing(primary.replica()) as replica,
            closing(Postgres(replica.url("postgres"), wait=30)) as reader,
            pytest.raises(TransientError, match="conflict with recovery"),
            reader.transaction(writing=False),
        ):
            # The first batch comes at once, and the rest waits for the conflict.
            rows = reader.stream("SELECT n, pg_sleep((n = 2900000)::int * 60)::text AS s FROM t")
            next(rows)
            main.execute("DROP TABLE t")
            list(rows)
