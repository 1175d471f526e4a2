"""A source, be it a table, a query or files, as something to select from."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

import pyarrow as pa

from reserving_jobs._base.progress import progress
from reserving_jobs._config import Config, Source
from reserving_jobs._storage.files import Kind, SourceColumn
from reserving_jobs._storage.folder import Folder
from reserving_jobs._warehouse.connect import connect, foreign_source_url
from reserving_jobs._warehouse.database import Database, qualified
from reserving_jobs._warehouse.lakehouse import DeltaSource, is_delta

if TYPE_CHECKING:
    from reserving_jobs._warehouse.foreign import Foreign
    from reserving_jobs._warehouse.parquet import Files

# Tables in memory, by name, in place of the source's database.
Frames = Mapping[str, pa.Table] | None


@dataclass(frozen=True)
class Relation:
    """A source as SQL that its database can select from.

    files: its Parquet files, if Spark can read them in place.
    names: all of the source's columns, where the relation holds only some.
    declared: its schema, where that says more than a query on it would.
    """

    database: Database
    sql: str
    files: Files | None = None
    names: Sequence[str] = ()
    declared: pa.Schema | None = None

    @cached_property
    def schema(self) -> pa.Schema:
        """This tries the user's own SQL, so that a later mistake in a statement is ours."""
        if self.declared is not None:
            return self.declared
        with self.database.users_sql():
            return self.database.query(f"SELECT * FROM {self.sql} AS source LIMIT 0").schema

    @property
    def columns(self) -> list[SourceColumn]:
        return [SourceColumn(field.name, _kind(field)) for field in self.schema]


def _kind(field: pa.Field) -> Kind:
    kind = field.type
    types = pa.types
    metadata = field.metadata or {}
    # PostgreSQL's exact numbers come as text, with their own type's name beside it.
    if b"numeric" in metadata.values() or getattr(kind, "type_name", "") == "numeric":
        # The modifier is 4 + 65,536 × precision + scale, or −1 if neither is declared.
        modifier = int(metadata.get(b"POSTGRESQL:typmod", -1))
        return "money" if modifier >= 4 and (modifier - 4) % 65_536 <= 2 else "decimal"
    if b"money" in metadata.values():
        return "cash"
    if types.is_decimal(kind):
        if kind.precision > 30 or kind.scale > 8:
            return "wide_decimal"
        return "money" if kind.scale <= 2 else "decimal"
    if types.is_timestamp(kind):
        return "instant" if kind.tz else "timestamp"
    tests: dict[Kind, bool] = {
        "text": kind in (pa.string(), pa.large_string(), pa.string_view()),
        "integer": types.is_signed_integer(kind),
        "float": types.is_float64(kind),
        "real": types.is_float32(kind),
        "date": types.is_date(kind),
    }
    return next((name for name, holds in tests.items() if holds), "other")


class Snapshot:
    """The sources as of one moment. The database is opened only if one of them is in it."""

    def __init__(self, config: Config, stack: ExitStack, frames: Frames) -> None:
        self._frames = frames
        self._config = config
        self._stack = stack

    @cached_property
    def _database(self) -> Database:
        if self._frames is not None:
            from reserving_jobs._warehouse.duckdb import DuckDB

            return self._stack.enter_context(closing(DuckDB.over("the frames", **self._frames)))
        database = self._stack.enter_context(connect(self._config, source=True))
        self._stack.enter_context(database.transaction(writing=False))
        database.prepare_scans()
        return database

    @cached_property
    def _foreign(self) -> Foreign | None:
        if (url := foreign_source_url(self._config)) is None:
            return None
        from reserving_jobs._warehouse.foreign import Foreign

        return self._stack.enter_context(closing(Foreign(self._config, url)))

    def relation(
        self, source: str | Source, columns: Iterable[str], amounts: Iterable[str] = ()
    ) -> Relation:
        """Opens a source, of which `columns` may be read and `amounts` hold money.

        Both are matched in any letter case.
        """
        wanted = {name.lower() for name in columns}
        if isinstance(source, Source) and source.parquet:
            folder = Folder(self._config.locate(source.parquet))
            if not is_delta(folder):
                return self._parquet(folder, wanted, str(folder))
            table = DeltaSource(folder)
            return self._copied(str(folder), table.names, table.batches(wanted), wanted)
        if foreign := self._foreign:
            names = foreign.names(source)
            chosen = [name for name in names if name.lower() in wanted] or names[:1]
            batches = foreign.batches(source, chosen, {name.lower() for name in amounts})
            return self._copied(foreign.name, names, batches, wanted)
        if isinstance(source, str):
            return Relation(self._database, qualified(source))
        return Relation(self._database, f"(\n{(source.query or '').rstrip().rstrip(';')}\n)")

    def in_memory(self, rows: pa.Table) -> Relation:
        from reserving_jobs._warehouse.duckdb import DuckDB

        database = self._stack.enter_context(closing(DuckDB.over("the rows", given=rows)))
        return Relation(database, "given")

    def _parquet(self, folder: Folder, wanted: Collection[str], name: str) -> Relation:
        from reserving_jobs._warehouse.duckdb import DuckDB
        from reserving_jobs._warehouse.parquet import open_parquet

        parquet = open_parquet(folder, wanted)
        if any(len(names) > 1 for names in parquet.spellings):
            with folder.naming_failures("read", ""):
                return self._copied(name, parquet.names, parquet.respelt(), wanted)
        tables = {"files": parquet.rows} if parquet.rows.schema.names else {}
        database = self._stack.enter_context(closing(DuckDB.over(name, **tables)))
        database.prepare_scans()
        return Relation(database, "files", parquet.files, parquet.names, parquet.rows.schema)

    def _copied(
        self,
        name: str,
        columns: Sequence[str],
        batches: Iterator[pa.RecordBatch],
        wanted: Collection[str],
    ) -> Relation:
        """Copies a stream to Parquet, since a close reads its source several times."""
        scratch = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="reserving-"))
        folder = Folder(scratch)
        first = next(batches)
        with progress(f"reading {name}"):
            folder.write_batches("rows.parquet", first.schema, chain([first], batches))
        return replace(self._parquet(folder, wanted, name), files=None, names=columns)


@contextmanager
def snapshot(config: Config, frames: Frames = None) -> Iterator[Snapshot]:
    with ExitStack() as stack:
        yield Snapshot(config, stack, frames)
