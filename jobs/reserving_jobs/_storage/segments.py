"""The file of the sums by segment."""

import pyarrow as pa

from reserving_jobs._storage.files import TableFile
from reserving_lib._internal import MOST_SEGMENT_COLUMNS

SEGMENT_COLUMNS = tuple(f"segment_{place + 1}" for place in range(MOST_SEGMENT_COLUMNS))
# The sound rows of the lines that are allocated. The mills are the whole amounts, and `case_mills`
# are the changes in case reserves, which are there only for the key `incurred`. `part` is the part
# whose `where` picks the row, if any.
SEGMENTS = TableFile(
    "segments",
    pa.schema(
        dict.fromkeys(("line", "part", *SEGMENT_COLUMNS, "currency"), pa.string())
        | dict.fromkeys(("origin_month", "visible_month"), pa.int32())
        | dict.fromkeys(("paid_mills", "case_mills"), pa.int64())
    ),
)
