"""A file of triangles as dated rows: a list of cells, or any layout that `fit` reads."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from reserving_jobs._config import Config
from reserving_lib import (
    Dialect,
    Field,
    Period,
    Records,
    ReservingError,
    Triangle,
    read_records,
    read_triangle,
)
from reserving_lib._internal import (
    ONLY_LINE,
    Companion,
    Grain,
    month_end,
    month_number,
    provenance,
    read_companion,
    some,
)

log = logging.getLogger("reserving")
# An amount is its decimal text.
Row = dict[str, Any]
_FIELDS = (
    Field("line", required=False),
    Field("origin"),
    Field("valuation_date", "date"),
    Field("paid", "number"),
    Field("incurred", "number", required=False),
    Field("currency", required=False),
)
# These ask only for the header, and only for the values that are there.
_AS_TEXT = [replace(field, kind="text") for field in _FIELDS]
_MAY_BE_EMPTY = [replace(field, required=False) for field in _FIELDS]
_SPELLINGS = (
    Dialect(decimal="point", date_order="day-first"),
    Dialect(decimal="comma", date_order="month-first"),
)
_EARLIEST_ORIGIN = 1800 * 12


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What a file may leave unsaid. `incurred` is a second file, of those amounts."""

    cumulative: bool | None = None
    grain: Grain | None = None
    year_end_month: int | None = None
    incurred: str | None = None


