"""The table of a held reserve beside a fresh fit."""

from dataclasses import replace

from reserving_jobs._tables.kinds import (
    LATEST,
    LINE,
    ORIGIN,
    RESERVE,
    Column,
    Table,
    number,
    published,
)

HOLD: tuple[Table, ...] = (
    published(
        "held",
        "The held reserve beside a fresh fit, while a hold is in force. One row for each line and "
        "origin.",
        *(LINE, ORIGIN),
        Column("held_from", "DATE", "The reviewed month end."),
        Column("keep", "TEXT", "What is held: ultimates or pattern."),
        LATEST,
        number("reviewed_ultimate", "That of the reviewed month; null for a later origin."),
        replace(RESERVE, comment="The held reserve, as in reserves."),
        number("fresh_reserve", "What the close would book without the hold."),
        number("gap", "Fresh less held: what ending the hold would add to the reserve."),
        since=2,
    ),
)
