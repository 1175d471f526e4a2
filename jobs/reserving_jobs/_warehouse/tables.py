"""The published tables, their grain and their columns.

Each has a history table that keeps every run, and a view of the current run. `since` is the
format version that adds a table or a column; nothing is ever changed or removed.
"""

from dataclasses import dataclass
from typing import Literal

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
    name: str
    kind: Kind
    comment: str
    since: int = 1


@dataclass(frozen=True)
class Table:
    name: str
    comment: str
    columns: tuple[Column, ...]
    since: int = 1

    @property
    def schema(self) -> pa.Schema:
        return pa.schema({column.name: ARROW_TYPES[column.kind] for column in self.columns})


def _number(name: str, comment: str) -> Column:
    return Column(name, "DOUBLE PRECISION", comment)


KEYS = (
    Column("valuation_date", "DATE", "The month end that the figures are for."),
    Column("portfolio", "TEXT", "The portfolio, as the configuration names it."),
    Column("method", "TEXT", "The method that gave the figures."),
    Column("run_id", "TEXT", "The run that wrote the row."),
)
_LINE = Column("line", "TEXT", "The line of business; null in a total over lines.")
_ORIGIN = Column("origin", "TEXT", "The accident period, such as 2021 or 2021Q3; null in a total.")
_LEVEL = Column(
    "level", "TEXT", "origin, line, portfolio_origin or portfolio. Errors do not add: pick one."
)
_AGE = Column("age", "BIGINT", "Months from the start of the origin.")
_NOTE = Column("note", "TEXT", "Warnings on the row, and the reason for any null.")
_LATEST = _number("latest", "Paid up to the valuation date.")
_ULTIMATE = _number("ultimate", "Latest plus reserve.")
_RESERVE = _number("reserve", "Expected future payments for accidents up to the valuation date.")
_SE = _number("se", "The square root of the mean squared error of prediction.")
_CDR_SE = _number("cdr_se", "The standard error of a twelve-month claims development result.")


def _published(name: str, comment: str, *columns: Column) -> Table:
    return Table(name, comment, (*KEYS, *columns))


PUBLISHED = (
    _published(
        "reserves",
        "The booked reserve. One row for each line and origin, and no totals, so sums are right.",
        _LINE,
        _ORIGIN,
        Column("origin_start", "DATE", "The first day of the origin."),
        _LATEST,
        _ULTIMATE,
        _RESERVE,
        _NOTE,
    ),
    _published(
        "msep",
        "The error of the reserve over the whole run-off. One row for each level, line and origin.",
        _LEVEL,
        _LINE,
        _ORIGIN,
        _number("msep", "The mean squared error of prediction."),
        _SE,
        _number("process_se", "The part from the randomness of future payments."),
        _number("estimation_se", "The part from the uncertainty of the parameters."),
        _NOTE,
    ),
    _published(
        "cdr",
        "The error of next year's claims development result. Rows as in msep.",
        _LEVEL,
        _LINE,
        _ORIGIN,
        _number("cdr_msep", "The square of cdr_se."),
        _CDR_SE,
        _NOTE,
    ),
    _published(
        "notes",
        "Every fallback and assumption of the booked fit. One row for each note and line.",
        _LINE,
        Column("severity", "TEXT", "info, warning, or no_errors if the line has no MSEP."),
        Column("code", "TEXT", "A stable name for the kind of note."),
        Column("message", "TEXT", "What was done, and why."),
        Column("cells", "TEXT", "The origins and ages concerned."),
    ),
    _published(
        "checks",
        "The data checks of the run. One row for each check.",
        Column("suite", "TEXT", "The data set that was checked."),
        Column("check_name", "TEXT", "A stable name for the check."),
        Column("column_name", "TEXT", "The column at fault if it fails."),
        Column("status", "TEXT", "passed, warning or failed."),
        Column("detail", "TEXT", "What was found, with a few rows."),
    ),
)

RUN_HISTORY = _published(
    "run_history",
    "Every attempt to close. One row for each run, valuation date and portfolio.",
    Column("status", "TEXT", "published or failed."),
    Column("message", "TEXT", "Why the run failed."),
    Column("started_at", "TIMESTAMP", "When the run started, in UTC."),
    Column("finished_at", "TIMESTAMP", "When this row was written, in UTC."),
    Column("payment_count", "BIGINT", "The payments that the source showed for the portfolio."),
    Column("paid_cents", "BIGINT", "Their sum, in hundredths of the currency."),
    Column("currency", "TEXT", "Their currency, where the source has one."),
    Column("configuration", "TEXT", "The settings that were used, as JSON."),
    Column("program_version", "TEXT", "The version of the program."),
    Column("format_version", "BIGINT", "The format that the program wrote."),
)
CURRENT_RUNS = Table(
    "current_runs",
    "The run that the views show. One row for each valuation date and portfolio.",
    (KEYS[0], KEYS[1], KEYS[3]),
)
