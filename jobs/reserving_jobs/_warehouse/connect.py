"""Opens the database that a URL names."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from reserving_jobs._config import Config
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_lib import ReservingError

_DUCKDB = "duckdb:///"


@contextmanager
def connect(config: Config, *, writing: bool = False) -> Iterator[Database]:
    url = config.warehouse.url
    if not url.startswith(_DUCKDB):
        raise ReservingError(f"warehouse.url must start with {_DUCKDB}")
    path = config.resolve(url.removeprefix(_DUCKDB))
    with closing(
        DuckDB(path, writing=writing, wait=config.warehouse.lock_wait_seconds)
    ) as database:
        yield database


def embedded(config: Config, *, create: bool) -> DuckDB:
    path = config.resolve(config.warehouse.url.removeprefix(_DUCKDB))
    return DuckDB(path, writing=True, wait=config.warehouse.lock_wait_seconds, create=create)
