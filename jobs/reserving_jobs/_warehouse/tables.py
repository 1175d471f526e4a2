"""The published tables, their grain and their columns.

Each has a history table that keeps every run, and a view of the current run. `since` is the
format version that adds a table or a column; nothing is ever changed or removed.
"""

from dataclasses import dataclass
from functools import cached_property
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

    @cached_property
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
_LINE_LEVEL = Column("level", "TEXT", "line or portfolio: pick one before you sum.")
_VIEW = Column("view", "TEXT", "ultimate for the whole run-off, or cdr for one year.")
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
        "cashflows",
        "Expected payments. One row for each level, line and future period.",
        _LINE_LEVEL,
        _LINE,
        Column("periods_ahead", "BIGINT", "Development periods from the valuation date, from 1."),
        Column("period_end", "DATE", "The last day of that period."),
        _number("payments", "The expected payments of the period."),
        _SE,
    ),
    _published(
        "cdr_runoff",
        "The CDR error of each future year. One row for each level, line, origin and year.",
        _LEVEL,
        _LINE,
        _ORIGIN,
        Column("years_ahead", "BIGINT", "The year, from 1."),
        _number("opening_reserve", "The reserve expected at the start of that year."),
        _CDR_SE,
    ),
    _published(
        "quantiles",
        "The distribution of the outstanding loss. One row for each line, view and probability.",
        _LINE_LEVEL,
        _LINE,
        _VIEW,
        _number("probability", "The level of the quantile."),
        _number("quantile", "The outstanding loss, as known at the end of the view."),
        _number("value_at_risk", "The quantile less the reserve."),
        _number("tail_value_at_risk", "The mean loss beyond the quantile, less the reserve."),
        Column("basis", "TEXT", "simulation, or lognormal or normal with the same two moments."),
    ),
    _published(
        "correlations",
        "Correlations. One row for each kind and pair of lines, and age where they vary by age.",
        Column(
            "kind",
            "TEXT",
            "The model's: cell or calendar. Implied by its errors: ultimate or cdr between lines, "
            "and ultimate_between_origins or cdr_between_origins on average.",
        ),
        _LINE,
        Column("other_line", "TEXT", "The other line of the pair."),
        _AGE,
        _number("correlation", "From -1 to 1."),
    ),
    _published(
        "diversification",
        "The portfolio's error beside its lines'. One row for each view.",
        _VIEW,
        _SE,
        _number("sum_of_lines", "The sum of the lines' errors."),
        _number("benefit", "That sum less the portfolio's error."),
        _number("implied_correlation", "The one correlation between lines that gives se."),
        _number("top_level_0", "The error from a model without dependence, lines uncorrelated."),
        _number("top_level_1", "The same with the lines fully correlated."),
    ),
    _published(
        "factors",
        "The development pattern. One row for each line and age.",
        _LINE,
        _AGE,
        _number("factor", "The development factor from this age to the next."),
        _number("sigma", "The σ of that step."),
        _number("factor_se", "The standard error of the factor."),
        _number("to_ultimate", "The factor from this age to the ultimate."),
        _number("pattern", "The share of the ultimate that is paid by this age."),
        _number("loss_ratio", "An additive line's increment at this age, for a volume of 1."),
    ),
    _published(
        "parameters",
        "The method's other estimates. One row for each name, and line, origin or age.",
        _LINE,
        _ORIGIN,
        _AGE,
        Column("name", "TEXT", "What is estimated, such as rho."),
        _number("value", "The estimate."),
    ),
    _published(
        "triangles",
        "The triangles that were fitted. One row for each line, origin and age.",
        _LINE,
        _ORIGIN,
        _AGE,
        _number("incremental", "The amount of the period that ends at this age."),
        _number("cumulative", "The amount up to this age."),
    ),
    _published(
        "method_comparison",
        "The booked method beside the others. One row for each name, level, line and origin.",
        Column("name", "TEXT", "The comparison's name, which is its method unless configured."),
        Column("booked", "BOOLEAN", "Whether these are the figures of the table reserves."),
        _LEVEL,
        _LINE,
        _ORIGIN,
        _ULTIMATE,
        _RESERVE,
        _SE,
        _CDR_SE,
        _NOTE,
    ),
    _published(
        "claim_counts",
        "Claim numbers by the Poisson model. One row for each line and origin. A claim is known "
        "from its first row in the source, so reported claims without one are missed.",
        _LINE,
        _ORIGIN,
        _number("reported", "Claims reported up to the valuation date."),
        _number("unreported", "Claims expected to be reported later."),
        _number("ultimate", "Their sum."),
    ),
    _published(
        "ulae",
        "Claims handling costs, by the New York method. One row for each line and origin.",
        _LINE,
        _ORIGIN,
        _number("reserve", "The claims reserve, without these costs."),
        _number("ibnyr", "Its part for claims that are not yet reported."),
        _number("ulae_ultimate", "The handling costs of the origin's whole run-off."),
        _number("ulae_reserve", "Those still to come."),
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
EVENTS = Table(
    "events",
    "Sign-offs and what came after. One row for each event, valuation date and portfolio.",
    (
        *CURRENT_RUNS.columns,
        Column("event", "TEXT", "locked, restated or restored."),
        Column("reason", "TEXT", "The reason that was given."),
        Column("happened_at", "TIMESTAMP", "When, in UTC."),
    ),
)
