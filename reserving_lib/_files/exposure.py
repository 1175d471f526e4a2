"""Exposure from a file or a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index
from reserving_lib._development.exposure import Exposure
from reserving_lib._files.axes import names_a_time, read_origins
from reserving_lib._files.dialect import Dialect, check_roles
from reserving_lib._files.layout import KEYS, body, is_wide_header, read_amounts, read_lines
from reserving_lib._files.layout import ROLES as TRIANGLE_ROLES
from reserving_lib._files.lines import spelling_remarks, with_joined_line
from reserving_lib._files.rows import as_text
from reserving_lib._files.sheet import Column, Sheet, has_role, names_a_total, open_sheet
from reserving_lib._files.triangle import refuse_repeats
from reserving_lib._files.values import Dates, without_serial_dates
from reserving_lib._triangles.triangle import check_size

MEASURES = {
    "volume": ("premium", "earnedpremium", "exposure", "netearnedpremium", "earnedpremnet"),
    "prior_ultimate": ("prior", "apriori", "aprioriultimate", "expectedultimate", "expectedloss"),
}
ROLES = KEYS | MEASURES


def read(source: Any, dialect: Dialect) -> Exposure:
    check_roles(dialect, ROLES)

    def is_header(cells: Sequence[str]) -> bool:
        return has_role(cells, "origin", ROLES["origin"], dialect) or is_wide_header(cells)

    sheet = with_joined_line(open_sheet(source, dialect, is_header), dialect)
    roles = sheet.find(ROLES, dialect)
    measures = [name for name in MEASURES if name in roles]
    across = [n for n, name in enumerate(sheet.header) if names_a_time(name)]
    if "origin" in roles and measures:
        keys = [roles[name] for name in KEYS if name in roles]
        columns, values = body(sheet, keys, roles["origin"], [roles[m] for m in measures], dialect)
        origin = columns[roles["origin"]]
        line = columns[roles["line"]] if "line" in roles else None
    elif "line" in roles and across:
        line, origin, amounts = _unpivoted(sheet, roles["line"], across)
        values = read_amounts(sheet, amounts, dialect)
        measures = ["volume"]
        values = values.reshape(-1, 1)
    elif "origin" in roles:
        raise sheet.lacks("column volume or prior_ultimate", "volume")
    else:
        raise sheet.lacks("column for the origin", "origin")
    origin = without_serial_dates(origin, sheet)
    dates = Dates(dialect)
    dates.see(origin)
    origins = read_origins(origin, dates)
    lines, of_line = read_lines(line, len(values), fill=False)
    check_size(len(lines), len(origins.names), 1)
    place = of_line * len(origins.names) + origins.position
    if _is_a_triangle(sheet):
        values = _one_for_each(place, values, origin)
    else:
        refuse_repeats(place, origin, "line and origin")
    grids = np.full((len(measures), len(lines), len(origins.names)), np.nan)
    grids[:, of_line, origins.position] = values.T + 0.0  # a dash is read as −0
    sheet.remarks += spelling_remarks(sheet.source, lines, ~np.isnan(grids).all(axis=0))
    sheet.log_remarks()
    return Exposure(
        **dict(zip(measures, grids, strict=True)),
        lines=None if line is None else lines,
        origins=origins.names,
    )


def as_rows(sheet: Sheet, dialect: Dialect) -> Sheet:
    """Any layout that `read` takes, with a row for each line and origin.

    Amounts stay as they are written, and origins are named as a close reads them.
    """
    roles = sheet.find(ROLES, dialect)
    measures = [roles[name] for name in MEASURES if name in roles]
    across = [n for n, name in enumerate(sheet.header) if names_a_time(name)]
    if "origin" in roles and measures:
        keys = [roles[name] for name in KEYS if name in roles]
        columns, values = body(sheet, keys, roles["origin"], measures, dialect)
        origin = roles["origin"]
        if _is_a_triangle(sheet):
            *_, place = np.unique(
                [columns[n].distinct()[1] for n in keys], axis=1, return_inverse=True
            )
            place = place.ravel()
            _one_for_each(place, values, columns[origin])
            fullest_first = np.lexsort((np.isnan(values).sum(axis=1), place))
            first = np.unique(place[fullest_first], return_index=True)[1]
            kept = list(dict.fromkeys([*keys, *measures]))
            columns = [columns[n].take(fullest_first[first]) for n in kept]
            origin = kept.index(origin)
    elif "line" in roles and across:
        line, labels, amounts = _unpivoted(sheet, roles["line"], across)
        cells = zip(*(map(as_text, column.values.to_pylist()) for column in amounts), strict=True)
        texts = pa.array([text for row in cells for text in row], pa.string())
        volume = Column(sheet.source, "volume", line.rows, texts)
        is_filled = volume.where(bool)
        columns = [each.take(is_filled) for each in (line, replace(labels, name="origin"), volume)]
        origin = 1
    else:
        return sheet
    columns[origin] = _named_origins(columns[origin], sheet, dialect)
    chunk = columns[0].rows, [column.values for column in columns]
    header = [column.name for column in columns]
    return replace(sheet, header=header, raw_chunks=lambda: iter([chunk]))


def _named_origins(column: Column, sheet: Sheet, dialect: Dialect) -> Column:
    """Dates stay dates, since the length of their periods shows only in the whole table."""
    column = without_serial_dates(column, sheet)
    dates = Dates(dialect)
    dates.see(column)
    texts, codes = column.distinct()
    days = [dates.read(text) for text in texts]
    names = pa.array([str(day or text) for day, text in zip(days, texts, strict=True)], pa.string())
    as_written = replace(column, values=names.take(codes))
    if any(days) or not texts:
        return as_written
    try:
        origins = read_origins(column, dates)
    except ReservingError:
        # A table may hold periods of several lengths, though a triangle cannot.
        return as_written
    if origins.remark:
        sheet.remarks.append(origins.remark.partition(";")[0])
    elif not origins.shifted:
        return as_written
    # The fiscal year 2020/21 is the one that ends in 2021.
    labels = [re.sub(r"^(\d{4})/\d\d$", lambda m: f"FY{int(m[1]) + 1}", n) for n in origins.names]
    return replace(column, values=pa.array(labels).take(origins.position))


def _unpivoted(
    sheet: Sheet, line: int, across: Sequence[int]
) -> tuple[Column, Column, list[Column]]:
    """Of a wide sheet: each cell's line and origin, row by row, and the columns of amounts."""
    columns = sheet.columns()
    kept = ~columns[line].where(names_a_total)
    row, position = np.divmod(np.arange(kept.sum() * len(across)), len(across))
    lines = columns[line].take(kept).take(row)
    labels = pa.array([sheet.header[n] for n in across]).take(position)
    origins = Column(sheet.source, "header", lines.rows, labels)
    return lines, origins, [columns[n].take(kept) for n in across]


def _is_a_triangle(sheet: Sheet) -> bool:
    steps = ("development", "valuation")
    return any(has_role(sheet.header, role, TRIANGLE_ROLES[role], Dialect()) for role in steps)


def _one_for_each(place: Index, values: Array, origin: Column) -> Array:
    """A long triangle has its origin's premium on every row, or on some. They must agree."""
    largest = np.full((place.max() + 1, values.shape[1]), np.nan)
    np.fmax.at(largest, place, values)
    origin.refuse(
        (values < largest[place]).any(axis=1),
        "has another exposure on another row of its line. If a column tells them apart, give "
        "--exposure-column line=NAME",
    )
    return largest[place]
