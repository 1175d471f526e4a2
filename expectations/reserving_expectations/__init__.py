"""The Great Expectations suites of a close, one for each data set. None of this is public API."""

import os

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")

from reserving_expectations._allocation import ALLOCATION
from reserving_expectations._case_reserves import CASE_RESERVES
from reserving_expectations._claim_counts import CLAIM_COUNTS
from reserving_expectations._exposure import EXPOSURE
from reserving_expectations._payments import PAYMENTS
from reserving_expectations._suite import Rule, Suite
from reserving_expectations._triangles import RECONCILIATION, TRIANGLES

__all__ = [
    "ALLOCATION",
    "CASE_RESERVES",
    "CLAIM_COUNTS",
    "EXPOSURE",
    "PAYMENTS",
    "RECONCILIATION",
    "TRIANGLES",
    "Rule",
    "Suite",
]
