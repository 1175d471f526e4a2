"""Opens the database that a URL names."""

import re
from contextlib import closing

from reserving_jobs._config import Config
from reserving_jobs._config.secrets import resolve_url
from reserving_jobs._warehouse.database import Database
from reserving_lib import ReservingError

_DUCKDB = "duckdb:///"


def connect(
    config: Config, *, writing: bool = False, source: bool = False, create: bool = False
) -> closing[Database]:
    """The warehouse, or with `source` the database that holds the payments."""
    settings = config.warehouse
    key = "source_url" if source and settings.source_url else "url"
    url, wait = resolve_url(getattr(settings, key)), settings.lock_wait_seconds
    if url.startswith(_DUCKDB):
        from reserving_jobs._warehouse.duckdb import DuckDB

        path = config.resolve(url.removeprefix(_DUCKDB))
        # A warehouse that only receives results starts empty.
        create = create or (key == "url" and not settings.holds_payments)
        return closing(DuckDB(path, writing=writing, wait=wait, create=create))
    if re.match(r"postgres(ql)?(\+\w+)?://", url):
        from reserving_jobs._warehouse.postgres import Postgres

        return closing(Postgres(url, wait=wait))
    raise ReservingError(f"warehouse.{key} must start with {_DUCKDB}, postgresql:// or airflow://")
