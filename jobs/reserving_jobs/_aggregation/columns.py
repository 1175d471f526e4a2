"""Finds our columns among a source's, and makes of them what the query selects from."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import date

import pyarrow as pa

from reserving_jobs._aggregation.query.case_reserves import CaseReserves
from reserving_jobs._aggregation.query.dialects import DIALECTS, Dialect, Sql, select, verbatim
from reserving_jobs._aggregation.query.keys import Keys
from reserving_jobs._aggregation.query.loss_run import open_loss_run
from reserving_jobs._aggregation.query.payments import Payments
from reserving_jobs._aggregation.query.rows import SAMPLE_ROWS, Scope
from reserving_jobs._aggregation.query.types import Types
from reserving_jobs._config import Config
from reserving_jobs._storage.files import SourceColumn
from reserving_jobs._warehouse.relations import Frames, Relation, Snapshot, snapshot
from reserving_lib import ReservingError
from reserving_lib._internal import claim_features, some

log = logging.getLogger("reserving")
Columns = Mapping[str, SourceColumn]
_OF_PAYMENTS = ("payment_id", "claim_id", "line", "accident_date", "payment_date", "amount")
_OF_CASE_RESERVES = ("claim_id", "line", "accident_date", "reserve_date", "case_reserve")
_DATE_KINDS = ("date", "timestamp", "instant", "text")


def _matched(
    relation: Relation,
    mapping: Mapping[str, str | None],
    required: Sequence[str],
    setting: str = "",
    *,
    any_type: bool = False,
) -> dict[str, SourceColumn]:
    """The source's column for each of our names that it has, in any letter case."""
    columns = relation.columns
    matched = {}
    for name, mapped in mapping.items():
        wanted = mapped or name
        exact = [column for column in columns if column.name == wanted]
        matches = exact or [column for column in columns if column.name.lower() == wanted.lower()]
        if matches:
            matched[name] = matches[0]
        elif mapped or name in required:
            cure = f"Name the right one as {setting}.{name}" if setting else "Rename it in a query"
            names = some(relation.names or [column.name for column in columns], 30)
            raise ReservingError(f"the source has no column {wanted!r}; it has {names}. {cure}")
    for name, column in matched.items():
        if name.endswith("_date") and column.kind not in _DATE_KINDS and not any_type:
            kind = relation.schema.field(column.name).type
            raise ReservingError(f"the column {column.name!r} holds {kind}, not dates")
    return matched


def open_payments(sources: Snapshot, config: Config) -> Relation:
    if config.warehouse.payment_rows == "snapshots":
        return open_loss_run(sources, config)
    names = {ours: theirs or ours for ours, theirs in asdict(config.warehouse.columns).items()}
    wanted = [*names.values(), *config.source_columns]
    return sources.relation(config.warehouse.payments, wanted, [names["amount"]])


def open_any_payments(sources: Snapshot, config: Config, frames: Frames) -> Relation:
    """For portfolios of triangles, which need none. Any that exist are read for the checks."""
    try:
        # A failed query ends a server's transaction, so the trial has its own.
        with snapshot(config, frames) as trial:
            payment_columns(open_payments(trial, config), config)
    except ReservingError as error:
        log.debug("no payments are read: %s", error)
        names = (theirs or ours for ours, theirs in asdict(config.warehouse.columns).items())
        schema = pa.schema(dict.fromkeys([*names, *config.source_columns], pa.string()))
        return sources.in_memory(schema.empty_table())
    return open_payments(sources, config)


def open_case_reserves(sources: Snapshot, config: Config) -> Relation:
    assert config.warehouse.case_reserves is not None
    wanted = [*_OF_CASE_RESERVES, "currency", *Keys.of(config).origin_dates, *config.source_columns]
    return sources.relation(config.warehouse.case_reserves, wanted, ["case_reserve"])


