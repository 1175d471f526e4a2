"""The SQL that reads the user's payments under our column names and types."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import pyarrow as pa

from reserving_jobs._config import Config
from reserving_jobs._warehouse.database import Database, literal, quote
from reserving_jobs._warehouse.relations import Relation
from reserving_lib import ReservingError
from reserving_lib._errors import some

REQUIRED = ("payment_id", "claim_id", "line", "accident_date", "payment_date", "amount")
# Beyond this many cents, a sum over many payments could overflow 64 bits.
_LARGEST_CENTS = 10**16


def match_columns(
    schema: pa.Schema,
    mapping: Mapping[str, str | None],
    required: Sequence[str],
    setting: str | None,
) -> dict[str, pa.Field]:
    """The source's field for each of our names that it has, in any letter case."""
    found = {}
    for name, mapped in mapping.items():
        wanted = mapped or name
        fields = [f for f in schema if f.name == wanted] or [
            f for f in schema if f.name.lower() == wanted.lower()
        ]
        if fields:
            found[name] = fields[0]
        elif mapped or name in required:
            raise ReservingError(
                f"the source has no column {wanted!r}; it has {some(schema.names, 30)}. "
                + (f"Name the right one as {setting}.{name}" if setting else "Rename it in a query")
            )
    return found


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def check_types(fields: Mapping[str, pa.Field]) -> None:
    for name, field in fields.items():
        kind = field.type
        if name.endswith("_date") and not (
            pa.types.is_date(kind) or pa.types.is_timestamp(kind) or is_text(kind)
        ):
            raise ReservingError(f"the column {field.name!r} holds {kind}, not dates")


@dataclass(frozen=True)
class Payments:
    """`sql` gives the columns of `schema`, and `rounded`: 1 for a fraction of a cent."""

    sql: str
    schema: pa.Schema
    fields: Mapping[str, pa.Field]

    @classmethod
    def of(cls, relation: Relation, config: Config) -> "Payments":
        settings, database, schema = config.warehouse, relation.database, relation.schema
        fields = match_columns(schema, asdict(settings.columns), REQUIRED, "warehouse.columns")
        check_types(fields)
        columns: dict[str, tuple[str, pa.DataType]] = {}
        for name in asdict(settings.columns):
            field = fields.get(name)
            column = "NULL" if field is None else quote(field.name)
            if name.endswith("_date"):
                columns[name] = date_sql(database, field, settings.time_zone), pa.date32()
            elif (
                name.endswith("_id")
                and field is not None
                and pa.types.is_signed_integer(field.type)
            ):
                columns[name] = f"CAST({column} AS BIGINT)", pa.int64()
            elif name != "amount":
                columns[name] = f"CAST({column} AS TEXT)", pa.string()
        exact = database.as_hundredths(quote(fields["amount"].name), fields["amount"].type)
        cents = whole_cents(exact)
        columns["cents"] = cents, pa.int64()
        selected = ", ".join(f"{sql} AS {name}" for name, (sql, _) in columns.items())
        rounded = f"CASE WHEN {exact} <> {cents} THEN 1 ELSE 0 END AS rounded"
        return cls(
            f"SELECT {selected}, {rounded} FROM {relation.sql} AS source",
            pa.schema({name: kind for name, (_, kind) in columns.items()}),
            fields,
        )


def whole_cents(exact: str) -> str:
    return f"CASE WHEN abs({exact}) < {_LARGEST_CENTS} THEN CAST({exact} AS BIGINT) END"


def small_table(relation: Relation, schema: pa.Schema, required: Sequence[str]) -> pa.Table:
    """A whole table in these columns and types, with nulls in a column that it lacks."""
    fields = match_columns(relation.schema, dict.fromkeys(schema.names), required, None)
    selected = (
        f"CAST({quote(fields[field.name].name) if field.name in fields else 'NULL'} AS "
        f"{'TEXT' if is_text(field.type) else 'DOUBLE PRECISION'}) AS {quote(field.name)}"
        for field in schema
    )
    sql = f"SELECT {', '.join(selected)} FROM {relation.sql} AS source"
    return relation.database.query(sql).cast(schema)


def date_sql(database: Database, field: pa.Field | None, time_zone: str) -> str:
    """An instant falls on its date in the configured zone, whatever the connection's is."""
    if field is None:
        return "CAST(NULL AS DATE)"
    column = quote(field.name)
    if pa.types.is_timestamp(field.type) and field.type.tz:
        column = f"({column} AT TIME ZONE {literal(time_zone)})"
    return database.as_date(column, field.type)
