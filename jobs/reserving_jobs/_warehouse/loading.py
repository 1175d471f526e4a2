"""Fills a source table, in DuckDB or PostgreSQL. The caller holds a transaction."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from reserving_jobs._warehouse.database import Database, literal, name_parts, qualified, quote
from reserving_lib import ReservingError

Mode = Literal["add", "update", "replace"]
AMOUNT = "DECIMAL(24, 8)"
_LONGEST_POSTGRES_NAME = 63  # bytes


@dataclass(frozen=True)
class Staged:
    """The rows of the file `source`, under the names that their table has for the columns.

    rows: what to select them from. Each also has its `file_row`.
    kinds: each column's type.
    key: the columns that identify a row.
    further: those that a close does not need, and that the table may lack so far.
    """

    source: str
    rows: str
    kinds: Mapping[str, str]
    key: Sequence[str]
    further: Sequence[str]


@dataclass(frozen=True)
class Merged:
    added: int
    changed: int
    unchanged: int


def create_table(database: Database, name: str, kinds: Mapping[str, str]) -> None:
    columns = ", ".join(f"{quote(column)} {kind}" for column, kind in kinds.items())
    database.execute(f"CREATE TABLE {qualified(name)} ({columns})")


def create_scratch(database: Database, name: str, query: str) -> None:
    """A temporary table. Behind a pooler, it must not outlive the transaction."""
    ending = "ON COMMIT DROP" if database.dialect == "postgres" else ""
    database.execute(f"CREATE TEMP TABLE {name} {ending} AS {query}")


def stage(database: Database, kinds: Mapping[str, str], batches: Iterable[pa.Table]) -> int:
    """Holds a file's rows in the table `incoming`, each with its `file_row`. Gives their number."""
    is_postgres = database.dialect == "postgres"
    # PostgreSQL's COPY converts nothing, and amounts come as text.
    as_text = [name for name, kind in kinds.items() if is_postgres and kind == AMOUNT]
    sent = {"file_row": "BIGINT", **kinds, **dict.fromkeys(as_text, "TEXT")}
    nulls = ", ".join(f"CAST(NULL AS {kind}) AS {quote(name)}" for name, kind in sent.items())
    create_scratch(database, "incoming", f"SELECT {nulls} LIMIT 0")
    for batch in batches:
        database.insert("pg_temp" if is_postgres else "temp", "incoming", batch)
    for name in map(quote, as_text):
        database.execute(
            f"ALTER TABLE incoming ALTER {name} TYPE {AMOUNT} USING CAST({name} AS {AMOUNT})"
        )
    if is_postgres:
        database.execute("ANALYZE incoming")
    return count(database, "FROM incoming")


def count(database: Database, rows: str) -> int:
    return database.rows(f"SELECT count(*) AS n {rows}")[0]["n"]


def first_row(database: Database, rows: str) -> int | None:
    return database.rows(f"SELECT min(incoming.file_row) AS n {rows}")[0]["n"]


def keep_last(database: Database, alike: Sequence[str]) -> int:
    """Of the incoming rows that are `alike`, keeps the last. Gives the number of the others."""
    earlier = (
        "FROM incoming WHERE file_row IN (SELECT file_row FROM (SELECT file_row, max(file_row) "
        f"OVER (PARTITION BY {', '.join(map(quote, alike))}) AS last_row FROM incoming) AS days "
        "WHERE file_row < last_row)"
    )
    dropped = count(database, earlier)
    database.execute(f"DELETE {earlier}")
    return dropped


def add_up(database: Database, alike: Sequence[str], amount: str) -> int:
    """As `keep_last`, but the row that is kept takes the sum of their amounts."""
    database.execute(
        f"UPDATE incoming SET {quote(amount)} = sums.total FROM (SELECT max(file_row) AS last_row, "
        f"sum({quote(amount)}) AS total FROM incoming GROUP BY {', '.join(map(quote, alike))}) "
        "AS sums WHERE file_row = sums.last_row"
    )
    return keep_last(database, alike)


class Table:
    """A table's columns as they are now, found in any letter case. It need not exist."""

    def __init__(self, database: Database, name: str) -> None:
        self.sql = qualified(name)
        self._is_postgres = database.dialect == "postgres"
        if self._is_postgres:
            described = database.rows(
                "SELECT CAST(attname AS TEXT) AS column_name, format_type(atttypid, atttypmod) AS "
                "column_type FROM pg_attribute WHERE attnum > 0 AND NOT attisdropped AND "
                f"attrelid = to_regclass({literal(self.sql)})"
            )
        else:
            *schema, table = name_parts(name)
            place = literal(schema[-1]) if schema else "current_schema()"
            described = database.rows(
                "SELECT column_name, data_type AS column_type FROM duckdb_columns() WHERE "
                f"lower(table_name) = lower({literal(table)}) AND (lower(schema_name) = "
                f"lower({place}) OR lower(database_name) = lower({place}))"
            )
        self._columns = {self._key(row["column_name"]): row for row in described}

    def _key(self, column: str) -> bytes:
        key = column.lower().encode()
        return key[:_LONGEST_POSTGRES_NAME] if self._is_postgres else key

    @property
    def exists(self) -> bool:
        return bool(self._columns)

    def has(self, column: str) -> bool:
        return self._key(column) in self._columns

    def name(self, column: str) -> str:
        """Quoted, in the table's own spelling."""
        return quote(self._columns[self._key(column)]["column_name"])

    def kind(self, column: str) -> str:
        return self._columns[self._key(column)]["column_type"]


