"""The split of the reserve between reported and unreported claims."""

from reserving_jobs._tables.kinds import LINE, ORIGIN, Column, number, published

IBNR_SPLIT = published(
    "ibnr_split",
    "The booked reserve in three amounts that sum to it. One row for each line and origin.",
    LINE,
    ORIGIN,
    number("case_reserve", "The case reserves; 0 if none are known, and ibner then holds them."),
    number("ibner", "What reported claims will cost beyond those; it may be negative."),
    number("pure_ibnr", "The reserve for claims that are not yet reported. Null if not known."),
    Column("rule", "TEXT", "report_dates, report_origins, or the method that made the split."),
    Column("note", "TEXT", "Why there is no split, or what it rests on."),
    since=3,
)
