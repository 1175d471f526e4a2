"""Builds Arrow tables. pyarrow is imported on first use, to keep the library's import quick."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import pyarrow as pa

# For annotations elsewhere, which then need no import of pyarrow.
Table: TypeAlias = "pa.Table"
TOTAL = -1


def table(**columns: Any) -> pa.Table:
    """A table from Arrow or numpy columns, in which NaN is null."""
    import pyarrow as pa

    return pa.Table.from_arrays(
        [
            pa.array(values, from_pandas=True) if isinstance(values, np.ndarray) else values
            for values in columns.values()
        ],
        names=list(columns),
    )


def labels(names: Sequence[str | None], positions: ArrayLike) -> pa.Array:
    """The names at these positions; null at `TOTAL`."""
    import pyarrow as pa

    index = np.asarray(positions, dtype=np.int64)
    return pa.array([*names, None], pa.string()).take(np.where(index < 0, len(names), index))


def whole(values: ArrayLike) -> pa.Array:
    """Whole numbers; null at `TOTAL`."""
    import pyarrow as pa

    numbers = np.asarray(values, dtype=np.int64)
    return pa.array(numbers, mask=numbers == TOTAL)


def from_rows(rows: Sequence[Mapping[str, Any]], **types: str) -> pa.Table:
    """A table of these columns and types, in which an absent value or NaN is null."""
    import pyarrow as pa

    return table(
        **{
            name: pa.array([row.get(name) for row in rows], kind, from_pandas=True)
            for name, kind in types.items()
        }
    )


def stack(tables: Sequence[pa.Table]) -> pa.Table:
    import pyarrow as pa

    return pa.concat_tables(tables)
