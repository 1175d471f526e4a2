"""Fills a source table of the embedded warehouse. The caller holds a transaction."""

from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa

from reserving_jobs._warehouse.database import Database, qualified, quote
from reserving_lib import ReservingError


def create_table(database: Database, name: str, kinds: Mapping[str, str]) -> None:
    columns = ", ".join(f"{quote(column)} {kind}" for column, kind in kinds.items())
    database.execute(f"CREATE TABLE {qualified(name)} ({columns})")


def stage(database: Database, kinds: Mapping[str, str], batches: Iterable[pa.Table]) -> int:
    """Holds a file's rows, each with its `file_row`, for `merge`. Gives their number."""
    declared = ", ".join(f"{quote(name)} {kind}" for name, kind in kinds.items())
    database.execute(f"CREATE TEMP TABLE incoming (file_row BIGINT, {declared})")
    count = 0
    for batch in batches:
        database.insert("temp", "incoming", batch)
        count += batch.num_rows
    return count


def merge(
    database: Database,
    source: str,
    name: str,
    kinds: Mapping[str, str],
    key: Sequence[str],
    *,
    replacing: bool,
) -> int:
    """Adds the staged rows that the table does not hold yet, and gives their number."""
    table, every, identity = qualified(name), ", ".join(map(quote, kinds)), " and ".join(key)
    for twice in database.rows(
        "SELECT min(file_row) AS one, max(file_row) AS other FROM incoming "
        f"GROUP BY {', '.join(map(quote, key))} HAVING count(*) > 1 ORDER BY 1 LIMIT 1"
    ):
        raise ReservingError(
            f"{source}: the rows {twice['one']} and {twice['other']} have the same {identity}"
        )

    def same(columns: Iterable[str]) -> str:
        return " AND ".join(
            f"CAST(held.{quote(column)} AS {kinds[column]}) "
            f"IS NOT DISTINCT FROM incoming.{quote(column)}"
            for column in columns
        )

    # The table may be the user's own, of any types, or no table at all.
    with database.users_sql():
        create = "CREATE OR REPLACE TABLE" if replacing else "CREATE TABLE IF NOT EXISTS"
        database.execute(f"{create} {table} AS SELECT {every} FROM incoming LIMIT 0")
        for column, kind in kinds.items():
            database.execute(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {quote(column)} {kind}")

    new = f"FROM incoming ANTI JOIN {table} held ON {same(kinds)}"
    changed = f"(SELECT incoming.* {new}) incoming SEMI JOIN {table} held ON {same(key)}"
    if row := database.rows(f"SELECT min(file_row) AS n FROM {changed}")[0]["n"]:
        raise ReservingError(
            f"{source}, row {row}: {table} holds this {identity} with other values. "
            "Nothing was loaded; --replace replaces the whole table"
        )
    (added,) = database.rows(f"SELECT count(*) AS n {new}")
    selected = ", ".join(f"incoming.{quote(column)}" for column in kinds)
    database.execute(f"INSERT INTO {table} ({every}) SELECT {selected} {new}")
    if row := database.rows(f"SELECT min(file_row) AS n {new}")[0]["n"]:
        raise ReservingError(
            f"{source}, row {row}: the column types of {table} would change a value. "
            "Nothing was loaded"
        )
    return added["n"]
