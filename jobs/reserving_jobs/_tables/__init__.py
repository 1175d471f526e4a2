"""The published tables, their grain and their columns.

Each has a history table that keeps every run, and a view of the current run. `since` is the
format version that adds a table or a column; nothing is ever changed or removed.
"""

from reserving_jobs._tables.allocation import ALLOCATION
from reserving_jobs._tables.breakdowns import BREAKDOWNS
from reserving_jobs._tables.claims import CLAIMS
from reserving_jobs._tables.hold import HOLD
from reserving_jobs._tables.ibnr import IBNR_SPLIT
from reserving_jobs._tables.judgements import JUDGEMENTS
from reserving_jobs._tables.kinds import KEYS, Column, Table
from reserving_jobs._tables.liabilities import LIABILITIES
from reserving_jobs._tables.pack import (
    COMPANY,
    COMPANY_PORTFOLIOS,
    LINKED,
    MOVEMENTS,
    ROLL_FORWARD,
    VALUES,
)
from reserving_jobs._tables.results import BOOKED, RESULTS
from reserving_jobs._tables.rows import conform, conform_all, view_rows
from reserving_jobs._tables.runs import CURRENT_RUNS, EVENTS, RUN_HISTORY
from reserving_jobs._tables.scenarios import COMPANY_SCENARIOS, SCENARIOS
from reserving_jobs._tables.seals import SEALS
from reserving_jobs._tables.signed import (
    RESTATED_FIGURES,
    RESTATEMENTS,
    SIGNED_REPORTS,
    SIGNED_TOTALS,
)
from reserving_jobs._tables.underwriting import UNDERWRITING

# In the order of the manual and of the workbook's sheets.
PUBLISHED = (
    *LIABILITIES,
    *BOOKED,
    *LINKED,
    *VALUES,
    *RESULTS,
    IBNR_SPLIT,
    *BREAKDOWNS,
    *ALLOCATION,
    *UNDERWRITING,
    *CLAIMS,
    *HOLD,
    SCENARIOS,
)
BY_NAME = {table.name: table for table in PUBLISHED}
# These belong to a date, and to no single run. They have no history.
OF_DATES: tuple[Table, ...] = (COMPANY, COMPANY_PORTFOLIOS, COMPANY_SCENARIOS, EVENTS, JUDGEMENTS)
OF_DATES += (RESTATEMENTS, *SIGNED_TOTALS.values(), SIGNED_REPORTS, SEALS)
# By the names that users query.
VIEWS = BY_NAME | {"runs": RUN_HISTORY} | {table.name: table for table in OF_DATES}
# What a run writes by itself.
WRITTEN = (*(table for table in PUBLISHED if table not in LINKED), ROLL_FORWARD)

__all__ = [
    "BY_NAME",
    "COMPANY",
    "COMPANY_PORTFOLIOS",
    "COMPANY_SCENARIOS",
    "CURRENT_RUNS",
    "EVENTS",
    "JUDGEMENTS",
    "KEYS",
    "LINKED",
    "MOVEMENTS",
    "OF_DATES",
    "PUBLISHED",
    "RESTATED_FIGURES",
    "RESTATEMENTS",
    "ROLL_FORWARD",
    "RUN_HISTORY",
    "SCENARIOS",
    "SEALS",
    "SIGNED_REPORTS",
    "SIGNED_TOTALS",
    "VIEWS",
    "WRITTEN",
    "Column",
    "Table",
    "conform",
    "conform_all",
    "view_rows",
]
