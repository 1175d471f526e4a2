"""The table of the reserve by segment."""

from reserving_jobs._tables.kinds import Table

ALLOCATION: tuple[Table, ...] = ()
