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
from reserving_lib._files.accumulation import only_cumulative, only_incremental
from reserving_lib._files.axes import GRAINS, Ages, Origins, read_ages, read_origins
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.layout import Records, read_records
from reserving_lib._files.lines import spelling_remarks
from reserving_lib._files.sheet import Column, names_a_total
from reserving_lib._files.short_diagonal import at_true_ages
from reserving_lib._files.values import Dates, without_serial_dates
from reserving_lib._triangles.calendar import Calendar, Grain, month_end, month_number
from reserving_lib._triangles.triangle import Triangle, check_size

Remarks = list[tuple[Literal["info", "warning"], str]]
# Names of amounts that can die away although they are no increments.
_MAY_FALL = re.compile(r"incur|report|case|outstanding|reserve|open|ibnr|bulk")


@dataclass(frozen=True)
class Given:
    cumulative: bool | None
    grain: Grain | None
    year_end_month: Annotated[int, Range(1, 12)] | None
    valuation_date: date | None
    dialect: Dialect

    def __post_init__(self) -> None:
        check_fields(self)


def read(source: Any, given: Given) -> Triangle:
    records = read_records(source, given.dialect)
    name, known = records.sheet.source, ~np.isnan(records.amounts)
    if not known.any():
        raise ReservingError(f"{name} holds no amount")
    records = replace(
        records,
        origin=without_serial_dates(records.origin, records.sheet),
        development=without_serial_dates(records.development, records.sheet),
    )
    dates = Dates(given.dialect)
    dates.see(records.origin)
    dates.see(records.development)
    origins = read_origins(records.origin, dates, given.grain, given.year_end_month)
    known &= ~_zeros_before_origin(records, origins)
    remarks: Remarks = [("info", r) for r in (*records.sheet.remarks, origins.remark) if r]

    def axes(origins: Origins) -> tuple[Origins, Column, Ages]:
        origins = replace(origins, position=origins.position[known])
        labels, day = records.development.take(known), given.valuation_date
        return origins, labels, read_ages(labels, origins, dates, day, valuation=records.valuation)

    every_origin = origins
    origins, development, ages = axes(every_origin)
    if (later := _after(given.valuation_date, origins, ages)).any():
        remarks.append(("info", f"the amounts after {given.valuation_date} are not read"))
        names = origins.names[: origins.position[~later].max() + 1]
        known[known] = ~later
        origins, development, ages = axes(replace(every_origin, names=names))
    if records.wide and ages.position.min() > 0 and origins.position.max() < len(origins.names) - 1:
        header = some(map(repr, records.sheet.header), 12)
        raise ReservingError(
            f"{name} has no readable column for the first development period; its columns are "
            f"{header}"
        )
    shape = len(records.lines), len(origins.names), int(ages.position.max()) + 1
    check_size(*shape)
    place = records.line[known], origins.position, ages.position
    refuse_repeats(np.ravel_multi_index(place, shape), development, "line, origin and development")
    values = np.full(shape, np.nan)
    values[place] = records.amounts[known]

    remarks += [("warning", r) for r in spelling_remarks(name, records.lines, ~np.isnan(values))]
    diagonal = np.arange(shape[1])[:, None] * (ages.origin_months // ages.step) + np.arange(
        shape[2]
    )
    values, lines = _without_total(values, records.lines, remarks)
    values = _without_padding(values, diagonal, remarks)
    calendar = _calendar(name, origins, ages, int(diagonal[~np.isnan(values).all(0)].max()), given)
    if _is_cumulative(values, records, given.cumulative, remarks):
        dash = (values == 0) & np.signbit(values)
        values[dash & (np.nancumsum(np.abs(values), axis=2) > 0)] = np.nan
        build = Triangle.from_cumulative
    else:
        values = values if records.wide else _with_zeros(values, diagonal, records, remarks)
        build = Triangle.from_incremental
    try:
        triangle = build(values + 0.0, lines=lines, origins=origins.names, calendar=calendar)
        triangle = replace(triangle, _remarks=tuple(remarks))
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
    return replace(triangle, _remarks=(*triangle._remarks, ("warning", remark)))


