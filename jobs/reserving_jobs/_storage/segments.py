"""The file of the sums by segment, and the segments of the exposure's rows."""

import json
from collections.abc import Mapping

import pyarrow as pa

from reserving_jobs._config.settings import MOST_SEGMENT_COLUMNS
from reserving_jobs._storage.files import TableFile

SEGMENT_COLUMNS = tuple(f"segment_{place + 1}" for place in range(MOST_SEGMENT_COLUMNS))
# The sound rows of the lines that are allocated. The mills are the whole amounts, and `case_mills`
# are the changes in case reserves, which are there only for the key `incurred`.
SEGMENTS = TableFile(
    "segments",
    pa.schema(
        dict.fromkeys(("line", *SEGMENT_COLUMNS, "currency"), pa.string())
        | dict.fromkeys(("origin_month", "visible_month"), pa.int32())
        | dict.fromkeys(("paid_mills", "case_mills"), pa.int64())
    ),
)
# The exposure's file has no column for a row's segment, which follows its origin after this mark.
_MARK = "\0segment\0"


def origin_with_segment(origin: str | None, segment: Mapping[str, str | None]) -> str | None:
    """segment: the row's value in each column of `allocate_by` that the exposure table has."""
    return f"{origin or ''}{_MARK}{json.dumps(segment)}" if segment else origin


def origin_and_segment(stored: str | None) -> tuple[str | None, dict[str, str | None]]:
    """The inverse of `origin_with_segment`."""
    origin, mark, segment = (stored or "").rpartition(_MARK)
    return (origin, json.loads(segment)) if mark else (stored, {})
