"""Fills a source table of the embedded warehouse. The caller holds a transaction."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from reserving_jobs._warehouse.database import Database, qualified, quote
from reserving_lib import ReservingError

Mode = Literal["add", "update", "replace"]


@dataclass(frozen=True)
class Staged:
    """The columns of the file `source`.

    kinds: each column's type.
    key: the columns that identify a row.
    further: those that a close does not need, and that the table may lack so far.
    """

    source: str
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


def stage(database: Database, staged: Staged, batches: Iterable[pa.Table]) -> int:
    """Holds a file's rows, each with its `file_row`, for `merge`. Gives their number."""
    declared = ", ".join(f"{quote(name)} {kind}" for name, kind in staged.kinds.items())
    database.execute(f"CREATE TEMP TABLE incoming (file_row BIGINT, {declared})")
    for batch in batches:
        database.insert("temp", "incoming", batch)
    return _count(database, "FROM incoming")


def _count(database: Database, rows: str) -> int:
    return database.rows(f"SELECT count(*) AS n {rows}")[0]["n"]


def _first_row(database: Database, rows: str) -> int | None:
    return database.rows(f"SELECT min(file_row) AS n {rows}")[0]["n"]


def _same_day(staged: Staged) -> str:
    """The columns by which rows of one key and day are merged.

    Rows that differ in their accident or their currency are not merged, and are refused later.
    """
    names = (*staged.key, "accident_date", "currency")
    return ", ".join(quote(name) for name in names if name in staged.kinds)


def keep_last(database: Database, staged: Staged) -> int:
    """Of the staged rows with one key, keeps the file's last. Gives the number of the others."""
    last_rows = f"SELECT max(file_row) FROM incoming GROUP BY {_same_day(staged)}"
    earlier = f"FROM incoming WHERE file_row NOT IN ({last_rows})"
    count = _count(database, earlier)
    database.execute(f"DELETE {earlier}")
    return count


def add_up(database: Database, staged: Staged, amount: str) -> int:
    """As `keep_last`, but the row that is kept takes the sum of their amounts."""
    database.execute(
        f"UPDATE incoming SET {quote(amount)} = total FROM (SELECT max(file_row) AS last_row, "
        f"sum({quote(amount)}) AS total FROM incoming GROUP BY {_same_day(staged)}) AS sums "
        "WHERE file_row = sums.last_row"
    )
    return keep_last(database, staged)


def merge(database: Database, staged: Staged, name: str, mode: Mode) -> Merged:
    """Adds the staged rows that the table does not hold yet, and may correct those that it does."""
    table = qualified(name)
    identity = " and ".join(staged.key)
    _refuse_repeats(database, staged)
    held_kinds = _prepare_table(database, staged, table, mode)
    _refuse_lossy_casts(database, staged, table, held_kinds)

    def same(columns: Iterable[str], *, or_empty: bool = False) -> str:
        """The condition that both rows agree in these columns.

        With `or_empty`, a further column that is still empty agrees: to fill it corrects nothing.
        """
        tests = []
        for column in columns:
            held = f"held.{quote(column)}"
            incoming = f"incoming.{quote(column)}"
            if column not in staged.further:
                tests.append(
                    f"CAST({held} AS {staged.kinds[column]}) IS NOT DISTINCT FROM {incoming}"
                )
                continue
            test = f"{held} IS NOT DISTINCT FROM CAST({incoming} AS {held_kinds[column.lower()]})"
            tests.append(f"({test} OR {held} IS NULL)" if or_empty else test)
        return " AND ".join(tests)

    def differing(*, or_empty: bool = False) -> str:
        alike = same(staged.kinds, or_empty=or_empty)
        return f"FROM incoming JOIN {table} held ON {same(staged.key)} WHERE NOT ({alike})"

    if mode != "update" and (row := _first_row(database, differing(or_empty=True))):
        raise ReservingError(
            f"{staged.source}, row {row}: {table} holds this {identity} with other values. "
            "Nothing was loaded; --update corrects such rows, and --replace replaces the table"
        )
    new = f"FROM incoming ANTI JOIN {table} held ON {same(staged.key)}"
    added = _count(database, new)
    changed = _count(database, f"FROM (SELECT DISTINCT incoming.file_row {differing()})")
    values = [quote(column) for column in staged.kinds if column not in staged.key]
    if changed:
        assignments = ", ".join(f"{column} = incoming.{column}" for column in values)
        database.execute(
            f"UPDATE {table} held SET {assignments} "
            f"FROM incoming WHERE {same(staged.key)} AND NOT ({same(staged.kinds)})"
        )
    every = [quote(column) for column in staged.kinds]
    selected = ", ".join(f"incoming.{column}" for column in every)
    database.execute(f"INSERT INTO {table} ({', '.join(every)}) SELECT {selected} {new}")
    if row := _first_row(database, f"FROM incoming ANTI JOIN {table} held ON {same(staged.kinds)}"):
        raise ReservingError(
            f"{staged.source}, row {row}: the column types of {table} would change a value. "
            "Nothing was loaded"
        )
    return Merged(added, changed, _count(database, "FROM incoming") - added - changed)


def _refuse_repeats(database: Database, staged: Staged) -> None:
    repeats = database.rows(
        "SELECT min(file_row) AS one, max(file_row) AS other FROM incoming "
        f"GROUP BY {', '.join(map(quote, staged.key))} HAVING count(*) > 1 ORDER BY 1 LIMIT 1"
    )
    if repeats:
        twice = repeats[0]
        raise ReservingError(
            f"{staged.source}: the rows {twice['one']} and {twice['other']} have the same "
            + " and ".join(staged.key)
        )


def _refuse_lossy_casts(
    database: Database, staged: Staged, table: str, held_kinds: Mapping[str, str]
) -> None:
    """A further column is text, and DuckDB rounds '12.5' into an integer column without a word."""
    for column in staged.further:
        text = quote(column)
        kind = held_kinds[column.lower()]
        stored = f"CAST(TRY_CAST({text} AS {kind}) AS TEXT)"
        unreadable = f"{text} IS NOT NULL AND {stored} IS NULL"
        rounded = f"TRY_CAST({stored} AS DOUBLE) <> TRY_CAST({text} AS DOUBLE)"
        if row := _first_row(database, f"FROM incoming WHERE ({unreadable}) OR {rounded}"):
            raise ReservingError(
                f"{staged.source}, row {row}: the type {kind} of the column {column!r} in {table} "
                "would change a value. Nothing was loaded"
            )


def _prepare_table(database: Database, staged: Staged, table: str, mode: Mode) -> dict[str, str]:
    """Makes sure that the table has all staged columns, and gives its types by lower-case name."""
    every = ", ".join(map(quote, staged.kinds))
    # The table may be the user's own, of any types, or no table at all.
    with database.users_sql():
        create = "CREATE OR REPLACE TABLE" if mode == "replace" else "CREATE TABLE IF NOT EXISTS"
        database.execute(f"{create} {table} AS SELECT {every} FROM incoming LIMIT 0")
        for column, kind in staged.kinds.items():
            database.execute(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {quote(column)} {kind}")
        described = database.rows(f"DESCRIBE {table}")
    return {row["column_name"].lower(): row["column_type"] for row in described}
