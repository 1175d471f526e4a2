"""A source, be it a table, a query or Parquet files, as something to select from."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from reserving_jobs._config import Config, Source
from reserving_jobs._storage.files import Kind, SourceColumn
from reserving_jobs._storage.folder import Folder
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database, qualified
from reserving_lib import ReservingError


@dataclass(frozen=True)
class Files:
    """A Parquet data set as it was listed, so that every reader sees the same files."""

    root: str
    uris: list[str]
    schema: pa.Schema


@dataclass(frozen=True)
class Relation:
    database: Database
    sql: str
    files: Files | None = None

    @cached_property
    def schema(self) -> pa.Schema:
        """This tries the user's own SQL, so that a later mistake in a statement is ours."""
        if self.files:
            return self.files.schema
        with self.database.users_sql():
            return self.database.query(f"SELECT * FROM {self.sql} AS source LIMIT 0").schema

    @property
    def columns(self) -> list[SourceColumn]:
        return [SourceColumn(field.name, _kind(field)) for field in self.schema]


def _kind(field: pa.Field) -> Kind:
    kind, types = field.type, pa.types
    metadata = field.metadata or {}
    # PostgreSQL's exact numbers come as text, with their own type's name beside it.
    if b"numeric" in metadata.values() or getattr(kind, "type_name", "") == "numeric":
        # The modifier is 4 + 65,536 × precision + scale, or −1 if neither is declared.
        modifier = int(metadata.get(b"POSTGRESQL:typmod", -1))
        return "money" if modifier >= 4 and (modifier - 4) % 65_536 <= 2 else "decimal"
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

    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._config, self._stack = config, stack

    @cached_property
    def _database(self) -> Database:
        database = self._stack.enter_context(connect(self._config, source=True))
        self._stack.enter_context(database.transaction(writing=False))
        database.prepare_scans()
        return database

    def relation(self, source: str | Source) -> Relation:
        if isinstance(source, str):
            return Relation(self._database, qualified(source))
        if source.query:
            return Relation(self._database, f"(\n{source.query.rstrip().rstrip(';')}\n)")
        return self._parquet(Folder(self._config.locate(source.parquet or "")))

    def _parquet(self, folder: Folder) -> Relation:
        import pyarrow.dataset as ds

        from reserving_jobs._warehouse.duckdb import DuckDB

        with folder.naming_failures("read", ""):
            found = ds.dataset(folder.path(), format="parquet", filesystem=folder.filesystem)
            if not found.files:
                raise ReservingError(f"{folder.uri} holds no Parquet file")
            inside = [path.removeprefix(folder.path()) for path in found.files]
            # Partition values stay text, or the line 007 would become 7.
            keys = [part.partition("=")[0] for part in inside[0].split("/")[:-1] if "=" in part]
            schemas = [fragment.physical_schema for fragment in found.get_fragments()]
            for path, schema in zip(found.files, schemas, strict=True):
                if set(zip(schema.names, schema.types, strict=True)) != set(
                    zip(schemas[0].names, schemas[0].types, strict=True)
                ):
                    raise ReservingError(f"{path} has other columns or types than {found.files[0]}")
            found = ds.dataset(
                found.files,
                format="parquet",
                filesystem=folder.filesystem,
                partitioning=ds.HivePartitioning(pa.schema(dict.fromkeys(keys, pa.string()))),
                partition_base_dir=folder.path(),
            )
        database = self._stack.enter_context(closing(DuckDB.over(folder.uri, files=found)))
        database.prepare_scans()
        root = folder.spark_uri
        schema = pa.schema(
            f.with_type(f.type.value_type) if pa.types.is_dictionary(f.type) else f
            for f in found.schema
        )
        files = Files(root if keys else "", [root + path for path in inside], schema)
        return Relation(database, "files", files)


@contextmanager
def snapshot(config: Config) -> Iterator[Snapshot]:
    with ExitStack() as stack:
        yield Snapshot(config, stack)
