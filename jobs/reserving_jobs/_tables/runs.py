"""The tables that record runs."""

from reserving_jobs._tables.kinds import (
    KEYS,
    Column,
    Table,
    published,
)

RUN_HISTORY = published(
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
    Column("person", "TEXT", "Who ran the close.", since=3),
    Column("entries", "TEXT", "The ids of the entries of judgement in it, as JSON.", since=3),
    Column("file_settings", "TEXT", "Under approval, what the file alone said, as JSON.", since=3),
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
        Column("person", "TEXT", "Who did it.", since=3),
    ),
)
