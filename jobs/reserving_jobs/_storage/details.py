"""The files of the ledger that only some portfolios ask for. Mills are whole amounts here."""

import pyarrow as pa

from reserving_jobs._storage.files import TableFile
from reserving_lib._internal import SEGMENT_COLUMNS

# The sound rows of the lines that are allocated. `case_mills` are the changes in case reserves,
# which are there only for the key `incurred`. `part` is the part whose `where` picks the row.
SEGMENTS = TableFile(
    "segments",
    pa.schema(
        dict.fromkeys(("line", "part", *SEGMENT_COLUMNS, "currency"), pa.string())
        | dict.fromkeys(("origin_month", "visible_month"), pa.int32())
        | dict.fromkeys(("paid_mills", "case_mills"), pa.int64())
    ),
)
# All amounts of the claims that may be among the largest on some date of the run. One row for each
# claim, currency and month in which they became visible.
LISTED_CLAIMS = TableFile(
    "listed_claims",
    pa.schema(
        dict.fromkeys(("line", "claim_id", "currency"), pa.string())
        | {"visible_month": pa.int32()}
        | dict.fromkeys(("accident_date", "origin_date"), pa.date32())
        | dict.fromkeys(("paid_mills", "case_mills"), pa.int64())
    ),
)
_MONTHS = ("inception_month", "accident_month", "paid_month", "visible_month")
# An underwriting origin's sound payments, by the month of their accident.
ACCIDENT_LAGS = TableFile(
    "accident_lags",
    pa.schema(
        dict.fromkeys(("line", "part", "currency"), pa.string())
        | dict.fromkeys(_MONTHS, pa.int32())
        | {"paid_mills": pa.int64()}
    ),
)
# The sound payments of the lines whose IBNR is split. `report_month` is null unless it lies between
# the accident and the payment. `paid_month` is that of the booking, if that is usual. `telling`
# counts the payments whose report date is no mere copy of one of those two dates.
REPORT_DELAYS = TableFile(
    "report_delays",
    pa.schema(
        dict.fromkeys(("line", "part", "currency"), pa.string())
        | dict.fromkeys(("origin_month", "accident_month", "report_month"), pa.int32())
        | dict.fromkeys(("paid_month", "visible_month"), pa.int32())
        | dict.fromkeys(("paid_mills", "payments", "telling"), pa.int64())
    ),
)
