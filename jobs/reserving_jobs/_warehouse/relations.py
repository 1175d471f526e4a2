"""A source, be it a table, a query or Parquet files, as something to select from."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa

from reserving_jobs._config import Config, Source
from reserving_jobs._storage import Folder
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

    @property
    def schema(self) -> pa.Schema:
        if self.files:
            return self.files.schema
        return self.database.query(f"SELECT * FROM {self.sql} AS source LIMIT 0").schema


class Snapshot:
    """The sources as of one moment. The database is opened only if one of them is in it."""

    def __init__(self, config: Config, stack: ExitStack) -> None:
        self._config, self._stack = config, stack

    @cached_property
    def _database(self) -> Database:
        database = self._stack.enter_context(connect(self._config, source=True))
        self._stack.enter_context(database.transaction(writing=False))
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
        database = self._stack.enter_context(closing(DuckDB.over(found, folder.uri)))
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
