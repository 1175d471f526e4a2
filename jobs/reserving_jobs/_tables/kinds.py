"""What a table is, and the columns that many share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Literal

import pyarrow as pa

Kind = Literal["TEXT", "DATE", "TIMESTAMP", "BIGINT", "DOUBLE PRECISION", "BOOLEAN"]
ARROW_TYPES: dict[Kind, pa.DataType] = {
    "TEXT": pa.string(),
    "DATE": pa.date32(),
    "TIMESTAMP": pa.timestamp("us"),
    "BIGINT": pa.int64(),
    "DOUBLE PRECISION": pa.float64(),
    "BOOLEAN": pa.bool_(),
}


@dataclass(frozen=True)
class Column:
    """cell_format: the workbook's, if the size of the numbers should not decide it."""

    name: str
    kind: Kind
    comment: str
    since: int = 1
    cell_format: str | None = None


@dataclass(frozen=True)
class Fallback:
    """What a view shows for a run that wrote no rows to it: those of another table.

    constants: the columns that have one value.
    copied: the columns that the other table has under another name, each with that name.
    unless_in: the table whose rows decide, if it is not the view's own.
    """

    table: str
    constants: Mapping[str, str | float | None] = field(default_factory=dict)
    copied: Mapping[str, str] = field(default_factory=dict)
    unless_in: str | None = None


@dataclass(frozen=True)
class Table:
    """All that the warehouse, the manual, the export and the workbook know of a table.

    order: what sorts a portfolio's rows in a report, of the columns that the table has.
    workbook_only: whether the HTML report can do without reading it.
    in_report: False if it grows with the claims, so that no report or workbook reads it.
    """

    name: str
    comment: str
    columns: tuple[Column, ...]
    since: int = 1
    fallback: Fallback | None = None
    order: tuple[str, ...] = ("line", "origin", "age")
    workbook_only: bool = False
    in_report: bool = True

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema({column.name: ARROW_TYPES[column.kind] for column in self.columns})

    def in_order(self, rows: pa.Table) -> pa.Table:
        keys = (name for name in ("portfolio", *self.order) if name in self.schema.names)
        return rows.sort_by([(name, "ascending") for name in keys])

    def of_date(self, day: date, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
        return pa.Table.from_pylist([{**row, "valuation_date": day} for row in rows], self.schema)

    def padded(self, rows: pa.Table) -> pa.Table:
        """Rows of an earlier format, with nulls in the columns that have been added since."""
        for column in self.schema:
            if column.name not in rows.column_names:
                rows = rows.append_column(column, pa.nulls(rows.num_rows, column.type))
        return rows


def number(name: str, comment: str, cell_format: str | None = None) -> Column:
    return Column(name, "DOUBLE PRECISION", comment, cell_format=cell_format)


SHARE = "0.00%"
RATE = "#,##0.000000"


KEYS = (
    Column("valuation_date", "DATE", "The month end that the figures are for."),
    Column("portfolio", "TEXT", "The portfolio, as the configuration names it."),
    Column("method", "TEXT", "The method that gave the figures."),
    Column("run_id", "TEXT", "The run that wrote the row."),
)
LINE = Column("line", "TEXT", "The line of business; null in a total over lines.")
ORIGIN = Column("origin", "TEXT", "The origin period, such as 2021 or 2021Q3; null in a total.")
LEVEL = Column(
    "level", "TEXT", "origin, line, portfolio_origin or portfolio. Errors do not add: pick one."
)
LINE_LEVEL = Column("level", "TEXT", "line or portfolio: pick one before you sum.")
VIEW = Column("view", "TEXT", "ultimate for the whole run-off, or cdr for one year.")
AGE = Column("age", "BIGINT", "Months from the start of the origin.")
NOTE = Column("note", "TEXT", "Warnings on the row, and the reason for any null.")
LATEST = number("latest", "Paid up to the valuation date.")
ULTIMATE = number("ultimate", "Latest plus reserve.")
RESERVE = number("reserve", "Expected future payments for accidents up to the valuation date.")
SE = number("se", "The square root of the mean squared error of prediction.")
CDR_SE = number("cdr_se", "The standard error of a twelve-month claims development result.")
OF_ITEMS = Column(
    "of_items",
    "DOUBLE PRECISION",
    "How much of the amount is of items, and so not in reserves. Null in runs before format 3.",
    since=3,
)


def published(name: str, comment: str, *columns: Column, **details: Any) -> Table:
    """A table of a run. `details` are the further fields of `Table`."""
    return Table(name, comment, (*KEYS, *columns), **details)
