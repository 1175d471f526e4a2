"""The table of seals. Rows are only ever added to it."""

from reserving_jobs._tables.kinds import KEYS, Column, Table

SEALS = Table(
    "seals",
    "The digest of a signed month. One row for its lock, and one for each change that came after.",
    (
        KEYS[0],
        Column("position", "BIGINT", "The order of all seals. A month's last is in force."),
        Column("event", "TEXT", "locked, restated or restored."),
        Column("person", "TEXT", "Who did that."),
        Column("sealed_at", "TIMESTAMP", "When, in UTC."),
        Column("digest", "TEXT", "The SHA-256 of contents."),
        Column("previous_digest", "TEXT", "That of the nearest earlier month with a seal then."),
        Column(
            "contents",
            "TEXT",
            "As JSON: the signed runs, a digest for each table and portfolio, and earlier seals.",
        ),
    ),
    since=3,
    order=("position",),
)
