"""Exposure from a file or a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import Array, Index
from reserving_lib._development.exposure import Exposure
from reserving_lib._files.axes import names_a_time, read_origins
from reserving_lib._files.dialect import Dialect, check_roles
from reserving_lib._files.layout import KEYS, body, is_wide_header, read_amounts, read_lines
from reserving_lib._files.layout import ROLES as TRIANGLE_ROLES
from reserving_lib._files.lines import spelling_remarks, with_joined_line
from reserving_lib._files.sheet import Column, has_role, names_a_total, open_sheet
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
        columns = sheet.columns()
        kept = ~columns[roles["line"]].where(names_a_total)
        values = read_amounts(sheet, [columns[n].take(kept) for n in across], dialect)
        row, position = np.divmod(np.arange(values.size), len(across))
        line = columns[roles["line"]].take(kept).take(row)
        labels = pa.array([sheet.header[n] for n in across]).take(position)
        origin = Column(sheet.source, "header", line.rows, labels)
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
    steps = {role: TRIANGLE_ROLES[role] for role in ("development", "valuation")}
    if any(has_role(sheet.header, role, names, Dialect()) for role, names in steps.items()):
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
