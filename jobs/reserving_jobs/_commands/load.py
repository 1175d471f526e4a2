"""Puts a user's file into a table of the embedded warehouse, whole or not at all."""

import logging
from dataclasses import asdict, dataclass, replace

from reserving_jobs._base.text import some
from reserving_jobs._config import Config
from reserving_jobs._warehouse import loading
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import qualified
from reserving_lib import Dialect, Field, ReservingError, read_records

log = logging.getLogger("reserving")
_TYPES = {"text": "TEXT", "date": "DATE", "number": "DECIMAL(24, 8)"}


@dataclass(frozen=True)
class Target:
    """key: the roles that identify a row."""

    key: tuple[str, ...]
    fields: tuple[Field, ...]


_CURRENCY, _ACCIDENT = Field("currency", required=False), Field("accident_date", "date")
TARGETS = {
    "payments": Target(
        ("payment_id",),
        (
            *map(Field, ("payment_id", "claim_id", "line")),
            _ACCIDENT,
            Field("payment_date", "date"),
            Field("amount", "number"),
            Field("booked_date", "date", required=False),
            Field("report_date", "date", required=False),
            _CURRENCY,
        ),
    ),
    "case_reserves": Target(
        ("line", "claim_id", "reserve_date"),
        (
            *map(Field, ("line", "claim_id")),
            Field("reserve_date", "date"),
            _ACCIDENT,
            Field("case_reserve", "number"),
            _CURRENCY,
        ),
    ),
    "exposure": Target(
        ("line", "origin"),
        (
            *map(Field, ("line", "origin")),
            Field("volume", "number", required=False),
            Field("prior_ultimate", "number", required=False),
        ),
    ),
}


def load(config: Config, path: str, into: str, dialect: Dialect, *, replacing: bool) -> None:
    """Rows that the table already holds are passed over, so a file may be loaded twice."""
    target, table = TARGETS[into], getattr(config.warehouse, into)
    if not isinstance(table, str):
        raise ReservingError(f"load needs warehouse.{into} to be the name of a table")
    renamed = asdict(config.warehouse.columns) if into == "payments" else {}
    names = {field.role: renamed.get(field.role) or field.role for field in target.fields}
    fields = [replace(field, name=names[field.role]) for field in target.fields]
    records = read_records(path, fields, time_zone=config.warehouse.time_zone, dialect=dialect)
    if records.unread:
        unread = some(map(repr, records.unread), 12)
        log.warning("not loaded: the columns %s; --column maps one", unread)
    for remark in records.remarks:
        log.info("%s", remark)

    kinds = {names[f.role]: _TYPES[f.kind] for f in fields if f.role in records.roles}
    batches = (batch.rename_columns(["file_row", *kinds]) for batch in records.batches())
    opened = connect(config, writing=True, source=True, create=True)
    with opened as database, database.transaction(writing=True):
        if database.dialect != "duckdb":
            raise ReservingError("load fills the embedded warehouse; use COPY for PostgreSQL")
        if not (count := loading.stage(database, kinds, batches)):
            raise ReservingError(f"{records.source} has a header and no rows")
        key = [names[role] for role in target.key]
        added = loading.merge(database, records.source, table, kinds, key, replacing=replacing)
    message = "loaded %s rows into %s; %s were there already"
    log.info(message, f"{added:,}", qualified(table), f"{count - added:,}")
