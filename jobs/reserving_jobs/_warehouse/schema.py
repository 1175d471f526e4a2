"""Creates the schema `reserving`, and migrates it from any earlier format version."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from reserving_jobs._storage.folder import FORMAT_VERSION, check_version
from reserving_jobs._tables import (
    CURRENT_RUNS,
    MOVEMENTS,
    OF_DATES,
    PUBLISHED,
    ROLL_FORWARD,
    RUN_HISTORY,
    Column,
    Table,
)
from reserving_jobs._warehouse.database import Database, literal, quote
from reserving_jobs._warehouse.earlier_runs import earlier_liabilities
from reserving_jobs._warehouse.people import person
from reserving_lib import ReservingError

SCHEMA = "reserving"
RUN_KEY = "valuation_date, portfolio, run_id"
_VERSIONS = Table(
    "format_versions",
    "The migrations that were applied. The highest is the schema's format version.",
    (Column("version", "BIGINT", "A format version."),),
)
_IS_CURRENT = Column("is_current", "BOOLEAN", "Whether the views show this run.")


def history(table: Table) -> str:
    return f"{table.name}_history"


def stored_version(database: Database) -> int:
    """The schema's format version, or 0 if there is none. Refuses a newer one."""
    known = {} if database.known is None else database.known
    # Searching the catalogue costs more than most queries. Only an old version can still change.
    if known.get("version") != FORMAT_VERSION:
        known["version"] = _read_version(database)
    return known["version"]


def _read_version(database: Database) -> int:
    if not database.rows(
        "SELECT 1 AS found FROM information_schema.tables WHERE table_catalog = current_database() "
        f"AND table_schema = '{SCHEMA}' AND table_name = '{_VERSIONS.name}'"
    ):
        _refuse_hidden_schema(database)
        return 0
    version = database.rows(f"SELECT max(version) AS v FROM {SCHEMA}.{_VERSIONS.name}")[0]["v"]
    check_version(version, f"the schema {SCHEMA} in {database.name}")
    return version


def _refuse_hidden_schema(database: Database) -> None:
    """PostgreSQL's information schema leaves out what a role has no right to."""
    if database.dialect == "postgres" and database.rows(
        f"SELECT 1 AS found FROM pg_tables WHERE schemaname = '{SCHEMA}' "
        f"AND tablename = '{_VERSIONS.name}'"
    ):
        raise ReservingError(
            f"{database.name}: the role {person(database)} lacks SELECT on "
            f"{SCHEMA}.{_VERSIONS.name}: give it a role that `reserving migrate` sets up"
        )


def require_owner(
    database: Database, why: str = "it needs a migration: have its owner run `reserving migrate`"
) -> None:
    if database.dialect == "postgres" and database.rows(
        f"SELECT 1 AS found FROM pg_tables WHERE schemaname = '{SCHEMA}' "
        f"AND tablename = '{_VERSIONS.name}' AND NOT pg_has_role(tableowner, 'USAGE')"
    ):
        raise ReservingError(
            f"{database.name}: the role {person(database)} does not own the schema {SCHEMA}, "
            f"and {why}"
        )


def migrate(database: Database) -> None:
    """Brings the schema up to date, inside the caller's transaction."""
    if 0 < stored_version(database) < FORMAT_VERSION:
        require_owner(database)
    for version in range(stored_version(database) + 1, FORMAT_VERSION + 1):
        if version == 1 and not database.rows(
            "SELECT 1 AS found FROM information_schema.schemata "
            f"WHERE catalog_name = current_database() AND schema_name = '{SCHEMA}'"
        ):
            database.execute(f"CREATE SCHEMA {SCHEMA}")
        for statement in _migration(version, database.dialect):
            database.execute(database.storable(statement))
        database.execute(f"INSERT INTO {SCHEMA}.{_VERSIONS.name} VALUES ({version})")


