"""What is kept of a month when it is locked, and how a restatement differs from that."""

from dataclasses import replace

from reserving_jobs._tables.kinds import KEYS, Column, Table, number
from reserving_jobs._tables.pack import COMPANY, COMPANY_PORTFOLIOS
from reserving_jobs._tables.scenarios import COMPANY_SCENARIOS

_SIGNED_AT = Column("signed_at", "TIMESTAMP", "When that version was locked, in UTC.", since=3)

# By the name of the table that is copied. A run's own rows stay in the history, and need no copy.
SIGNED_TOTALS = {
    table.name: Table(
        f"signed_{table.name}",
        f"The rows of {table.name} as they were locked. A month that was restated and locked "
        "again has several versions: pick one signed_at before you sum.",
        (*(replace(column, since=3) for column in table.columns), _SIGNED_AT),
        since=3,
    )
    for table in (COMPANY, COMPANY_PORTFOLIOS, COMPANY_SCENARIOS)
}

SIGNED_REPORTS = Table(
    "signed_reports",
    "The report and the workbook of a locked month. One row for each version and kind of file.",
    (
        KEYS[0],
        Column("event", "TEXT", "What made this version: locked, restated or restored."),
        Column("happened_at", "TIMESTAMP", "When, as in events."),
        Column("run_ids", "TEXT", "The runs whose figures it shows, with spaces between them."),
        Column("ending", "TEXT", "html or xlsx."),
        Column("content", "TEXT", "The file's bytes, in Base64."),
    ),
    since=3,
)

# By figure of a portfolio's totals.
RESTATED_FIGURES = {
    "reserve": "The gross reserve",
    "net_reserve": "The net reserve",
    "discounted_reserve": "The discounted gross reserve",
    "liability": "The whole gross liability",
    "net_liability": "The whole net liability",
}

RESTATEMENTS = Table(
    "restatements",
    "How a locked month was changed. One row for each signed version and portfolio that has "
    "another run since. The differences sum to the change from the first signed version.",
    (
        *KEYS[:2],
        _SIGNED_AT,
        Column("signed_by", "TEXT", "Who locked it."),
        Column("signed_run_id", "TEXT", "The run that was signed; null if the portfolio had none."),
        Column("run_id", "TEXT", "The run that replaced it; null if others took its lines."),
        Column("signed_currency", "TEXT", "That of the signed amounts."),
        Column("currency", "TEXT", "That of the restated ones."),
        *(
            column
            for name, meaning in RESTATED_FIGURES.items()
            for column in (
                number(f"signed_{name}", f"{meaning}, as signed."),
                number(name, "As restated."),
                number(f"{name}_difference", "Restated less signed; null across two currencies."),
            )
        ),
        Column("reason", "TEXT", "The reasons that were given, oldest first."),
        Column("person", "TEXT", "Who gave them."),
        Column("restated_at", "TIMESTAMP", "When it was last replaced, in UTC."),
    ),
    since=3,
)
