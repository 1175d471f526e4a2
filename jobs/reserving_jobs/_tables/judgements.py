"""The table of judgement. Rows are only ever added to it."""

from reserving_jobs._tables.kinds import Column, Table

JUDGEMENTS = Table(
    "judgements",
    "Who chose what. One row for each entry, and one more for each decision on it.",
    (
        Column("id", "TEXT", "The entry, such as J12."),
        Column("position", "BIGINT", "The order of the rows. An entry's last has its state."),
        Column("valuation_date", "DATE", "The month end from which the entry holds."),
        Column("portfolio", "TEXT", "The portfolio; null if the entry is about all of them."),
        Column("kind", "TEXT", "settings, end (of another entry), reviewed, file or restatement."),
        Column(
            "state",
            "TEXT",
            "proposed, clashed, applied (without approval), approved, rejected or withdrawn.",
        ),
        Column("reason", "TEXT", "Why the entry was made."),
        Column("prepared_by", "TEXT", "Who made it."),
        Column("prepared_at", "TIMESTAMP", "When, in UTC."),
        Column("approved_by", "TEXT", "Who approved it, in the row of that decision."),
        Column("decided_by", "TEXT", "Who approved, rejected or withdrew it."),
        Column("decided_at", "TIMESTAMP", "When, in UTC."),
        Column("decision_reason", "TEXT", "The reason for that decision."),
        Column("lines", "TEXT", "The lines that it names, as JSON; null for the whole portfolio."),
        Column("changes", "TEXT", "The keys that it sets, and their values, as TOML."),
        Column("subject", "TEXT", "What another kind is about, such as the entry to end."),
        Column("clashes_with", "TEXT", "The entries that set the same key and line, as JSON."),
        Column("restatement", "TEXT", "Why it may hold for a month that was locked."),
        Column(
            "effect",
            "DOUBLE PRECISION",
            "The change of its portfolio's gross reserve, as valued when this row was written. "
            "Pick one state before you sum.",
        ),
        Column("effect_by_line", "TEXT", "The same by line, as JSON, with lines that borrow."),
        Column("note", "TEXT", "Why the effect is null, or what the net liability changes by."),
        Column("file_had", "TEXT", "What the file had in the place of each change, as JSON."),
    ),
    since=3,
    order=("position",),
)
