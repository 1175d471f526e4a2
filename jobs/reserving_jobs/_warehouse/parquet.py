"""A folder of Parquet files as one table, in the columns that a close reads."""

import base64
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds

from reserving_jobs._storage.folder import Folder
from reserving_lib import ReservingError

_TEXTS = (pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())
# In nanoseconds, a mistyped year such as 0219 would overflow into one that looks right.
_FORMAT = ds.ParquetFileFormat(read_options=ds.ParquetReadOptions(coerce_int96_timestamp_unit="us"))


@dataclass(frozen=True)
class Files:
    """The files as they were listed, so that Spark reads those that the totals were taken from.

    root: the folder that partition values count from, if there are any.
    """

    root: str
    uris: list[str]


@dataclass(frozen=True)
class ParquetSource:
    """The rows, the names of all columns, and the files if Spark can read them as they are."""

    rows: ds.Dataset
    names: list[str]
    files: Files | None

    @property
    def spellings(self) -> list[list[str]]:
        """The names of each column, which files may write in different letter cases."""
        alike: dict[str, list[str]] = {}
        for name in self.rows.schema.names:
            alike.setdefault(name.lower(), []).append(name)
        return list(alike.values())

    def respelt(self) -> Iterator[pa.RecordBatch]:
        """The rows with one column for all spellings of a name. The first batch is empty."""
        merged = {}
        for names in self.spellings:
            kinds = {self.rows.schema.field(name).type for name in names}
            # They differ only if one is a partition's, which is text.
            kind = kinds.pop() if len(kinds) == 1 else pa.string()
            merged[names[0]] = pc.coalesce(*(pc.field(name).cast(kind) for name in names))
        scanner = self.rows.scanner(columns=merged)
        yield pa.RecordBatch.from_pylist([], scanner.projected_schema)
        yield from scanner.to_batches()


def open_parquet(folder: Folder, wanted: Collection[str]) -> ParquetSource:
    """Opens the columns whose names, in lower case, are among `wanted`."""
    with folder.naming_failures("read", ""):
        listed = ds.dataset(folder.path(), format=_FORMAT, filesystem=folder.filesystem)
        if not listed.files:
            raise ReservingError(f"{folder} holds no Parquet file")
        schemas = [_schema_of(fragment) for fragment in listed.get_fragments()]
        inside = [path.removeprefix(folder.path()) for path in listed.files]
        keys_by_file = [_partition_keys(path) for path in inside]
        keys = list(dict.fromkeys(key for of_file in keys_by_file for key in of_file))
        stored = list(dict.fromkeys(name for schema in schemas for name in schema.names))
        # Polars also writes a partition's column into the files, and there it has its own type.
        in_paths_only = [key for key in keys if not all(key in schema.names for schema in schemas)]
        # Partition values stay text, or the line 007 would become 7.
        partitions = pa.schema(dict.fromkeys(in_paths_only, pa.string()))
        fields = [
            _common_field(name, listed.files, schemas)
            for name in stored
            if name.lower() in wanted and name not in in_paths_only
        ]
        rows = ds.dataset(
            listed.files,
            schema=pa.schema([*fields, *partitions]),
            format=_FORMAT,
            filesystem=folder.filesystem,
            partitioning=ds.HivePartitioning(partitions),
            partition_base_dir=folder.path(),
        )
    uniform = (
        all(schema.equals(schemas[0]) for schema in schemas)
        and all(of_file == keys for of_file in keys_by_file)
        and set(keys).isdisjoint(stored)
    )
    root = folder.spark_uri
    files = None
    if uniform and all(_suits_spark(field.type) for field in schemas[0]):
        files = Files(root if keys else "", [root + path for path in inside])
    return ParquetSource(rows, list(dict.fromkeys([*stored, *keys])), files)


def _partition_keys(path: str) -> list[str]:
    return [part.partition("=")[0] for part in path.split("/")[:-1] if "=" in part]


def _schema_of(fragment: ds.ParquetFileFragment) -> pa.Schema:
    """Spark writes instants as INT96, which has no mark for a zone.

    Such a column holds instants, unless Arrow wrote it and recorded that it has no zone.
    """
    metadata = fragment.metadata
    schema = fragment.physical_schema.remove_metadata()
    recorded = (metadata.metadata or {}).get(b"ARROW:schema")
    original = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(recorded))) if recorded else None
    for column in map(metadata.schema.column, range(metadata.num_columns)):
        position = schema.get_field_index(column.path)
        if column.physical_type != "INT96" or position < 0:
            continue
        if original is None or original.field(column.path).type.tz:
            schema = schema.set(position, pa.field(column.path, pa.timestamp("us", "UTC")))
    return schema


def _plain(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, "UTC")
    return pa.string() if kind in _TEXTS else kind


def _common_field(name: str, paths: Sequence[str], schemas: Sequence[pa.Schema]) -> pa.Field:
    """A type that holds every file's values. A file without the column gives nulls.

    All spellings of a name get the same type.
    """
    examples: dict[pa.DataType, str] = {}
    for path, schema in zip(paths, schemas, strict=True):
        alike = [other for other in schema.names if other.lower() == name.lower()]
        if len(alike) > 1:
            raise ReservingError(f"{path} has both the columns {alike[0]!r} and {alike[1]!r}")
        if alike:
            examples.setdefault(_plain(schema.field(alike[0]).type), path)
    try:
        candidates = [pa.schema({name: kind}) for kind in examples]
        common = pa.unify_schemas(candidates, promote_options="permissive").field(name)
    except pa.ArrowException as error:
        kinds = ", and ".join(f"{kind} in {path}" for kind, path in examples.items())
        raise ReservingError(f"the column {name!r} holds {kinds}") from error
    return common.with_type(pa.string()) if pa.types.is_null(common.type) else common


def _suits_spark(kind: pa.DataType) -> bool:
    """Spark refuses a whole file for one column of another type, such as a UUID or a time."""
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    types = pa.types
    return (
        kind in (pa.string(), pa.large_string(), pa.string_view(), pa.date32(), pa.bool_())
        or kind in (pa.float32(), pa.float64())
        or types.is_signed_integer(kind)
        or types.is_timestamp(kind)
        or (types.is_decimal(kind) and kind.precision <= 38)
    )
