"""The sources of allocation keys: one row for each date and portfolio whose key has its own."""

from reserving_expectations._suite import Rule, Suite, between

ALLOCATION = Suite(
    "allocation",
    (
        Rule(
            "allocation_key",
            "allocate_by",
            "the source of the allocation key lacks a column of allocate_by",
            between("lacking_columns", 0, 0),
            shows="{problem}",
        ),
    ),
)
