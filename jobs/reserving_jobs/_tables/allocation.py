"""The table of the reserve by segment."""

from reserving_jobs._tables.kinds import (
    LATEST,
    LINE,
    ORIGIN,
    Column,
    Fallback,
    Table,
    number,
    published,
)

_SEGMENTS = tuple(
    Column(
        f"segment_{place}",
        "TEXT",
        f"The value of the {ordinal} column of allocate_by; null if it has none, or there is none.",
    )
    for place, ordinal in enumerate(("first", "second", "third", "fourth"), 1)
)

ALLOCATION: tuple[Table, ...] = (
    published(
        "allocated_reserves",
        "The reserve by segment. One row for each line, origin and segment; they sum to reserves.",
        *(LINE, ORIGIN, *_SEGMENTS, LATEST),
        number("reserve", "The segment's share of the origin's reserve, by allocation_key."),
        since=2,
        fallback=Fallback("reserves", {column.name: None for column in _SEGMENTS}),
        order=("line", "origin", *(column.name for column in _SEGMENTS)),
    ),
)
