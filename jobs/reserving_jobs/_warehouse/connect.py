"""Opens the database that a URL names."""

import re
from contextlib import closing

from reserving_jobs._config import Config
from reserving_jobs._config.secrets import resolve_url
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

_DUCKDB = "duckdb:///"
_POSTGRES = re.compile(r"postgres(ql)?(\+\w+)?://")


def foreign_source_url(config: Config) -> str | None:
    """The source's URL, if it is neither DuckDB's nor PostgreSQL's."""
    url = config.warehouse.source_url and resolve_url(config.warehouse.source_url)
    if not url or url.startswith("duckdb") or _POSTGRES.match(url):
        return None
    return url


def connect(
    config: Config, *, writing: bool = False, source: bool = False, create: bool = False
) -> closing[Database]:
    """The warehouse, or with `source` the database that holds the payments."""
    settings = config.warehouse
    key = "source_url" if source and settings.source_url else "url"
    url = resolve_url(getattr(settings, key))
    wait = settings.lock_wait_seconds
    if url.startswith(_DUCKDB):
        from reserving_jobs._warehouse.duckdb import DuckDB

        path = config.resolve(url.removeprefix(_DUCKDB))
        # A warehouse that only receives results starts empty.
        create = create or (key == "url" and not config.warehouse_holds_data)
        return closing(DuckDB(path, writing=writing, wait=wait, create=create))
    if _POSTGRES.match(url):
        from reserving_jobs._warehouse.postgres import Postgres

        return closing(Postgres(url, wait=wait))
    raise ReservingError(f"warehouse.{key} must start with {_DUCKDB}, postgresql:// or airflow://")
