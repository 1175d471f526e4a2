"""Table formats on top of Parquet. Their folders also hold files that are no longer in force."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import pyarrow as pa

from reserving_jobs._base.errors import TransientError
from reserving_jobs._config.secrets import scrub
from reserving_jobs._storage.folder import Folder
from reserving_jobs._warehouse.database import quote
from reserving_lib import ReservingError

# How far above a folder a table's root is looked for: partitions are seldom nested deeper.
_MOST_LEVELS_UP = 5


def _format_of(folder: Folder) -> str | None:
    if folder.exists("_delta_log"):
        return "Delta"
    if folder.exists(".hoodie"):
        return "Hudi"
    metadata = folder / "metadata"
    if metadata.is_folder() and any(".metadata.json" in name for name in metadata.names()):
        return "Iceberg"
    return None


def is_delta(folder: Folder) -> bool:
    """Whether the folder is a Delta table. Refuses the other formats, and a part of any table."""
    with folder.naming_failures("read", ""):
        for level, place in enumerate(_and_above(folder)):
            kind = _format_of(place)
            if kind == "Delta" and level == 0:
                return True
            if kind == "Delta":
                raise ReservingError(
                    f"{folder} is a part of the Delta table {place}, and may hold deleted "
                    "rows; name the table's own folder"
                )
            if kind:
                raise ReservingError(
                    f"{place} is a table of Apache {kind}, whose folder may hold deleted "
                    "rows; export it as plain Parquet, or read it through warehouse.source_url"
                )
    return False


def _and_above(folder: Folder) -> Iterator[Folder]:
    """The folder, and those above it for as long as it may be a partition or a data folder."""
    if not folder.is_folder():
        return
    yield folder
    for _ in range(_MOST_LEVELS_UP):
        if "=" not in folder.name and folder.name != "data":
            return
        folder = folder.parent
        yield folder


class DeltaSource:
    """One version of a Delta table, with its deletion vectors and renamed columns applied."""

    def __init__(self, folder: Folder) -> None:
        from deltalake import DeltaTable

        self._folder = folder
        with self._naming_failures():
            self._table = DeltaTable(_address(folder), storage_options=_options(folder))
        fields = json.loads(self._table.schema().to_json())["fields"]
        self.names: list[str] = [field["name"] for field in fields]

    def batches(self, wanted: Collection[str]) -> Iterator[pa.RecordBatch]:
        """The wanted columns, in at least one batch, so that an empty table has a schema."""
        from deltalake import QueryBuilder

        names = [name for name in self.names if name.lower() in wanted] or self.names[:1]
        query = f"SELECT {', '.join(map(quote, names))} FROM claims"
        with self._naming_failures():
            result = QueryBuilder().register("claims", self._table).execute(query)
            reader = pa.RecordBatchReader.from_stream(result)
            yield pa.RecordBatch.from_pylist([], reader.schema)
            yield from reader

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        from deltalake.exceptions import DeltaError

        message = f"cannot read the Delta table {self._folder}"
        try:
            yield
        except (DeltaError, pa.ArrowException, FileNotFoundError) as error:
            raise ReservingError(f"{message}: {scrub(str(error), self._folder.uri)}") from error
        except OSError as error:
            raise TransientError(f"{message}: {scrub(str(error), self._folder.uri)}") from error


def _address(folder: Folder) -> str:
    return folder.path() if folder.is_local else folder.spark_uri


def _options(folder: Folder) -> dict[str, str]:
    """Arrow's settings in the URI's query, in the words of the package deltalake."""
    if folder.is_local:
        return {}
    given = dict(parse_qsl(urlsplit(folder.uri).query))
    scheme = given.pop("scheme", "https")
    options = {}
    if "endpoint_override" in given:
        endpoint = given.pop("endpoint_override")
        options["endpoint"] = endpoint if "://" in endpoint else f"{scheme}://{endpoint}"
        options["allow_http"] = str(options["endpoint"].startswith("http:")).lower()
    if "region" in given:
        options["region"] = given.pop("region")
    if given:
        raise ReservingError(f"a Delta table's URI takes no {', '.join(given)}")
    return options
