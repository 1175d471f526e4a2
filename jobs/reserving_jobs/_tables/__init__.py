"""The published tables, their grain and their columns.

Each has a history table that keeps every run, and a view of the current run. `since` is the
format version that adds a table or a column; nothing is ever changed or removed.
"""

from reserving_jobs._tables.allocation import ALLOCATION
from reserving_jobs._tables.breakdowns import BREAKDOWNS
from reserving_jobs._tables.claims import CLAIMS
from reserving_jobs._tables.hold import HOLD
from reserving_jobs._tables.kinds import KEYS, Column, Table
from reserving_jobs._tables.pack import (
    COMPANY,
    LINKED,
    RISK_MEASURES,
    ROLL_FORWARD,
    VALUES,
)
from reserving_jobs._tables.results import RESULTS
from reserving_jobs._tables.runs import CURRENT_RUNS, EVENTS, RUN_HISTORY
from reserving_jobs._tables.underwriting import UNDERWRITING

_VIEWS = (*BREAKDOWNS, *ALLOCATION, *UNDERWRITING, *CLAIMS, *HOLD)
PUBLISHED = (*RESULTS[:3], *LINKED, *VALUES, *RESULTS[3:], *_VIEWS)
BY_NAME = {table.name: table for table in PUBLISHED}
# What a run writes by itself.
WRITTEN = (*RESULTS, *VALUES, *_VIEWS, ROLL_FORWARD)

__all__ = [
    "BY_NAME",
    "COMPANY",
    "CURRENT_RUNS",
    "EVENTS",
    "KEYS",
    "LINKED",
    "PUBLISHED",
    "RISK_MEASURES",
    "ROLL_FORWARD",
    "RUN_HISTORY",
    "WRITTEN",
    "Column",
    "Table",
]
