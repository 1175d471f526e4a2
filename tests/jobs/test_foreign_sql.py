"""Statements for databases that no test can start: as they are written, and as SQLite runs them."""

from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, oracle

from reserving_jobs._config import Source
from reserving_jobs._warehouse.foreign_sql import Statements, exact_sum, in_utc, instant


def written(statement, database=mssql):
    return " ".join(str(statement.compile(dialect=database.dialect())).split())


def from_sql_server(source):
    return Statements.on(source, "mssql").select(sa.column("n"))


@pytest.mark.parametrize(
    ("table", "expected"),
    [("[dbo].[Claims]", "dbo.[Claims]"), ("db.dbo.[All.Claims]", "db.dbo.[All.Claims]")],
)
def test_a_name_in_brackets_is_quoted_once(table, expected):
    assert written(from_sql_server(table)) == f"SELECT n FROM {expected}"


@pytest.mark.parametrize(
    ("query", "nested"),
    [
        ("SELECT n FROM t WITH (NOLOCK) order by n;", "SELECT n FROM t WITH (NOLOCK)"),
        ("SELECT TOP 5 n FROM t ORDER BY n", None),
        ("SELECT n FROM t ORDER BY n OFFSET 5 ROWS", None),
        ("SELECT RANK() OVER (ORDER BY m) AS n, 'ORDER BY' AS [order by] FROM t", None),
    ],
)
def test_only_an_order_that_picks_no_rows_is_dropped(query, nested):
    expected = f"SELECT n FROM ( {nested or query} ) claims_source"
    assert written(from_sql_server(Source(query=query))) == expected


def test_a_with_comes_first_and_gives_the_same_rows():
    opening = "WITH a(n) AS (SELECT ':x 5%'), b AS (SELECT n FROM a)"
    main = "SELECT n FROM b UNION ALL SELECT '10:30 :y'"
    statement = from_sql_server(Source(query=f";{opening} {main} ORDER BY n"))
    assert written(statement) == f"{opening} SELECT n FROM ( {main} ) claims_source"
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).connect() as connection:
        assert connection.scalars(statement).all() == [":x 5%", "10:30 :y"]


def test_whole_numbers_are_summed_in_a_wider_type():
    assert written(exact_sum("n", 0)) == "sum(CAST(n AS DECIMAL(38, 0)))"


def test_oracle_is_asked_for_its_instants_in_utc():
    zoned, plain = (SimpleNamespace(name=f"DB_TYPE_TIMESTAMP{end}") for end in ("_TZ", ""))
    assert written(in_utc("paid", zoned, "oracle"), oracle) == "sys_extract_utc(paid)"
    assert in_utc("paid", plain, "oracle") is None
    assert instant(datetime(2025, 12, 31, 23)) == datetime(2025, 12, 31, 23, tzinfo=UTC)
