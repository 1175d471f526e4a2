"""The table of what underwriting origins hold beyond the reserve."""

from reserving_jobs._tables.kinds import Table

UNDERWRITING: tuple[Table, ...] = ()