def _zeros_before_origin(records: Records, origins: Origins) -> Any:
    """A sheet by valuation year often has zeros for the years before an origin began."""
    if origins.first_month is None or origins.months is None or not records.wide:
        return np.False_
    texts, codes = records.development.distinct()
    found = [re.search(r"\d{4}", text) for text in texts]
    years = np.array([int(year[0]) if year else 9999 for year in found])[codes]
    began = (origins.first_month + origins.position * origins.months) // 12
    return (records.amounts == 0) & (years < began) & (years > 1800)


def refuse_repeats(cells: Index, column: Column, what: str) -> None:
    order = np.argsort(cells, kind="stable")
    for twin in np.flatnonzero(np.diff(cells[order]) == 0)[:1]:
        raise column.error(
            order[twin + 1],
            f"repeats the {what} of row {column.rows[order[twin]]}. If another column tells them "
            "apart, give --column line=NAME; single payments are for `reserving load`",
        )


def _without_total(values: Array, lines: list[str], remarks: Remarks) -> tuple[Array, list[str]]:
    for n, line in enumerate(lines):
        others = np.delete(values, n, axis=0) if names_a_total(line) else values[:0]
        if len(others) and np.allclose(
            np.nansum(others, axis=0), np.nan_to_num(values[n]), rtol=1e-6, atol=len(lines) / 2
        ):
            remarks.append(("info", f"the line {line!r} is the sum of the others, and is not read"))
            return others, lines[:n] + lines[n + 1 :]
        if len(others):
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


def _is_cumulative(values: Array, records: Records, given: bool | None, remarks: Remarks) -> bool:
    label = records.label.casefold()
    says = [
        word == "cum"
        for word in ("cum", "incr")
        if re.search(rf"(?<![a-z])(?<!non-)(?<!not ){word}", label)
    ]
    if given is not None and label in ("cumulative", "incremental") and says != [given]:
        raise ReservingError(f"{records.sheet.source}: the amounts' column says {label}")
    if given is not None or len(says) == 1 or values.shape[2] == 1:
        return given if given is not None else says != [False]
    if only_cumulative(values):
        remarks.append(("info", "the amounts rise and level off, and are read as cumulative"))
        return True
    if only_incremental(values) and not _MAY_FALL.search(label):
        remarks.append(("info", "the amounts die away, and are read as incremental"))
        return False
    raise ReservingError(
        f"{records.sheet.source} does not say whether its amounts are cumulative; "
        "give --cumulative or --incremental"
    )


def _with_zeros(values: Array, diagonal: Index, records: Records, remarks: Remarks) -> Array:
    """A list of increments leaves out the periods in which nothing was paid."""
    known: Any = ~np.isnan(values)
    newest = diagonal[known.any(axis=0)].max()
    begun = np.logical_or.accumulate(known.any(axis=2), axis=1)[..., None]
    reached = np.logical_or.accumulate(known.any(axis=1)[:, ::-1], axis=1)[:, None, ::-1]
    absent = ~known & begun & reached & (diagonal <= newest)
    if not absent.any():
        return values
    lacking = "row"
    if np.isnan(records.amounts).any():
        # A blank may mean unknown. It means nothing paid only in a list that also leaves rows out
        # and never writes a zero, as where a row is there for the sake of another column.
        cells = np.count_nonzero(begun & (diagonal <= newest))
        if len(records.amounts) >= cells or (records.amounts == 0).any():
            return values
        lacking = "amount"
    message = (
        f"{absent.sum():,} past cells have no {lacking}, and are taken as periods without payment"
    )
    remarks.append(("warning", message))
    return np.where(absent, 0.0, values)


def _calendar(name: str, origins: Origins, ages: Ages, newest: int, given: Given) -> Calendar:
    """`newest` is the newest diagonal, in development periods from the first cell."""
    first_age, day = ages.first_age, given.valuation_date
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
