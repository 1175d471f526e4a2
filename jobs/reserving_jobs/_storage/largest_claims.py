"""The file from which the largest claims and movements are ranked."""

import pyarrow as pa

from reserving_jobs._storage.files import TableFile

# All amounts of the claims that may be listed on some date of the run, in thousandths of their own
# currency. One row for each claim, currency and month in which they became visible.
LISTED_CLAIMS = TableFile(
    "listed_claims",
    pa.schema(
        {
            "line": pa.string(),
            "claim_id": pa.string(),
            "currency": pa.string(),
            "visible_month": pa.int32(),
            "accident_date": pa.date32(),
            "origin_date": pa.date32(),
            "paid_mills": pa.int64(),
            "case_mills": pa.int64(),
        }
    ),
)