def agreeing(staged: Staged, table: Table, columns: Iterable[str], or_empty: bool = False) -> str:
    """The condition that the rows `held` and `incoming` agree in these columns.

    With `or_empty`, a further column that is still empty agrees: to fill it corrects nothing.
    """
    tests = []
    for column in columns:
        held = f"held.{table.name(column)}"
        incoming = f"incoming.{quote(column)}"
        if column in staged.further:
            test = f"{held} IS NOT DISTINCT FROM CAST({incoming} AS {table.kind(column)})"
            tests.append(f"({test} OR {held} IS NULL)" if or_empty else test)
        else:
            # PostgreSQL can hash a join only on a plain equals sign, and a key is never null.
            equals = "=" if column in staged.key else "IS NOT DISTINCT FROM"
            tests.append(f"CAST({held} AS {staged.kinds[column]}) {equals} {incoming}")
    return " AND ".join(tests)


def merge(database: Database, staged: Staged, name: str, mode: Mode) -> Merged:
    """Adds the staged rows that the table does not hold yet, and may correct those that it does."""
    rows = f"{staged.rows} AS incoming"
    _refuse_repeats(database, staged)
    # The table may be the user's own, of any types, or no table at all.
    with database.users_sql():
        table = _prepared(database, staged, name, mode)
        _refuse_lossy_casts(database, staged, table)
        same_key = agreeing(staged, table, staged.key)
        same_values = agreeing(staged, table, staged.kinds)
        paired = f"FROM {rows} JOIN {table.sql} AS held ON {same_key}"
        conflicting = f"{paired} WHERE NOT ({agreeing(staged, table, staged.kinds, True)})"
        if mode != "update" and (row := first_row(database, conflicting)):
            raise ReservingError(
                f"{staged.source}, row {row}: {table.sql} holds this {' and '.join(staged.key)} "
                "with other values. Nothing was loaded; --update corrects such rows, and "
                "--replace replaces the table"
            )

        def without(match: str) -> str:
            return f"FROM {rows} WHERE NOT EXISTS (SELECT 1 FROM {table.sql} AS held WHERE {match})"

        added = count(database, without(same_key))
        differing = f"SELECT DISTINCT incoming.file_row {paired} WHERE NOT ({same_values})"
        changed = count(database, f"FROM ({differing}) AS differing")
        values = {
            table.name(column): f"CAST(incoming.{quote(column)} AS {table.kind(column)})"
            for column in staged.kinds
        }
        if changed:
            keys = {table.name(column) for column in staged.key}
            assignments = (
                f"{name} = {value}" for name, value in values.items() if name not in keys
            )
            database.execute(
                f"UPDATE {table.sql} AS held SET {', '.join(assignments)} "
                f"FROM {rows} WHERE {same_key} AND NOT ({same_values})"
            )
        database.execute(
            f"INSERT INTO {table.sql} ({', '.join(values)}) "
            f"SELECT {', '.join(values.values())} {without(same_key)}"
        )
        if database.dialect == "postgres":
            database.execute(f"ANALYZE {table.sql}")
        if row := first_row(database, without(same_values)):
            raise ReservingError(
                f"{staged.source}, row {row}: the column types of {table.sql} would change a "
                "value. Nothing was loaded"
            )
    return Merged(added, changed, count(database, f"FROM {rows}") - added - changed)


def _refuse_repeats(database: Database, staged: Staged) -> None:
    repeats = database.rows(
        f"SELECT min(file_row) AS one, max(file_row) AS other FROM {staged.rows} AS incoming "
        f"GROUP BY {', '.join(map(quote, staged.key))} HAVING count(*) > 1 ORDER BY 1 LIMIT 1"
    )
    if repeats:
        twice = repeats[0]
        raise ReservingError(
            f"{staged.source}: the rows {twice['one']} and {twice['other']} have the same "
            + " and ".join(staged.key)
        )


def _refuse_lossy_casts(database: Database, staged: Staged, table: Table) -> None:
    """A further column is text, and a cast rounds '12.5' or cuts a long word without an error."""
    for column in staged.further:
        text = quote(column)
        kind = table.kind(column)
        if database.dialect == "duckdb":
            stored = f"CAST(TRY_CAST({text} AS {kind}) AS TEXT)"
            unreadable = f"{text} IS NOT NULL AND {stored} IS NULL"
            lossy = f"({unreadable}) OR TRY_CAST({stored} AS DOUBLE) <> TRY_CAST({text} AS DOUBLE)"
        elif kind in ("smallint", "integer", "bigint"):
            lossy = f"{text} !~ '^[-+]?[0-9]+$'"
        elif kind.startswith(("numeric", "character")):
            whole = "NUMERIC" if kind.startswith("numeric") else "TEXT"
            lossy = f"CAST(CAST({text} AS {kind}) AS {whole}) <> CAST({text} AS {whole})"
        else:
            # PostgreSQL itself refuses what does not fit, and names the value.
            continue
        if row := first_row(database, f"FROM {staged.rows} AS incoming WHERE {lossy}"):
            raise ReservingError(
                f"{staged.source}, row {row}: the type {kind} of the column {column!r} in "
                f"{table.sql} would change a value. Nothing was loaded"
            )


def _prepared(database: Database, staged: Staged, name: str, mode: Mode) -> Table:
    """The table, with all staged columns."""
    table = Table(database, name)
    if table.exists and mode == "replace":
        # On a server, views and grants rest on the table, so only its rows go.
        emptying = "DELETE FROM" if database.dialect == "postgres" else "DROP TABLE"
        database.execute(f"{emptying} {table.sql}")
        table = Table(database, name)
    if not table.exists:
        create_table(database, name, staged.kinds)
    else:
        for column, kind in staged.kinds.items():
            if not table.has(column):
                database.execute(f"ALTER TABLE {table.sql} ADD COLUMN {quote(column)} {kind}")
    return Table(database, name)
