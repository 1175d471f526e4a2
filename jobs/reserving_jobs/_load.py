"""Puts a user's file into a table of the embedded warehouse, whole or not at all."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database, qualified, quote
from reserving_jobs._warehouse.duckdb import DuckDB
from reserving_lib import Dialect, ReservingError
from reserving_lib._errors import some
from reserving_lib._files import exposure
from reserving_lib._files.dialect import check_roles
from reserving_lib._files.sheet import Column, Sheet, has_role, names_a_total, open_sheet
from reserving_lib._files.values import Dates, Numbers

log = logging.getLogger("reserving")
_NUMBER = "DECIMAL(24, 8)"
_ALIASES: Mapping[str, Sequence[str]] = {
    **exposure.ROLES,
    "payment_id": ("transactionid", "paymentno", "paymentnumber"),
    "claim_id": ("claim", "claimno", "claimnumber"),
    "accident_date": ("lossdate", "dateofloss", "occurrencedate"),
    "payment_date": ("paiddate", "datepaid", "transactiondate"),
    "booked_date": ("bookingdate", "postingdate"),
    "report_date": ("reporteddate", "notificationdate"),
    "reserve_date": ("valuationdate", "asofdate", "snapshotdate"),
    "case_reserve": ("reserve", "outstanding", "caseestimate"),
    "amount": ("paid", "paidamount", "paymentamount"),
}


@dataclass(frozen=True)
class Target:
    """key: the columns that identify a row. A name that ends in `_date` holds dates."""

    key: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...]
    numbers: tuple[str, ...]
    names: Mapping[str, str | None] = field(default_factory=dict)

    def kind(self, role: str) -> str:
        return _NUMBER if role in self.numbers else "DATE" if role.endswith("_date") else "TEXT"

    def name(self, role: str) -> str:
        return self.names.get(role) or role


TARGETS = {
    "payments": Target(
        ("payment_id",),
        ("claim_id", "line", "accident_date", "payment_date", "amount"),
        ("booked_date", "report_date", "currency"),
        ("amount",),
    ),
    "case_reserves": Target(
        ("line", "claim_id", "reserve_date"),
        ("accident_date", "case_reserve"),
        ("currency",),
        ("case_reserve",),
    ),
    "exposure": Target(("line", "origin"), (), (*exposure.MEASURES,), (*exposure.MEASURES,)),
}


def load(config: Config, path: str, into: str, dialect: Dialect, *, replacing: bool) -> None:
    """Rows that the table already holds are passed over, so a file may be loaded twice."""
    target, table = TARGETS[into], getattr(config.warehouse, into)
    if not isinstance(table, str):
        raise ReservingError(f"load needs warehouse.{into} to be the name of a table")
    if into == "payments":
        target = replace(target, names=asdict(config.warehouse.columns))
    sheet, roles = _open(path, target, dialect)
    numbers, dates = Numbers(sheet, dialect), Dates(dialect)
    for columns in _chunks(sheet, roles, target):
        for role, column in columns.items():
            if target.kind(role) != "TEXT":
                (dates if target.kind(role) == "DATE" else numbers).see(column)
    zone = ZoneInfo(config.warehouse.time_zone)
    opened = connect(config, writing=True, source=True, create=True)
    with opened as database, database.transaction(writing=True):
        if not isinstance(database, DuckDB):
            raise ReservingError("load fills the embedded warehouse; use COPY for PostgreSQL")
        declared = ", ".join(f"{quote(target.name(r))} {target.kind(r)}" for r in roles)
        database.execute(f"CREATE TEMP TABLE incoming (file_row BIGINT, {declared})")
        for columns in _chunks(sheet, roles, target):
            arrays = {"file_row": pa.array(next(iter(columns.values())).rows)}
            for role, column in columns.items():
                kind = target.kind(role)
                values = (
                    numbers.exact(column)
                    if kind == _NUMBER
                    else _read(column, dates if kind == "DATE" else None, zone)
                )
                if values.null_count and role not in target.optional:
                    raise column.error(values.to_pylist().index(None), "is empty")
                arrays[target.name(role)] = values
            database.insert("temp", "incoming", pa.table(arrays))
        _merge(database, sheet.source, qualified(table), target, list(roles), replacing)


def _open(path: str, target: Target, dialect: Dialect) -> tuple[Sheet, dict[str, int]]:
    aliases = {
        role: (target.name(role), *_ALIASES.get(role, ()))
        for role in (*target.key, *target.required, *target.optional)
    }
    check_roles(dialect, aliases)

    def is_header(cells: Sequence[str]) -> bool:
        return sum(has_role(cells, role, aliases[role], dialect) for role in aliases) > 1

    sheet = open_sheet(path, dialect, is_header)
    roles = sheet.find(aliases, dialect)
    for role in (*target.key, *target.required):
        if role not in roles:
            raise sheet.lacks(f"column {role!r}", role)
    if roles.keys().isdisjoint(target.numbers):
        raise sheet.lacks(f"column {' or '.join(target.numbers)}", target.numbers[0])
    if unread := [name for n, name in enumerate(sheet.header) if name and n not in roles.values()]:
        log.warning("not loaded: the columns %s; --column maps one", some(map(repr, unread), 12))
    for remark in sheet.remarks:
        log.info("%s", remark)
    return sheet, {role: roles[role] for role in aliases if role in roles}


def _chunks(sheet: Sheet, roles: Mapping[str, int], target: Target) -> Iterator[dict[str, Column]]:
    """Without totals and footnotes: rows with at most one label, and that one no ordinary key."""
    for chunk in sheet.chunks():
        labels = [chunk[n] for role, n in roles.items() if role not in target.numbers]
        filled = np.sum([column.where(bool) for column in labels], axis=0)
        keep = filled > 1
        if not keep.all():
            total = np.any([column.where(names_a_total) for column in (chunk[0], *labels)], axis=0)
            amounts = [chunk[n].where(bool) for role, n in roles.items() if role in target.numbers]
            words = chunk[0].where(lambda text: " " in text) & ~np.any(amounts, axis=0)
            last = np.arange(len(keep)) == len(keep) - 1
            keep |= ~(total | words | (last & (filled == 0)))
        yield {role: chunk[n].take(keep) for role, n in roles.items()}


def _read(column: Column, dates: Dates | None, zone: ZoneInfo) -> pa.Array:
    """Text, or with `dates` dates. An instant falls on its date in the configured zone."""
    kind = column.values.type
    if pa.types.is_timestamp(kind) and kind.tz:
        column = replace(column, values=column.values.cast(pa.timestamp(kind.unit, zone.key)))
    texts, codes = column.distinct()
    if dates is None:
        return pa.array([text or None for text in texts], pa.string()).take(codes)
    days: list[date | None] = []
    for code, text in enumerate(texts):
        day = dates.read(text)
        try:
            if re.search(r":\d\d(\.\d+)?([zZ]|[+-]\d\d:?\d\d)$", text):
                day = datetime.fromisoformat(text.upper()).astimezone(zone).date()
        except ValueError:
            day = None
        if day is None and text.casefold() not in ("", "null", "na", "n/a", "\\n"):
            raise column.error(int(np.argmax(codes == code)), "is not a date")
        days.append(day)
    return pa.array(days, pa.date32()).take(codes)


def _merge(
    database: Database, source: str, table: str, target: Target, roles: list[str], replacing: bool
) -> None:
    def listed(names: Sequence[str], prefix: str = "") -> str:
        return ", ".join(prefix + quote(target.name(role)) for role in names)

    key, every = listed(target.key), listed(roles)
    (count,) = database.rows("SELECT count(*) AS n FROM incoming")
    if not count["n"]:
        raise ReservingError(f"{source} has a header and no rows")
    for twice in database.rows(
        f"SELECT min(file_row) AS one, max(file_row) AS other FROM incoming GROUP BY {key} "
        "HAVING count(*) > 1 ORDER BY 1 LIMIT 1"
    ):
        raise ReservingError(
            f"{source}: the rows {twice['one']} and {twice['other']} have the same "
            f"{' and '.join(target.key)}"
        )
    create = "CREATE OR REPLACE TABLE" if replacing else "CREATE TABLE IF NOT EXISTS"
    database.execute(f"{create} {table} AS SELECT {every} FROM incoming LIMIT 0")
    for role in roles:
        column = f"{quote(target.name(role))} {target.kind(role)}"
        database.execute(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {column}")

    def same(names: Sequence[str]) -> str:
        return " AND ".join(
            f"CAST(held.{(name := quote(target.name(role)))} AS {target.kind(role)}) "
            f"IS NOT DISTINCT FROM incoming.{name}"
            for role in names
        )

    new = f"FROM incoming ANTI JOIN {table} held ON {same(roles)}"
    changed = f"(SELECT incoming.* {new}) incoming SEMI JOIN {table} held ON {same(target.key)}"
    if row := database.rows(f"SELECT min(file_row) AS n FROM {changed}")[0]["n"]:
        raise ReservingError(
            f"{source}, row {row}: {table} holds this {' and '.join(target.key)} with other "
            "values. Nothing was loaded; --replace replaces the whole table"
        )
    (added,) = database.rows(f"SELECT count(*) AS n {new}")
    database.execute(f"INSERT INTO {table} ({every}) SELECT {listed(roles, 'incoming.')} {new}")
    if row := database.rows(f"SELECT min(file_row) AS n {new}")[0]["n"]:
        raise ReservingError(
            f"{source}, row {row}: the column types of {table} would change a value. "
            "Nothing was loaded"
        )
    log.info(
        "loaded %s rows into %s; %s were there already",
        f"{added['n']:,}",
        table,
        f"{count['n'] - added['n']:,}",
    )