@dataclass(frozen=True)
class TriangleFile:
    """as_of: the date of the newest diagonal to read."""

    config: Config
    path: str
    dialect: Dialect
    layout: Layout = Layout()
    as_of: date | None = None

    def as_source(self) -> list[Row]:
        """For a close, which takes only a list of cells: a printed triangle has no dates."""
        self._records(_AS_TEXT)
        try:
            rows = self._listed(_MAY_BE_EMPTY)
        except ReservingError as error:
            rows = self._despite_bad_values(error)
        return self.in_a_line(rows, None)

    def _despite_bad_values(self, error: ReservingError) -> list[Row]:
        """A value that no spelling explains is left to the checks, so it stops only its line."""
        texts = [replace(field, kind="text") for field in _MAY_BE_EMPTY]
        rows = self._listed(texts)
        typed = [field for field in _MAY_BE_EMPTY if field.kind != "text"]
        bad = {
            (field.role, text)
            for field in typed
            for text in {row.get(field.role) for row in rows} - {None}
            if not _is_readable(field, str(text))
        }
        if not bad:
            raise error
        sound = [
            {role: None if (role, text) in bad else text for role, text in row.items()}
            # A row with one label would be passed over as a footnote.
            | {"place": str(place), "kept": "kept"}
            for place, row in enumerate(rows)
        ]
        fields = [*typed, Field("place"), Field("kept")]
        plain = replace(self.dialect, columns={}, encoding=None)
        zone = self.config.warehouse.time_zone
        records = read_records(pa.Table.from_pylist(sound), fields, time_zone=zone, dialect=plain)
        for read in (row for batch in records.batches() for row in batch.to_pylist()):
            row = rows[int(read["place"])]
            for field in (field for field in typed if field.role in row):
                is_bad_amount = field.kind == "number" and (field.role, row[field.role]) in bad
                row[field.role] = "NaN" if is_bad_amount else read[field.role]
        return rows

    def in_a_line(self, rows: list[Row], line: str | None) -> list[Row]:
        """A file that names no line is of `line`, or of the only one that takes triangles."""
        if not rows or "line" in rows[0]:
            if line and rows:
                raise ReservingError(f"{self.path} names its lines, so leave out --line NAME")
            return rows
        lines = [name for each in self.config.portfolios.values() for name in each.triangle_lines]
        if line is None and len(lines) != 1:
            raise ReservingError(
                f"{self.path} has no column 'line'. Name it with --column line=NAME; "
                "`load` also takes the whole file's with --line NAME"
            )
        return [row | {"line": line or lines[0]} for row in rows]

    def rows(self) -> list[Row]:
        """Each has its `file_row`, and only those columns that the file has."""
        try:
            records = self._records(_AS_TEXT)
        except ReservingError:
            if {"valuation_date", "paid", "incurred", "currency"} & set(self.dialect.columns):
                raise
            return self._laid_out()
        # Only the list keeps these, so without it they would be lost unseen.
        further = [role for role in ("incurred", "currency") if role in records.roles]
        if self.layout in (Layout(), Layout(cumulative=True)):
            try:
                return self._up_to_the_date(self._listed(_FIELDS))
            except ReservingError as error:
                if further:
                    raise
                # Such as valuations that are years.
                try:
                    return self._laid_out()
                except ReservingError:
                    raise error from None
        if further and not (further == ["incurred"] and self.layout.incurred):
            raise ReservingError(
                f"{self.path}: a list with the column {further[-1]!r} must be cumulative, and "
                "takes none of --incremental, --incurred, --grain and --year-end-month"
            )
        return self._laid_out()

    def _records(self, fields: Sequence[Field]) -> Records:
        zone = self.config.warehouse.time_zone
        return read_records(self.path, fields, time_zone=zone, dialect=self.dialect)

    def _listed(self, fields: Sequence[Field]) -> list[Row]:
        records = self._records(fields)
        rows = [row for batch in records.batches() for row in batch.to_pylist()]
        for remark in records.remarks:
            log.info("%s: %s", records.source, remark)
        if records.unread:
            log.info(
                "%s: the columns %s are not read",
                records.source,
                some(map(repr, records.unread), 12),
            )
        return rows

    def _up_to_the_date(self, rows: list[Row]) -> list[Row]:
        return [row for row in rows if row["valuation_date"] <= (self.as_of or date.max)]

    def _laid_out(self) -> list[Row]:
        layout = self.layout
        options: dict[str, Any] = {
            "grain": layout.grain,
            "year_end_month": layout.year_end_month,
            "valuation_date": self.as_of,
        }
        paid = read_triangle(
            self.path, cumulative=layout.cumulative, dialect=self.dialect, **options
        )
        for level, remark in provenance(paid).remarks:
            log.log(logging.INFO if level == "info" else logging.WARNING, "%s", remark)
        cells = self._dated(paid, self.path)
        if paid.calendar.valuation_date is None:
            newest = max(day for _, _, day in cells)
            log.warning("the newest diagonal is taken as that of %s; --as-of gives another", newest)
        incurred = None
        if layout.incurred:
            companion = Companion("incurred", paid, self.dialect.columns, layout.cumulative)
            plain = replace(self.dialect, columns={})
            triangle = read_companion(
                layout.incurred, companion, cumulative=None, dialect=plain, **options
            )
            incurred = self._dated(triangle, layout.incurred)
            if unpaid := sorted(incurred.keys() - cells.keys()):
                line, origin, day = unpaid[0]
                raise ReservingError(
                    f"{layout.incurred} has line {line!r}, origin {origin} on {day}, "
                    f"and {self.path} has not"
                )
        return [
            {"file_row": number, "origin": origin, "valuation_date": day, "paid": amount}
            | ({} if paid.lines == (ONLY_LINE,) else {"line": line})
            | ({} if incurred is None else {"incurred": incurred.get((line, origin, day))})
            for number, ((line, origin, day), amount) in enumerate(cells.items(), start=1)
        ]

    def _dated(self, triangle: Triangle, path: str) -> dict[tuple[str, str, date], str]:
        """The amounts by line, origin and valuation date."""
        if provenance(triangle).unlinked_diagonal is not None:
            raise ReservingError(
                f"{path}: its newest diagonal is not a whole period after the others. Give it as "
                "a list, with the columns origin, valuation_date and paid"
            )
        periods = Period.from_labels(triangle.origins, self.layout.year_end_month or 12)
        starts = [each.start for each in periods if each and each.start >= _EARLIEST_ORIGIN]
        if len(starts) < len(periods):
            raise ReservingError(
                f"{path}: the origins {some(triangle.origins)} must be named as periods, "
                "such as 2021 or 2021Q3, and a fiscal year as FY2021"
            )
        amounts = triangle.cumulative
        cells = {
            (
                triangle.lines[line],
                triangle.origins[origin],
                month_end(starts[origin] + triangle.ages[age] - 1),
            ): f"{amounts[line, origin, age]:.6f}"
            for line, origin, age in np.argwhere(~np.isnan(amounts))
        }
        newest = max(day for _, _, day in cells)
        stated = triangle.calendar.valuation_date
        if stated and month_number(stated) != month_number(newest):
            raise ReservingError(
                f"{path}: its origins' names put the newest diagonal on {newest}, not on {stated}"
            )
        return cells


def _is_readable(field: Field, text: str) -> bool:
    row = pa.table({"one": ["a"], "other": ["b"], field.role: [text]})
    for dialect in _SPELLINGS:
        with suppress(ReservingError):
            list(
                read_records(row, [Field("one"), Field("other"), field], dialect=dialect).batches()
            )
            return True
    return False
