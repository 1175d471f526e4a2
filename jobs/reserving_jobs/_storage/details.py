"""The files of the ledger that only some portfolios ask for. Mills are whole amounts here."""

import pyarrow as pa

from reserving_jobs._storage.files import TableFile
from reserving_lib._internal import LOG_SUMS, PLAIN_PRODUCTS, SEGMENT_COLUMNS, STATE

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
# The files for `claim_runoff`, in whole units of each currency. The first holds `ClaimReading`s.
_READING = {"line": pa.string(), "valuation_month": pa.int32()}
CLAIM_READINGS = TableFile(
    "claim_readings.parquet",
    pa.schema(
        _READING
        | {"step": pa.int32(), "evidence": pa.string()}
        | {"is_late": pa.bool_(), "currency": pa.string()}
    ),
)
_GROUP = _READING | dict.fromkeys(("part", "currency", "level"), pa.string())
CLAIM_STEPS = TableFile(
    "claim_steps",
    pa.schema(
        _GROUP
        | dict.fromkeys(("origin", "age", "band", "next_open"), pa.int32())
        | dict.fromkeys((*PLAIN_PRODUCTS, *LOG_SUMS), pa.float64())
    ),
)
# One row for each open claim. The closed ones are only counted, in rows without a `claim_id`.
CLAIM_STATES = TableFile(
    "claim_states",
    pa.schema(
        _GROUP
        | dict.fromkeys(("origin_month", "first_month"), pa.int32())
        | {"claim_id": pa.string()}
        | dict.fromkeys(("claims", *STATE), pa.float64())
    ),
)
