"""The Great Expectations suites of a close, one for each data set. None of this is public API."""

import os

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")

from reserving_expectations._allocation import ALLOCATION
from reserving_expectations._case_reserves import CASE_RESERVES
from reserving_expectations._claim_counts import CLAIM_COUNTS
from reserving_expectations._exposure import EXPOSURE
from reserving_expectations._names import (
    CASE_LINES,
    EXPOSURE_LINES,
    NAMES,
    TRIANGLE_LINES,
    UNREAD_TRIANGLES,
)
from reserving_expectations._payments import PAYMENTS
from reserving_expectations._source_triangles import (
    INCURRED_TRIANGLES,
    SOURCE_CELLS,
    SOURCE_TRIANGLES,
)
from reserving_expectations._suite import Rule, Suite
from reserving_expectations._triangles import RECONCILIATION, TRIANGLES

__all__ = [
    "ALLOCATION",
    "CASE_LINES",
    "CASE_RESERVES",
    "CLAIM_COUNTS",
    "EXPOSURE",
    "EXPOSURE_LINES",
    "INCURRED_TRIANGLES",
    "NAMES",
    "PAYMENTS",
    "RECONCILIATION",
    "SOURCE_CELLS",
    "SOURCE_TRIANGLES",
    "TRIANGLES",
    "TRIANGLE_LINES",
    "UNREAD_TRIANGLES",
    "Rule",
    "Suite",
]
