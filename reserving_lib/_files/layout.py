"""Finds the lines, origins, development and amounts in a long or a wide sheet."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Array, Index, Mask
from reserving_lib._files.axes import development_number, is_step, names_a_time, without_marks
from reserving_lib._files.blocks import split_choice
from reserving_lib._files.companion import AMOUNTS, Companion
from reserving_lib._files.dialect import Dialect, check_roles
from reserving_lib._files.lines import with_joined_line
from reserving_lib._files.margins import Printed, triangle_on
from reserving_lib._files.sheet import Column, Sheet, has_role, key, names_a_total, open_sheet
from reserving_lib._files.values import Numbers
from reserving_lib._triangles.triangle import MAX_PERIODS

ONLY_LINE = "all"


def _names(starts: str, ends: str = "period year halfyear quarter month date") -> tuple[str, ...]:
    return tuple(start + end for start in starts.split() for end in ("", *ends.split()))


KEYS = {
    "line": ("lob", "lineofbusiness", "segment", "class", "product", "portfolio"),
    "origin": (
        *_names("origin accident underwriting"),
        "ay",
        "uy",
        "lossyear",
        "year",
        "treatyyear",
        "policyyear",
        "uwyear",
        "yearofaccount",
    ),
}
ROLES: Mapping[str, Sequence[str]] = KEYS | {
    "development": ("developmentlag", *_names("development dev"), "lag", "age", "dy", "maturity"),
    "valuation": (*_names("valuation calendar evaluation payment"), "asof", "cy"),
    "cumulative": _names("cumulative cum", "paid paidloss loss amount payments"),
    "incremental": _names("incremental incr", "paid paidloss loss amount payments"),
    "amount": ("value", "values", "paid", "paidloss", "loss", "losses", "payments", "count"),
}
# The labels of the rows that an actuary works out under a triangle.
_WORKINGS = re.compile(
    r"\b(factors?|faktor(en)?|[lc]dfs?|ata|age.to.(age|ult\w*)|link|ratios?|averages?|avg|mean"
    r"|median|weighted|selected|selection|tail|pattern|to ultimate|sigma)\b",
    re.I,
)
_RATIOS = re.compile(r"(loss|claims?) ratio|(%|per ?cent\w*) of (\w+ ){0,2}premium", re.I)


@dataclass(frozen=True)
class SheetCells:
    """One entry for each cell. `label` is the text that may say whether amounts are cumulative."""

    sheet: Sheet
    lines: list[str]
    line: Index
    origin: Column
    development: Column
    amounts: Array
    valuation: bool
    label: str
    wide: bool
    warnings: Sequence[str] = ()


def is_wide_header(cells: Sequence[str]) -> bool:
    """Evenly spaced labels, after a first cell that is no origin; a row of amounts is neither."""
    steps = [cell for cell in cells if is_step(cell)]
    numbers = sorted(n for cell in steps if (n := development_number(cell)) is not None)
    gaps = np.diff(numbers)
    corner = cells[: cells.index(steps[0])] if steps else []
    evenly_spaced = not len(gaps) or gaps.min() in (1, 3, 6, 12)
    return bool(len(steps) > 1 and corner and evenly_spaced)


def read_cells(source: Any, dialect: Dialect, companion: Companion | None = None) -> SheetCells:
    check_roles(dialect, ROLES)

    def dialect_for(header: Sequence[str]) -> Dialect:
        return companion.dialect_for(header, dialect) if companion else dialect

    def is_header(cells: Sequence[str]) -> bool:
        named = has_role(cells, "origin", ROLES["origin"], dialect_for(cells))
        return named or is_wide_header(list(map(without_marks, cells)))

    def find_roles(header: Sequence[str]) -> dict[str, int]:
        """Of the columns that name a row. Each part of a line of several columns is a role."""
        mapped = dialect_for(header).columns
        keys = list(map(key, header))
        sought = {role: (role, *ROLES[role]) for role in ROLES if role not in AMOUNTS}
        sought |= {role: (name,) for role, name in mapped.items() if role in sought}
        sought |= {f"line {part}": (part,) for part in mapped.get("line", "").split(",") if part}
        found = {role: [key(n) for n in names if key(n) in keys] for role, names in sought.items()}
        return {role: keys.index(names[0]) for role, names in found.items() if names}

    source, wanted = split_choice(source)
    printed = triangle_on(open_sheet(source, dialect, is_header), wanted, find_roles)
    sheet = printed.sheet
    dialect = dialect_for(sheet.header)
    sheet = with_joined_line(sheet, dialect)
    roles = sheet.find(ROLES, dialect)
    steps = [n for n, name in enumerate(sheet.header) if is_step(name) and n not in roles.values()]
    down = _chosen(("development", "valuation"), roles, dialect)
    if down and "origin" in roles:
        return _long(sheet, roles, down, dialect)
    if not steps or not (is_wide_header(sheet.header) or "origin" in roles):
        role = "development" if "origin" in roles else "origin"
        raise sheet.lacks(f"column for the {role}", role)
    return _wide(replace(printed, sheet=sheet), roles, down, steps, dialect)


def _chosen(among: Sequence[str], roles: Mapping[str, int], dialect: Dialect) -> str | None:
    """Of these roles, the first that the user has mapped, or else the first that the sheet has."""
    found = [role for role in among if role in roles]
    mapped = [role for role in found if role in dialect.columns]
    return next(iter(mapped or found), None)


def data_rows(columns: Sequence[Column], keys: Sequence[Column], origin: Column) -> Mask:
    """The rows that are no total, and no footnote after the last origin."""
    dated = origin.where(names_a_time) | origin.where(is_step)
    if dated.all():
        return dated
    total = np.any([column.where(names_a_total) for column in (columns[0], *keys)], axis=0)
    filled = np.sum([column.where(bool) for column in columns], axis=0)
    last_dated = np.flatnonzero(dated).max(initial=-1)
    after_last_origin = np.arange(len(dated)) > last_dated
    has_a_word = columns[0].where(lambda text: re.search(r"[^\W\d]{3}", text))
    footnote = after_last_origin & (filled == 1) & has_a_word
    return dated | ~(total | footnote | (filled == 0))


def read_lines(column: Column | None, rows: int, *, fill: bool) -> tuple[list[str], Index]:
    """With `fill`, a blank continues the line above, as under a merged cell."""
    if column is None:
        return [ONLY_LINE], np.zeros(rows, dtype=np.int64)
    blank = ~column.where(bool)
    column.refuse(blank[:1] if fill else blank, "is no name for a line")
    last_filled_row = np.maximum.accumulate(np.where(blank, 0, np.arange(rows)))
    return column.take(last_filled_row).distinct()


def read_amounts(sheet: Sheet, columns: Sequence[Column], dialect: Dialect) -> Array:
    """(rows, columns)"""
    numbers = Numbers(sheet, dialect)
    for column in columns:
        numbers.see(column)
    return np.column_stack([numbers.floats(column) for column in columns])


def _check_periods(sheet: Sheet, count: int, place: str) -> None:
    if count > MAX_PERIODS:
        raise ReservingError(
            f"{sheet.source} has {count:,} periods or more {place}; the limit is {MAX_PERIODS:,} "
            "origins, and as many ages. Single payments are for `reserving load`"
        )


def body(
    sheet: Sheet,
    keys: Sequence[int],
    side: int,
    amounts: Sequence[int],
    dialect: Dialect,
    periods: Sequence[int] = (),
) -> tuple[list[Column], Array]:
    """The data rows' columns and amounts. A last row of sums needs no label.

    periods: the columns that may name only as many periods as a triangle can have.
    """

    seen: dict[int, set[str]] = {n: set() for n in periods}

    def refuse_too_many(chunk: list[Column]) -> None:
        for n, labels in seen.items():
            labels.update(filter(is_step, set(chunk[n].distinct()[0]) - labels))
            _check_periods(sheet, len(labels), f"in {chunk[n].name!r}")

    columns = sheet.columns(refuse_too_many)
    kept = data_rows(columns, [columns[n] for n in keys], columns[side])
    if (workings := kept & columns[side].where(_WORKINGS.search)).any():
        labels = some(map(repr, columns[side].take(workings).distinct()[0]))
        sheet.remarks.append(f"the rows {labels} are no origins, and are not read")
        kept &= ~workings
    columns = [column.take(kept) for column in columns]
    if not kept.any():
        raise ReservingError(f"{sheet.source} has no rows of data")
    values = read_amounts(sheet, [columns[n] for n in amounts], dialect)
    last_row_has_label = any(columns[n].take(np.array([-1])).where(bool)[0] for n in keys)
    if not last_row_has_label and np.allclose(
        np.nansum(values[:-1], axis=0), np.nan_to_num(values[-1]), rtol=1e-6
    ):
        return [column.take(np.arange(len(values) - 1)) for column in columns], values[:-1]
    return columns, values


def _long(sheet: Sheet, roles: dict[str, int], down: str, dialect: Dialect) -> SheetCells:
    role = _chosen(AMOUNTS, roles, dialect)
    others = [n for n, name in enumerate(sheet.header) if n not in roles.values() and name]
    if role is None and len(others) != 1:
        raise sheet.lacks("one column that is plainly the amounts", "amount")
    amount = roles[role] if role else others[0]
    keys = [roles[name] for name in ("line", "origin", down) if name in roles]
    columns, values = body(sheet, keys, roles["origin"], [amount], dialect, keys[-2:])
    line = columns[roles["line"]] if "line" in roles else None
    named = role in ("cumulative", "incremental")
    return SheetCells(
        sheet,
        *read_lines(line, len(values), fill=False),
        columns[roles["origin"]],
        columns[roles[down]],
        values[:, 0],
        valuation=down == "valuation",
        label=str(role) if named else f"{sheet.title} {sheet.header[amount]}",
        wide=False,
    )


def _wide(
    printed: Printed, roles: dict[str, int], down: str | None, steps: list[int], dialect: Dialect
) -> SheetCells:
    sheet = printed.sheet
    _check_periods(sheet, len(steps), "in its header")
    free = [n for n in range(steps[0]) if n != roles.get("line")]
    if not down and "origin" not in roles and not free:
        raise sheet.lacks("column for the origin", "origin")
    # The column whose labels run down the side of the triangle.
    if down:
        side = roles[down]
    elif "origin" in roles:
        side = roles["origin"]
    else:
        side = free[-1]
    keys = [side, *([roles["line"]] if "line" in roles else [])]
    premium = _premium_column(printed)
    for n, name in enumerate(sheet.header):
        if n not in (*keys, *steps) and steps[0] < n < steps[-1] and not key(name).isalpha():
            raise ReservingError(f"{sheet.source}: the column {name!r} is no development period")
        if n not in (*keys, *steps, premium) and name and not names_a_total(name):
            sheet.remarks.append(f"the column {name!r} is not read")
    columns, values = body(sheet, keys, side, steps, dialect, [side])
    if printed.in_percent:
        values = values / 100
    if premium is not None:
        volumes = read_amounts(sheet, [columns[premium]], dialect)
        columns[premium].refuse(~(volumes[:, 0] >= 0), "is no premium for the row's loss ratios")
        values = values * volumes
        sheet.remarks.append(f"the loss ratios are multiplied by {sheet.header[premium]!r}")
    elif printed.in_percent or _RATIOS.search(sheet.title):
        printed.warnings.append(
            "the amounts seem to be ratios, so the reserves are ratios too, and their total means "
            "nothing. Loss ratios with the sign % and one column of premiums are read as amounts"
        )
    rows, width = values.shape
    line_column = columns[roles["line"]] if "line" in roles else None
    lines, line = read_lines(line_column, rows, fill=True)
    row, across = np.divmod(np.arange(rows * width), width)
    labels = pa.array([sheet.header[n] for n in steps]).take(across)
    origin = columns[side].take(row)
    development = Column(sheet.source, "header", origin.rows, labels)
    if down or (_counts_periods(origin) and not _counts_periods(development)):
        origin, development = development, origin
    label = f"{sheet.title} {sheet.header[side]}"
    valuation = down == "valuation"
    return SheetCells(
        sheet,
        lines,
        line[row],
        origin,
        development,
        values.ravel(),
        valuation,
        label,
        wide=True,
        warnings=printed.warnings,
    )


def _premium_column(printed: Printed) -> int | None:
    """What the amounts are a share of, if they are loss ratios."""
    if not printed.in_percent or not _RATIOS.search(printed.sheet.title):
        return None
    names = list(map(key, printed.sheet.header))
    premiums = [n for n, name in enumerate(names) if "premium" in name]
    premiums = [n for n in premiums if "earned" in names[n]] or premiums
    return premiums[0] if len(premiums) == 1 else None


def _counts_periods(column: Column) -> bool:
    """Whether it counts periods or months, and names no dates. A slip is named later."""
    numbers = [development_number(text) for text in column.distinct()[0]]
    return 2 * sum(number is not None and number < 1800 for number in numbers) > len(numbers)
