"""Puts a user's file into a table of the embedded warehouse, whole or not at all."""

import logging
from dataclasses import asdict, dataclass, replace

from reserving_jobs._config import Config
from reserving_jobs._warehouse import loading
from reserving_jobs._warehouse.connect import connect, foreign_source_url
from reserving_jobs._warehouse.database import Database, qualified
from reserving_lib import Dialect, Field, ReservingError, read_records
from reserving_lib._internal import some

log = logging.getLogger("reserving")
_ONLY_EMBEDDED = "load fills the embedded warehouse; use your database's own loader, such as COPY"
_TYPES = {"text": "TEXT", "date": "DATE", "number": "DECIMAL(24, 8)"}


@dataclass(frozen=True)
class Target:
    """A table's fields, and as `key` the roles that identify a row."""

    key: tuple[str, ...]
    fields: tuple[Field, ...]


_CURRENCY = Field("currency", required=False)
_ACCIDENT = Field("accident_date", "date")
_ORIGIN_DATES = (
    Field("report_date", "date", required=False),
    Field("inception_date", "date", required=False),
)
TARGETS = {
    "payments": Target(
        ("payment_id",),
        (
            *map(Field, ("payment_id", "claim_id", "line")),
            _ACCIDENT,
            Field("payment_date", "date"),
            Field("amount", "number"),
            Field("booked_date", "date", required=False),
            *_ORIGIN_DATES,
            Field("closed_date", "date", required=False),
            Field("ceded_amount", "number", required=False),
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
            *_ORIGIN_DATES,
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


def load(config: Config, path: str, into: str, dialect: Dialect, mode: loading.Mode) -> None:
    """Rows that the table already holds are passed over, so a file may be loaded twice."""
    target = TARGETS[into]
    table = getattr(config.warehouse, into)
    if not isinstance(table, str):
        raise ReservingError(f"load needs warehouse.{into} to be the name of a table")
    if foreign_source_url(config):
        raise ReservingError(_ONLY_EMBEDDED)
    renamed = asdict(config.warehouse.columns) if into == "payments" else {}
    names = {field.role: renamed.get(field.role) or field.role for field in target.fields}
    fields = [replace(field, name=names[field.role]) for field in target.fields]
    zone = config.warehouse.time_zone
    records = read_records(path, fields, time_zone=zone, dialect=dialect, keep_others=True)
    further = [role for role in records.roles if role not in names]
    if further:
        log.info("kept as text: the columns %s; --column maps one", some(map(repr, further), 12))
    if records.unread:
        unread = some(map(repr, records.unread), 12)
        log.warning("not loaded, since their names are taken: the columns %s", unread)
    for remark in records.remarks:
        log.info("%s", remark)

    kinds = {field.role: _TYPES[field.kind] for field in fields if field.role in records.roles}
    kinds |= dict.fromkeys(further, "TEXT")
    # The configuration may name one column of the table for two roles.
    roles = {names.get(role, role): role for role in kinds}
    staged = loading.Staged(
        records.source,
        {column: kinds[role] for column, role in roles.items()},
        [names[role] for role in target.key],
        further,
    )
    batches = (
        batch.select(["file_row", *roles.values()]).rename_columns(["file_row", *roles])
        for batch in records.batches()
    )
    opened = connect(config, writing=True, source=True, create=True)
    with opened as database, database.transaction(writing=True):
        if database.dialect != "duckdb":
            raise ReservingError(_ONLY_EMBEDDED)
        if not loading.stage(database, staged, batches):
            raise ReservingError(f"{records.source} has a header and no rows")
        if into == "case_reserves":
            _one_row_a_day(database, staged, config.warehouse.case_reserve_rows)
        done = loading.merge(database, staged, table, mode)
    corrected = f"; {done.changed:,} were updated" if done.changed else ""
    message = "loaded %s rows into %s; %s were there already%s"
    log.info(message, f"{done.added:,}", qualified(table), f"{done.unchanged:,}", corrected)


def _one_row_a_day(database: Database, staged: loading.Staged, kind: str | None) -> None:
    """The table has no order, so the file's order must be applied before it is lost."""
    if kind == "levels" and (count := loading.keep_last(database, staged)):
        log.info("%s levels give way to a later one of the same claim and day", f"{count:,}")
    if kind == "movements" and (count := loading.add_up(database, staged, "case_reserve")):
        log.info("%s movements are added to another of the same claim and day", f"{count:,}")
