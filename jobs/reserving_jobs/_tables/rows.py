"""Rows in memory, in the columns of a table or of its view."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_jobs._base.errors import InternalError
from reserving_jobs._tables.kinds import Table
from reserving_lib._internal import some


def conform(table: Table, rows: pa.Table, constants: Mapping[str, Any]) -> pa.Table:
    return conform_all(table, [(rows, constants)])


def conform_all(table: Table, parts: Sequence[tuple[pa.Table, Mapping[str, Any]]]) -> pa.Table:
    """The parts' rows, each with its constants, in the table's columns and types.

    A column that the table does not have is refused. One that the rows lack is null.
    """
    rows = pa.concat_tables([rows for rows, _ in parts], promote_options="default")
    constants = dict.fromkeys(name for _, given in parts for name in given)
    if unknown := {*rows.schema.names, *constants} - set(table.schema.names):
        raise InternalError(f"the table {table.name} has no column {some(sorted(unknown))}")
    part_of_row = np.arange(len(parts)).repeat([rows.num_rows for rows, _ in parts])
    present = set(rows.schema.names)
    columns = []
    for field in table.schema:
        if field.name in present:
            columns.append(rows[field.name])
        else:
            values = [given.get(field.name) for _, given in parts]
            columns.append(pa.array(values, field.type).take(part_of_row))
    return pa.Table.from_arrays(columns, schema=table.schema)


def view_rows(
    table: Table, tables: Mapping[str, pa.Table], keys: Mapping[str, Any] | None = None
) -> pa.Table:
    """What the table's view shows, if one portfolio's run has written these tables.

    keys: the values of the columns that every table has, if the tables lack them.
    """
    keys = keys or {}
    nothing = pa.table({})
    fallback = table.fallback
    if fallback is None or tables.get(fallback.unless_in or table.name, nothing).num_rows:
        return conform(table, tables.get(table.name, nothing), keys)
    other = tables.get(fallback.table, nothing)
    sources = {name: name for name in table.schema.names if name not in fallback.constants}
    sources |= fallback.copied
    present = other.column_names
    columns = {name: other[source] for name, source in sources.items() if source in present}
    constants = {name: keys.get(source) for name, source in sources.items()}
    return conform(table, pa.table(columns), {**constants, **fallback.constants})
