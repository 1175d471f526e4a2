"""The table of what underwriting origins hold beyond the reserve."""

from dataclasses import replace

from reserving_jobs._tables.kinds import (
    LATEST,
    LINE,
    ORIGIN,
    RESERVE,
    SHARE,
    Table,
    number,
    published,
)

UNDERWRITING: tuple[Table, ...] = (
    published(
        "unexpired_risk",
        "Claims to come on policies already written, which are no part of the reserve. "
        "One row for each line and underwriting origin.",
        *(LINE, ORIGIN, LATEST),
        replace(RESERVE, comment="As in reserves: for accidents up to the valuation date."),
        number("unexpired", "Expected payments for accidents after the valuation date, gross."),
        number("written_ultimate", "Latest plus reserve plus unexpired."),
        number("unexpired_share", "Unexpired over written_ultimate; null where that is 0.", SHARE),
        since=2,
    ),
)
