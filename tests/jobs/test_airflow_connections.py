"""A connection gives one URL, whether Airflow hands it over or the environment does."""

import json
import socket
import sqlite3
from contextlib import closing

import pytest

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config import load_config
from reserving_jobs._config.airflow import url_of_connection
from reserving_jobs._warehouse.database import passes_by_itself
from reserving_jobs._warehouse.foreign import Foreign
from reserving_lib import ReservingError

LOGIN = {"login": "ann", "password": "p@ss/w:rd"}
SERVER = LOGIN | {"host": "db", "port": 5432, "schema": "claims"}
AT = "ann:p%40ss%2Fw%3Ard@"
SNOWFLAKE = LOGIN | {"conn_type": "snowflake", "schema": "paid"}


@pytest.fixture(params=["json", pytest.param("airflow", marks=pytest.mark.slow)])
def url_of(request, monkeypatch, tmp_path):
    monkeypatch.setenv("AIRFLOW_HOME", str(tmp_path / "airflow"))

    def url(fields):
        if request.param == "json":
            return url_of_connection("books", json.dumps(fields))
        from airflow.sdk import Connection

        fields = fields | {"extra": json.dumps(fields["extra"]) if "extra" in fields else None}
        return url_of_connection("books", Connection(conn_id="books", **fields).get_uri())

    return url


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "reserving.toml"
    path.write_text('warehouse.url = "duckdb:///w.duckdb"\nportfolios.p.lines = ["a"]')
    return load_config(path)


@pytest.mark.parametrize(
    ("fields", "url"),
    [
        (SERVER | {"conn_type": "postgres"}, f"postgres://{AT}db:5432/claims"),
        (SERVER | {"conn_type": "generic"}, f"postgres://{AT}db:5432/claims"),
        (SERVER, f"postgres://{AT}db:5432/claims"),
        (
            SERVER | {"conn_type": "generic", "host": "mariadb+pymysql://db"},
            f"mariadb+pymysql://{AT}db:5432/claims",
        ),
        (SERVER | {"conn_type": "oracle+cx_oracle"}, f"oracle+cx_oracle://{AT}db:5432/claims"),
        ({"conn_type": "sqlite", "host": "/data/my claims.db"}, "sqlite:////data/my claims.db"),
        ({"conn_type": "sqlite", "host": "data/claims.db"}, "sqlite:///data/claims.db"),
        ({"conn_type": "sqlite", "schema": "/data/claims.db"}, "sqlite:////data/claims.db"),
        ({"conn_type": "sqlite", "host": "sqlite:///data/c.db"}, "sqlite:///data/c.db"),
        ({"conn_type": "generic", "host": "duckdb:////data/w.db"}, "duckdb:////data/w.db"),
        (
            {"conn_type": "sqlite", "host": "/c.db", "extra": {"timeout": 5}},
            "sqlite:////c.db?timeout=5",
        ),
        ({"conn_type": "duckdb", "host": "/data/w.duckdb"}, "duckdb:////data/w.duckdb"),
        (
            SNOWFLAKE | {"extra": {"account": "xy1", "database": "claims", "region": "eu-west-1"}},
            f"snowflake://{AT}xy1.eu-west-1/claims/paid",
        ),
        (
            SNOWFLAKE
            | {"host": "xy1.snowflakecomputing.com"}
            | {"extra": {"database": "claims", "role": "", "warehouse": "small"}},
            f"snowflake://{AT}xy1/claims/paid?warehouse=small",
        ),
        (SNOWFLAKE | {"host": "xy1", "schema": "claims/paid"}, f"snowflake://{AT}xy1/claims/paid"),
    ],
)
def test_a_connection_gives_the_drivers_url(url_of, fields, url):
    assert url_of(fields) == url


@pytest.mark.parametrize(
    "url",
    [
        "sqlite:///claims.db",
        "sqlite:////data/claims.db",
        "duckdb:///a@b/w.duckdb",
        "postgresql://ann@one:5432,two:5432/claims?sslmode=require",
        "snowflake://ann:secret@xy1/claims/paid?role=reader",
    ],
)
def test_a_drivers_url_stays_as_it_is(url):
    assert url_of_connection("books", url) == url


def test_a_snowflake_schema_is_not_taken_for_the_database(url_of):
    with pytest.raises(ReservingError, match="schema 'paid' and no database"):
        url_of(SNOWFLAKE | {"extra": {"account": "xy1"}})


def test_a_sqlite_connection_opens(url_of, config, tmp_path):
    path = tmp_path / "my claims.db"
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE payments (amount)")
    with closing(Foreign(config, url_of({"conn_type": "sqlite", "host": str(path)}))) as source:
        assert source.names("payments") == ["amount"]


@pytest.mark.parametrize(
    "fault",
    [
        TimeoutError("timed out"),
        OSError(113, "No route to host"),
        OSError(101, "Network is unreachable"),
        socket.gaierror(-2, "Name or service not known"),
        socket.gaierror(-3, "Temporary failure in name resolution"),
        socket.gaierror(8, "nodename nor servname provided, or not known"),
        socket.gaierror(11001, "getaddrinfo failed"),
    ],
    ids=str,
)
def test_a_fault_of_the_network_may_be_retried(config, monkeypatch, fault):
    def fail(*arguments, **options):
        raise fault

    monkeypatch.setattr(socket, "create_connection", fail)
    with pytest.raises(TransientError):
        Foreign(config, "mariadb+pymysql://ann:secret@127.0.0.1/claims")
    # Another driver may give the system's words alone.
    assert passes_by_itself(str(fault))


@pytest.mark.parametrize(
    "message",
    [
        "(1045, \"Access denied for user 'ann'@'localhost' (using password: YES)\")",
        "(1049, \"Unknown database 'claims'\")",
        "Can't connect to MySQL server on 'db' ([SSL: CERTIFICATE_VERIFY_FAILED])",
        'connection to server failed: FATAL: password authentication failed for user "ann"',
    ],
)
def test_a_refusal_is_not_retried(message):
    assert not passes_by_itself(message)
