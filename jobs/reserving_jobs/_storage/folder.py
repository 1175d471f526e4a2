"""A folder on any file system that pyarrow reads, with whole-file writes and named failures."""

import json
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config.secrets import without_key
from reserving_lib import ReservingError

FORMAT_VERSION = 3
_OBJECT_STORES = ("s3", "gcs", "abfs")
_VERSION_KEY = b"reserving.format_version"


def check_version(version: int, place: str) -> None:
    if version > FORMAT_VERSION:
        raise ReservingError(
            f"{place} has format version {version}, and this program reads up to "
            f"{FORMAT_VERSION}: upgrade the program"
        )


@dataclass(frozen=True)
class Folder:
    """`uri` is an absolute path, or a URI that both pyarrow and Spark understand."""

    uri: str
    memory: fs.FileSystem | None = None

    @classmethod
    def in_memory(cls) -> "Folder":
        """A new folder, which lasts as long as anything refers to it."""
        return cls("/memory", fs._MockFileSystem())

    @cached_property
    def _place(self) -> tuple[fs.FileSystem, str]:
        if self.memory is not None:
            return self.memory, self.uri.lstrip("/")
        if "://" not in self.uri:
            return fs.LocalFileSystem(), self.uri
        uri = self.uri.replace("s3a://", "s3://", 1)
        try:
            return fs.FileSystem.from_uri(uri)
        except pa.ArrowException as error:
            reason = str(error).replace(uri, without_key(uri))
            # The cause is not chained, since it repeats the key, and --debug would print it.
            raise ReservingError(f"cannot use the folder {self}: {reason}") from None

    def __str__(self) -> str:
        """The name for messages, which shows no key."""
        return without_key(self.uri)

    @property
    def filesystem(self) -> fs.FileSystem:
        return self._place[0]

    @property
    def spark_uri(self) -> str:
        """Hadoop's name for the folder. It decodes no percent signs, and calls S3 s3a."""
        if self.is_local:
            return f"file://{self.path()}"
        # The query holds Arrow's settings. Hadoop has its own, in spark.settings.
        parts = urlsplit(self.uri)
        scheme = "s3a" if parts.scheme == "s3" else parts.scheme
        return f"{scheme}://{parts.netloc}{unquote(parts.path).rstrip('/')}"

    @property
    def is_local(self) -> bool:
        return isinstance(self.filesystem, fs.LocalFileSystem)

    @property
    def name(self) -> str:
        return self.path().rpartition("/")[2]

    @property
    def parent(self) -> "Folder":
        return self._with_path(lambda path: path.rpartition("/")[0] or "/")

    def _with_path(self, change: Callable[[str], str]) -> "Folder":
        if "://" not in self.uri:
            return Folder(change(self.uri.rstrip("/")), self.memory)
        parts = urlsplit(self.uri)
        path = change(parts.path.rstrip("/"))
        query = f"?{parts.query}" if parts.query else ""
        return Folder(f"{parts.scheme}://{parts.netloc}{path}{query}")

    def path(self, name: str = "") -> str:
        return f"{self._place[1].rstrip('/')}/{name}".rstrip("/")

    def __truediv__(self, name: str) -> "Folder":
        # In a URI, a space is an error and a percent sign starts an escape.
        written = quote(name, safe="/=") if "://" in self.uri else name
        return self._with_path(lambda path: f"{path}/{written}")

    def is_folder(self) -> bool:
        return self.filesystem.get_file_info(self.path()).type == fs.FileType.Directory

    def exists(self, name: str = "") -> bool:
        return self.filesystem.get_file_info(self.path(name)).type != fs.FileType.NotFound

    def names(self) -> list[str]:
        entries = self.filesystem.get_file_info(fs.FileSelector(self.path(), allow_not_found=True))
        return sorted(info.base_name for info in entries)

    def clear(self) -> "Folder":
        """Makes it an empty folder, so that a stage that is repeated leaves nothing stale."""
        with self.naming_failures("write", ""):
            self.filesystem.create_dir(self.path())
            self.filesystem.delete_dir_contents(self.path())
        return self

    def remove(self) -> None:
        """Removes the folder, or the file, of this name."""
        with self.naming_failures("remove", ""):
            delete = self.filesystem.delete_dir if self.is_folder() else self.filesystem.delete_file
            delete(self.path())

    @contextmanager
    def naming_failures(self, action: str, name: str) -> Iterator[None]:
        message = f"cannot {action} {self / name}"
        try:
            yield
        except (pa.ArrowInvalid, json.JSONDecodeError) as error:
            raise ReservingError(f"{message}: the file is damaged ({error})") from error
        except (PermissionError, FileNotFoundError, NotADirectoryError, FileExistsError) as error:
            raise ReservingError(f"{message}: {error}") from error
        except OSError as error:
            if "thrift" in str(error).lower() or "corrupt" in str(error).lower():
                raise ReservingError(f"{message}: the file is damaged ({error})") from error
            raise TransientError(f"{message}: {error}") from error

    @contextmanager
    def writing(self, name: str, *, large: bool = False) -> Iterator[pa.NativeFile]:
        """A stream whose file appears whole or not at all.

        An object store moves a file by copying it, and S3 copies at most 5 GB. So a `large` file
        is written there under its own name, which shows nothing until the upload has ended.
        """
        parent = self.path(name.rpartition("/")[0])
        target = self.path(name)
        in_place = large and self.filesystem.type_name in _OBJECT_STORES
        draft = target if in_place else f"{parent}/.{uuid.uuid4().hex}.draft"
        with self.naming_failures("write", name):
            self.filesystem.create_dir(parent)
            try:
                with self.filesystem.open_output_stream(draft, compression=None) as stream:
                    yield stream
                if not in_place:
                    self.filesystem.move(draft, target)
            except BaseException:
                with suppress(OSError):
                    self.filesystem.delete_file(draft)
                raise

    def write_batches(self, name: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> int:
        """Streams the batches to one Parquet file, and gives the number of rows."""
        schema = schema.with_metadata({_VERSION_KEY: str(FORMAT_VERSION)})
        rows = 0
        # Ids and amounts seldom repeat, and trying a dictionary on them is slow.
        repeating = [
            field.name
            for field in schema
            if not field.name.endswith(("payment_id", "claim_id", "cents"))
            and field.type != pa.float64()
        ]
        with (
            self.writing(name, large=True) as stream,
            pq.ParquetWriter(
                stream, schema, use_dictionary=repeating, write_statistics=False
            ) as writer,
        ):
            for batch in batches:
                writer.write_batch(batch)
                rows += batch.num_rows
        return rows

    def write_table(self, name: str, table: pa.Table) -> None:
        self.write_batches(name, table.schema, table.combine_chunks().to_batches())

    def read_table(self, name: str, **options: Any) -> pa.Table:
        """A Parquet file, or a folder of them."""
        options.setdefault("partitioning", None)
        with self.naming_failures("read", name):
            table = pq.read_table(self.path(name), filesystem=self.filesystem, **options)
        return self._versioned(table, name)

    def read_file(self, name: str) -> pa.Table:
        """One whole Parquet file. For a small one this is far quicker than `read_table`."""
        with (
            self.naming_failures("read", name),
            self.filesystem.open_input_file(self.path(name)) as file,
        ):
            return self._versioned(pq.ParquetFile(file).read(use_threads=False), name)

    def read_parts(self) -> pa.Table:
        """The folder's own Parquet files."""
        parts = [self.read_file(name) for name in self.names() if not name.startswith(("_", "."))]
        if not parts:
            raise ReservingError(f"{self} is empty: run the close again")
        return pa.concat_tables(parts)

    def read_batches(self, rows: int) -> Iterator[pa.RecordBatch]:
        """The same, at most so many rows at a time."""
        parts = [name for name in self.names() if not name.startswith(("_", "."))]
        if not parts:
            raise ReservingError(f"{self} is empty: run the close again")
        for name in parts:
            with (
                self.naming_failures("read", name),
                self.filesystem.open_input_file(self.path(name)) as file,
            ):
                yield from pq.ParquetFile(file).iter_batches(rows, use_threads=False)

    def _versioned(self, table: pa.Table, name: str) -> pa.Table:
        version = (table.schema.metadata or {}).get(_VERSION_KEY, FORMAT_VERSION)
        check_version(int(version), str(self / name))
        return table.replace_schema_metadata()

    def write_json(self, name: str, value: Any) -> None:
        with self.writing(name) as stream:
            stream.write(json.dumps(value, default=str, indent=1).encode())

    def read_bytes(self, name: str) -> bytes:
        with (
            self.naming_failures("read", name),
            self.filesystem.open_input_stream(self.path(name), compression=None) as stream,
        ):
            return stream.read()

    def read_json(self, name: str) -> Any:
        with self.naming_failures("read", name):
            return json.loads(self.filesystem.open_input_stream(self.path(name)).read())