def _migration(version: int, dialect: str) -> Iterator[str]:
    histories = [
        replace(table, name=history(table), comment=f"Every run's rows of {table.name}.")
        for table in (*PUBLISHED, ROLL_FORWARD)
    ]
    for table in (_VERSIONS, CURRENT_RUNS, RUN_HISTORY, *OF_DATES, *histories):
        added = [column for column in table.columns if column.since == version]
        if table.since == version:
            added = _as_of(table, version)
            # DuckDB 1.0 cannot read a newer version's index, and a file has only one writer.
            keyed = table is CURRENT_RUNS and dialect != "duckdb"
            key = ", PRIMARY KEY (valuation_date, portfolio)" if keyed else ""
            columns = ", ".join(f"{quote(column.name)} {column.kind}" for column in added)
            yield f"CREATE TABLE {SCHEMA}.{table.name} ({columns}{key})"
        elif table.since < version:
            for column in added:
                yield f"ALTER TABLE {SCHEMA}.{table.name} ADD {quote(column.name)} {column.kind}"
        if added and table.since <= version:
            yield from _comments("TABLE", table.name, table.comment, added)
    if version == 3:
        yield from earlier_liabilities(SCHEMA, RUN_KEY)
    # The views of an earlier version would be replaced in the same transaction.
    if version < FORMAT_VERSION:
        return
    for table in PUBLISHED:
        if table.since <= version:
            yield f"CREATE OR REPLACE VIEW {SCHEMA}.{table.name} AS {rows_of_runs(table)}"
            yield from _comments("VIEW", table.name, table.comment, _as_of(table, version))
    shown = _as_of(RUN_HISTORY, version)
    yield (
        f"CREATE OR REPLACE VIEW {SCHEMA}.runs AS SELECT c.run_id IS NOT NULL AS is_current, "
        f"{', '.join(f'h.{quote(column.name)}' for column in shown)} FROM {SCHEMA}.run_history h "
        f"LEFT JOIN {SCHEMA}.current_runs c ON c.valuation_date = h.valuation_date "
        "AND c.portfolio = h.portfolio AND c.run_id = h.run_id"
    )
    yield from _comments("VIEW", "runs", RUN_HISTORY.comment, [_IS_CURRENT, *shown])


def rows_of_runs(table: Table, runs: str = f"{SCHEMA}.current_runs") -> str:
    """The query of a view. runs: the relation whose rows are the keys of the runs to show."""
    shown = _as_of(table, FORMAT_VERSION)

    def rows(name: str, replaced: Mapping[str, str]) -> str:
        columns = ", ".join(
            f"CAST({replaced[column.name]} AS {column.kind})"
            if column.name in replaced
            else f"h.{quote(column.name)}"
            for column in shown
        )
        return f"SELECT {columns} FROM {SCHEMA}.{name}_history h JOIN {runs} USING ({RUN_KEY})"

    own = rows(table.name, {})
    if table in MOVEMENTS:
        # A portfolio that the company no longer has takes its reserve away without any run.
        columns = ", ".join(quote(column.name) for column in shown)
        own += f" UNION ALL SELECT {columns} FROM {SCHEMA}.{history(table)} WHERE run_id IS NULL"
    if (fallback := table.fallback) is None:
        return own
    replaced = {name: f"h.{quote(source)}" for name, source in fallback.copied.items()}
    for name, value in fallback.constants.items():
        replaced[name] = "NULL" if value is None else literal(str(value))
    deciding = fallback.unless_in or table.name
    same_run = " AND ".join(f"own.{key} = h.{key}" for key in RUN_KEY.split(", "))
    return (
        f"{own} UNION ALL {rows(fallback.table, replaced)} "
        f"WHERE NOT EXISTS (SELECT 1 FROM {SCHEMA}.{deciding}_history own WHERE {same_run})"
    )


def _as_of(table: Table, version: int) -> list[Column]:
    return [column for column in table.columns if column.since <= version]


def _comments(kind: str, name: str, comment: str, columns: list[Column]) -> Iterator[str]:
    yield f"COMMENT ON {kind} {SCHEMA}.{name} IS {literal(comment)}"
    for column in columns:
        yield f"COMMENT ON COLUMN {SCHEMA}.{name}.{quote(column.name)} IS {literal(column.comment)}"
