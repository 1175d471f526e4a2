"""A triangle from a file or a table."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.options import Range, check_fields
from reserving_lib._base.types import Array, Index, Mask, previous
from reserving_lib._files.accumulation import (
    only_cumulative,
    only_incremental,
    said_to_be_cumulative,
)
from reserving_lib._files.axes import GRAINS, Ages, Origins, read_ages, read_origins
from reserving_lib._files.companion import Companion
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.layout import SheetCells, read_cells
from reserving_lib._files.lines import spelling_remarks
from reserving_lib._files.sheet import Column, names_a_total
from reserving_lib._files.short_diagonal import at_true_ages
from reserving_lib._files.values import Dates, without_serial_dates
from reserving_lib._triangles.calendar import Calendar, Grain, month_end, month_number
from reserving_lib._triangles.triangle import (
    Triangle,
    check_size,
    with_remarks,
)

Remarks = list[tuple[Literal["info", "warning"], str]]
# Names of amounts that can die away although they are no increments.
_MAY_FALL = re.compile(r"incur|report|case|outstanding|reserve|open|ibnr|bulk")


@dataclass(frozen=True)
class TriangleOptions:
    cumulative: bool | None
    grain: Grain | None
    year_end_month: Annotated[int, Range(1, 12)] | None
    valuation_date: date | None
    dialect: Dialect

    def __post_init__(self) -> None:
        check_fields(self)


def read(source: Any, given: TriangleOptions, companion: Companion | None = None) -> Triangle:
    entries = read_cells(source, given.dialect, companion)
    name = entries.sheet.source
    known = ~np.isnan(entries.amounts)
    if not known.any():
        raise ReservingError(f"{name} holds no amount")
    entries = replace(
        entries,
        origin=without_serial_dates(entries.origin, entries.sheet),
        development=without_serial_dates(entries.development, entries.sheet),
    )
    dates = Dates(given.dialect)
    dates.see(entries.origin)
    dates.see(entries.development)
    origins = read_origins(
        entries.origin, dates, given.grain, given.year_end_month, given.valuation_date
    )
    known &= ~_zeros_before_origin(entries, origins)
    remarks: Remarks = [("info", r) for r in (*entries.sheet.remarks, origins.remark) if r]
    remarks += [("warning", warning) for warning in entries.warnings]

    def axes(origins: Origins) -> tuple[Origins, Column, Ages]:
        origins = replace(origins, position=origins.position[known])
        labels = entries.development.take(known)
        ages = read_ages(labels, origins, dates, given.valuation_date, valuation=entries.valuation)
        return origins, labels, ages

    every_origin = origins
    origins, development, ages = axes(every_origin)
    if (later := _after(given.valuation_date, origins, ages)).any():
        remarks.append(("info", f"the amounts after {given.valuation_date} are not read"))
        names = origins.names[: origins.position[~later].max() + 1]
        known[known] = ~later
        origins, development, ages = axes(replace(every_origin, names=names))
    if entries.wide and ages.position.min() > 0 and origins.position.max() < len(origins.names) - 1:
        header = some(map(repr, entries.sheet.header), 12)
        raise ReservingError(
            f"{name} has no readable column for the first development period; its columns are "
            f"{header}"
        )
    shape = len(entries.lines), len(origins.names), int(ages.position.max()) + 1
    check_size(*shape)
    place = entries.line[known], origins.position, ages.position
    refuse_repeats(np.ravel_multi_index(place, shape), development, "line, origin and development")
    values = np.full(shape, np.nan)
    values[place] = entries.amounts[known]

    remarks += [("warning", r) for r in spelling_remarks(name, entries.lines, ~np.isnan(values))]
    origin_starts = np.arange(shape[1]) * (ages.origin_months // ages.step)
    diagonal = origin_starts[:, None] + np.arange(shape[2])
    values, lines = _without_total(values, entries.lines, remarks)
    values = _without_padding(values, diagonal, remarks)
    newest = int(diagonal[~np.isnan(values).all(axis=0)].max())
    calendar = _calendar(name, origins, ages, newest, given)
    cumulative = given.cumulative
    if companion and cumulative is None and said_to_be_cumulative(entries.label) is None:
        seems = companion.seems_cumulative(values, lines, origins.names)
        cumulative = _as_the_paid(name, companion.presumed_cumulative, seems, remarks)
    if _is_cumulative(values, entries, cumulative, remarks):
        # A dash is read as −0. After an origin's first amount it means "unknown".
        dash = (values == 0) & np.signbit(values)
        values[dash & (np.nancumsum(np.abs(values), axis=2) > 0)] = np.nan
        build = Triangle.from_cumulative
    else:
        values = values if entries.wide else _with_zeros(values, diagonal, entries, remarks)
        build = Triangle.from_incremental
    try:
        triangle = build(values + 0.0, lines=lines, origins=origins.names, calendar=calendar)
        triangle = with_remarks(triangle, *remarks)
        if ages.months_short:
            triangle = at_true_ages(triangle, ages.months_short)
    except ReservingError as error:
        raise ReservingError(f"{name}: {error}") from error
    return _saying_what_is_cut(triangle)


def _after(day: date | None, origins: Origins, ages: Ages) -> Mask:
    """The cells after this date, if it is that of an earlier diagonal."""
    nothing = np.zeros(len(ages.position), dtype=bool)
    if day is None or origins.first_month is None:
        return nothing
    starts = origins.first_month + origins.position * ages.origin_months
    ends = starts + (ages.first_age or ages.step) + ages.position * ages.step - 1
    return ends > month_number(day) if month_number(day) in ends else nothing


def _saying_what_is_cut(triangle: Triangle) -> Triangle:
    known = np.flatnonzero(~np.isnan(triangle.cumulative[:, -1]).all(axis=0))
    length = triangle.calendar.origin_months
    if not len(known) or (age := triangle.ages[known[-1]]) >= length:
        return triangle
    remark = (
        f"origin {triangle.origins[-1]} is read as {age} of {length} months old, so its ultimate "
        "is cut to the accidents that have happened"
    )
    return with_remarks(triangle, ("warning", remark))


def _zeros_before_origin(entries: SheetCells, origins: Origins) -> Any:
    """A sheet by valuation year often has zeros for the years before an origin began."""
    if origins.first_month is None or origins.months is None or not entries.wide:
        return np.False_
    texts, codes = entries.development.distinct()
    found = [re.search(r"\d{4}", text) for text in texts]
    years = np.array([int(year[0]) if year else 9999 for year in found])[codes]
    began = (origins.first_month + origins.position * origins.months) // 12
    return (entries.amounts == 0) & (years < began) & (years > 1800)


def refuse_repeats(cells: Index, column: Column, what: str) -> None:
    order = np.argsort(cells, kind="stable")
    twins = np.flatnonzero(np.diff(cells[order]) == 0)
    if len(twins):
        twin = twins[0]
        raise column.error(
            order[twin + 1],
            f"repeats the {what} of row {column.rows[order[twin]]}. If another column tells them "
            "apart, give --column line=NAME; single payments are for `reserving load`",
        )


def _without_total(values: Array, lines: list[str], remarks: Remarks) -> tuple[Array, list[str]]:
    for n, line in enumerate(lines):
        if len(lines) == 1 or not names_a_total(line):
            continue
        others = np.delete(values, n, axis=0)
        if np.allclose(
            np.nansum(others, axis=0), np.nan_to_num(values[n]), rtol=1e-6, atol=len(lines) / 2
        ):
            remarks.append(("info", f"the line {line!r} is the sum of the others, and is not read"))
            return others, lines[:n] + lines[n + 1 :]
        remarks.append(("warning", f"the line {line!r} is added to the others in the totals"))
    return values, lines


def _without_padding(values: Array, diagonal: Index, remarks: Remarks) -> Array:
    """A future that is filled with zeros, or with the latest amount, would give no reserve."""
    amounts = np.nan_to_num(values)
    moved = ((amounts != 0) & (amounts != previous(amounts))).any(axis=0)
    newest = max(diagonal[moved].max(initial=0), diagonal[-1, 0])
    future = diagonal > newest
    if np.isnan(values[:, future]).all(axis=0).any() or not future.any() or not moved.any():
        return values
    if newest > diagonal[-1, 0] and amounts[:, future].any():
        return values
    remarks.append(("info", "the cells after the newest diagonal are padding, and are not read"))
    return np.where(future, np.nan, values)


def _kind(cumulative: bool) -> str:
    return "cumulative" if cumulative else "incremental"


def _as_the_paid(
    name: str, presumed: bool | None, seems: bool | None, remarks: Remarks
) -> bool | None:
    if presumed is None:
        return None
    if seems not in (None, presumed):
        raise ReservingError(
            f"{name} does not look {_kind(presumed)}, as the paid amounts are; "
            "give --cumulative or --incremental"
        )
    remarks.append(("info", f"the amounts are read as {_kind(presumed)}, as the paid ones are"))
    return presumed


def _is_cumulative(
    values: Array, entries: SheetCells, given: bool | None, remarks: Remarks
) -> bool:
    label = entries.label.casefold()
    said = said_to_be_cumulative(label)
    if given is not None:
        if label == _kind(not given):
            raise ReservingError(f"{entries.sheet.source}: the amounts' column says {label}")
        if said not in (None, given):
            remark = f"the amounts are called {_kind(not given)}, but are read as {_kind(given)}"
            remarks.append(("warning", remark))
        return given
    if said is not None:
        return said
    if values.shape[2] == 1:
        return True  # With one age, both readings are the same.
    if only_cumulative(values):
        remarks.append(("info", "the amounts rise and level off, and are read as cumulative"))
        return True
    if only_incremental(values) and not _MAY_FALL.search(label):
        remarks.append(("info", "the amounts die away, and are read as incremental"))
        return False
    raise ReservingError(
        f"{entries.sheet.source} does not say whether its amounts are cumulative; "
        "give --cumulative or --incremental"
    )


def _with_zeros(values: Array, diagonal: Index, entries: SheetCells, remarks: Remarks) -> Array:
    """A list of increments leaves out the periods in which nothing was paid."""
    known: Any = ~np.isnan(values)
    newest = diagonal[known.any(axis=0)].max()
    begun = np.logical_or.accumulate(known.any(axis=2), axis=1)[..., None]
    reached = np.logical_or.accumulate(known.any(axis=1)[:, ::-1], axis=1)[:, None, ::-1]
    absent = ~known & begun & reached & (diagonal <= newest)
    if not absent.any():
        return values
    lacking = "row"
    if np.isnan(entries.amounts).any():
        # A blank may mean unknown. It means nothing paid only in a list that also leaves rows out
        # and never writes a zero, as where a row is there for the sake of another column.
        cells = np.count_nonzero(begun & (diagonal <= newest))
        if len(entries.amounts) >= cells or (entries.amounts == 0).any():
            return values
        lacking = "amount"
    message = (
        f"{absent.sum():,} past cells have no {lacking}, and are taken as periods without payment"
    )
    remarks.append(("warning", message))
    return np.where(absent, 0.0, values)


def _calendar(
    name: str, origins: Origins, ages: Ages, newest: int, given: TriangleOptions
) -> Calendar:
    """`newest` is the newest diagonal, in development periods from the first cell."""
    first_age = ages.first_age
    day = given.valuation_date
    if ages.step > ages.origin_months:
        raise ReservingError(f"{name}: its ages are further apart than its origins are long")
    if day and day != month_end(month_number(day)):
        raise ReservingError(f"a valuation date is a month end, not {day}")
    if origins.first_month is not None:
        before = origins.first_month + newest * ages.step - 1
        stated = month_end(before + (first_age or ages.step))
        if day and ages.months_short:
            true_day = month_end(month_number(stated) - ages.months_short)
            if day != true_day:
                raise ReservingError(
                    f"{name}: the newest diagonal is that of {true_day}, not {day}"
                )
            day = stated
        elif day and not first_age and 0 < month_number(day) - before <= ages.step:
            first_age = month_number(day) - before
        elif day and day != stated:
            raise ReservingError(f"{name}: the newest diagonal is that of {stated}, not {day}")
        elif ages.dated or origins.shifted:
            day = stated
    return Calendar(
        grain=GRAINS[ages.origin_months],
        development_grain=GRAINS[ages.step],
        first_age=first_age,
        valuation_date=day,
    )
