"""The tables of single claims."""

from reserving_jobs._tables.kinds import Table

CLAIMS: tuple[Table, ...] = ()