def payment_columns(relation: Relation, config: Config) -> Columns:
    mapping = asdict(config.warehouse.columns)
    keys = Keys.of(config)
    renamed = dict(mapping)
    if not mapping["closed_date"] and not _reads_closed_date(relation, config):
        del mapping["closed_date"]
    if "inception_date" not in keys.origin_dates:
        del mapping["inception_date"]
    if not mapping["ceded_amount"] and not _holds_numbers(relation, "ceded_amount"):
        del mapping["ceded_amount"]
    columns = _matched(relation, mapping, [*_OF_PAYMENTS, *keys.origin_dates], "warehouse.columns")
    for theirs, setting in config.source_columns.items():
        wanted = renamed.get(theirs) or theirs
        if not (column := _matched(relation, {wanted: None}, (), any_type=True)):
            names = some(relation.names or [present.name for present in relation.columns], 30)
            raise ReservingError(f"{setting}: the source has no column {wanted!r}; it has {names}")
        columns[keys.extra[theirs]] = column[wanted]
    return columns


def _holds_numbers(relation: Relation, name: str) -> bool:
    named = (column for column in relation.columns if column.name.lower() == name)
    return all(column.kind not in ("date", "timestamp", "instant", "other") for column in named)


def _reads_closed_date(relation: Relation, config: Config) -> bool:
    """A column that only happens to have this name must neither stop a close nor slow it."""
    named = (column for column in relation.columns if column.name.lower() == "closed_date")
    wanted = any(
        portfolio.follows_claims or claim_features(portfolio) is not None
        for portfolio in config.portfolios.values()
    )
    return wanted and all(column.kind in _DATE_KINDS for column in named)


def case_columns(relation: Relation, config: Config) -> Columns:
    """The columns of the case reserves, with those that portfolios name if the source has them."""
    keys = Keys.of(config)
    required = [*_OF_CASE_RESERVES, *keys.origin_dates]
    columns = _matched(relation, dict.fromkeys([*required, "currency"]), required)
    further = _matched(relation, dict.fromkeys(keys.extra), (), any_type=True)
    columns |= {keys.extra[theirs]: column for theirs, column in further.items()}
    return columns | {"amount": columns["case_reserve"]}


def dialect_of(relation: Relation) -> Dialect:
    return DIALECTS[relation.database.dialect]


def payments_in(relation: Relation, config: Config, days: Sequence[date]) -> Payments:
    types = Types(dialect_of(relation), config.warehouse.time_zone)
    columns = payment_columns(relation, config)
    return Payments(verbatim(relation.sql), columns, types, scope(config, days))


def case_reserves_in(relation: Relation, config: Config, days: Sequence[date]) -> CaseReserves:
    types = Types(dialect_of(relation), config.warehouse.time_zone)
    kind = config.warehouse.case_reserve_rows or "levels"
    columns = case_columns(relation, config)
    return CaseReserves(verbatim(relation.sql), columns, types, scope(config, days), kind)


def scope(config: Config, days: Sequence[date]) -> Scope:
    quarantine = config.checks.quarantine
    most_faulty = max(SAMPLE_ROWS, quarantine.most_rows if quarantine else 0)
    earliest = config.warehouse.earliest_accident_date
    return Scope(min(days), max(days), earliest, most_faulty, Keys.of(config))


def query(relation: Relation, tree: Sql) -> pa.Table:
    return relation.database.query(dialect_of(relation).render(tree))


def query_by_claim(relation: Relation, tree: Sql) -> pa.Table:
    """For a query that puts each claim's rows in order."""
    return relation.database.sorting_query(dialect_of(relation).render(tree))


def small_table(
    relation: Relation, schema: pa.Schema, required: Sequence[str], time_zone: str = "UTC"
) -> pa.Table:
    """A whole table of text, dates and floats, with nulls in a column that it lacks."""
    matched = _matched(relation, dict.fromkeys(schema.names), required)
    types = Types(dialect_of(relation), time_zone)
    readers = {pa.string(): types.text, pa.date32(): types.date, pa.float64(): types.number}
    columns = {field.name: readers[field.type](matched.get(field.name)) for field in schema}
    # A value that is no number fails the cast, and that is the user's to mend.
    with relation.database.users_sql():
        return query(relation, select(verbatim(relation.sql), **columns)).cast(schema)
