"""The digest of a table's rows: the same in any order, in any batches and from either database.

Stored seals rest on this encoding, so it must never change. A row is its cells, joined by commas:
nothing for a null, `length:text` for text, and a whole number for all else. That is a float's 64
bits, a date's days, an instant's microseconds, or 0 and 1. The digest is the SHA-256 of the rows'
own SHA-256, sorted.
"""

from collections import defaultdict
from collections.abc import Iterable
from hashlib import sha256

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# The key of rows that belong to no portfolio.
NO_PORTFOLIO = ""
_SLICE_ROWS = 50_000


def digests(batches: Iterable[pa.RecordBatch]) -> dict[str, tuple[int, str]]:
    """By portfolio, the count of rows and their digest. It keeps 32 bytes of each row."""
    hashes: dict[str, bytearray] = defaultdict(bytearray)
    for batch in batches:
        for start in range(0, batch.num_rows, _SLICE_ROWS):
            rows = batch.slice(start, _SLICE_ROWS)
            for portfolio, row in zip(_portfolios(rows), _encoded(rows), strict=True):
                hashes[portfolio] += sha256(row).digest()
    return {portfolio: _of_hashes(joined) for portfolio, joined in hashes.items()}


def _of_hashes(joined: bytearray) -> tuple[int, str]:
    each = np.frombuffer(joined, "S32")
    each.sort()
    return len(each), sha256(joined).hexdigest()


def _portfolios(rows: pa.RecordBatch) -> list[str]:
    if "portfolio" not in rows.schema.names:
        return [NO_PORTFOLIO] * rows.num_rows
    return rows["portfolio"].fill_null(NO_PORTFOLIO).to_pylist()


def _encoded(rows: pa.RecordBatch) -> list[bytes]:
    cells = [_cells(column).fill_null("") for column in rows.columns]
    return pc.binary_join_element_wise(*cells, ",").cast(pa.binary()).to_pylist()


def _cells(column: pa.Array) -> pa.Array:
    kind = column.type
    if pa.types.is_floating(kind):
        # Adding zero turns -0.0 into 0.0. A database may keep neither that nor a NaN's own bits.
        values = pc.add(column.cast(pa.float64()), 0.0)
        column = pc.if_else(pc.is_nan(values), float("nan"), values).view(pa.int64())
    elif pa.types.is_date(kind):
        column = column.cast(pa.date32()).cast(pa.int32())
    elif pa.types.is_timestamp(kind):
        column = column.cast(pa.timestamp("us")).cast(pa.int64())
    elif pa.types.is_boolean(kind):
        column = column.cast(pa.int8())
    elif not pa.types.is_integer(kind):
        texts = column.cast(pa.string())
        return pc.binary_join_element_wise(pc.binary_length(texts).cast(pa.string()), texts, ":")
    return column.cast(pa.string())
