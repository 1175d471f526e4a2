"""The file that splits an underwriting origin's payments by the month of their accident."""

import pyarrow as pa

from reserving_jobs._storage.files import TableFile

_MONTHS = ("inception_month", "accident_month", "paid_month", "visible_month")
# Sound payments only. The mills are the whole amounts, in thousandths.
ACCIDENT_LAGS = TableFile(
    "accident_lags",
    pa.schema(
        dict.fromkeys(("line", "currency"), pa.string())
        | dict.fromkeys(_MONTHS, pa.int32())
        | {"paid_mills": pa.int64()}
    ),
)
