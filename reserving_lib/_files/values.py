"""Numbers and dates as people write them. A whole file is seen before any value is read."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.sheet import Column, Sheet
from reserving_lib._triangles.labels import parse_date

_SERIAL_ZERO = date(1899, 12, 30)
_MISSING = ["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n"]
_CURRENCY = r"(?:[€$£¥]|chf|eur|usd|gbp)"
_REWRITES = (
    (r"[−–—]", "-"),  # typographic minus signs and dashes
    (r"[\x{a0}\x{202f}\x{2009}]", " "),  # no-break and thin spaces
    (rf" *{_CURRENCY} *", ""),
    (r"^'", ""),  # a spreadsheet's mark for text
    (r"^\( *([^-+].*?) *\)$", r"-\1"),  # (123)
    (r"^([\d.,][^-]*?) *-$", r"-\1"),  # 123-
    (r"^(?:\+|(-)) *", r"\1"),  # +123 and - 123
    (r"[ ’]", "'"),  # other marks for thousands
)


def _pattern(decimal: str, thousands: str) -> str:
    grouped = "|".join(rf"[1-9]\d?\d?(?:{mark}\d\d\d?)*{mark}\d\d\d" for mark in (thousands, "'"))
    plain = rf"(?:\d+{decimal}?\d*|{decimal}\d+)(?:e[-+]?\d+)?"
    return rf"^(?:-|-?(?:{grouped})(?:{decimal}\d*)?|-?{plain})$"


_PATTERNS = {"point": _pattern(r"\.", ","), "comma": _pattern(",", r"\.")}


def _mask(values: pa.Array) -> Mask:
    return values.fill_null(False).to_numpy(zero_copy_only=False)


def _plain(column: Column) -> pa.Array:
    """Text without currency signs and brackets, and null where there is no value."""
    text = pc.utf8_lower(pc.utf8_trim_whitespace(column.values))
    text = pc.if_else(pc.is_in(text, pa.array(_MISSING)), None, text)
    if pc.any(pc.match_substring_regex(text, r"[^-\d.,]|.-")).as_py():
        for pattern, replacement in _REWRITES:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


class Numbers:
    """One decimal mark holds for a whole file. A lone dash is read as −0.

    For each mark, `_evidence` keeps the first value that allows no other, as the error to raise if
    the file has both.
    """

    def __init__(self, sheet: Sheet, dialect: Dialect) -> None:
        self._given = dialect.decimal
        self._delimiter = sheet.delimiter
        self._evidence: dict[str, ReservingError] = {}
        self._unclear: ReservingError | None = None

    def see(self, column: Column) -> None:
        kind = column.values.type
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            return
        if not pa.types.is_string(kind):
            raise column.error(0, "is not a number")
        text = _plain(column)
        fits = {mark: _mask(pc.match_substring_regex(text, p)) for mark, p in _PATTERNS.items()}
        readable = fits[self._given] if self._given else fits["point"] | fits["comma"]
        column.refuse(_mask(text.is_valid()) & ~readable, "is not a number")
        for mark, other in (("point", "comma"), ("comma", "point")):
            only_this_mark = fits[mark] & ~fits[other]
            if mark not in self._evidence and only_this_mark.any():
                position = int(np.argmax(only_this_mark))
                self._evidence[mark] = column.error(position, f"has a decimal {mark}")
        both = fits["point"] & fits["comma"] & _mask(pc.match_substring_regex(text, "[.,]"))
        if self._unclear is None and both.any():
            problem = "may hold decimals or thousands; give --decimal point or --decimal comma"
            self._unclear = column.error(int(np.argmax(both)), problem)

    @property
    def _decimal(self) -> str:
        if len(self._evidence) == 2:
            raise ReservingError(f"{self._evidence['point']}, but {self._evidence['comma']}")
        if self._given:
            return self._given
        if self._evidence:
            (mark,) = self._evidence
            return mark
        if self._unclear and self._delimiter != ",":
            raise self._unclear
        return "point"

    def _canonical(self, column: Column) -> pa.Array:
        if not pa.types.is_string(column.values.type):
            return column.values
        marks = "[',]" if self._decimal == "point" else "['.]"
        text = pc.replace_substring(pc.replace_substring_regex(_plain(column), marks, ""), ",", ".")
        return pc.if_else(pc.equal(text, "-"), "-0", text)

    def floats(self, column: Column) -> Array:
        """NaN where there is no value."""
        values = self._canonical(column)
        # Arrow's own cast from a decimal or a float32 is not the nearest float to the digits.
        exact = pa.types.is_float64(values.type) or pa.types.is_integer(values.type)
        numbers = (values if exact else values.cast(pa.string())).cast(pa.float64(), safe=False)
        floats = numbers.to_numpy(zero_copy_only=False)
        column.refuse(np.isinf(floats), "is not finite")
        return floats

    def exact(self, column: Column) -> pa.Array:
        """The digits, as text that a database reads as a decimal."""
        floats = self.floats(column)
        column.refuse(np.abs(floats) >= 1e14, "is too large for an amount")
        return pc.if_else(np.isnan(floats), None, self._canonical(column).cast(pa.string()))


class Dates:
    """One order of day and month holds for a whole file."""

    def __init__(self, dialect: Dialect) -> None:
        self._given = dialect.date_order
        self._evidence: dict[str, ReservingError] = {}
        self._unclear: ReservingError | None = None

    def see(self, column: Column) -> None:
        texts, codes = column.distinct()
        for code, text in enumerate(texts):
            day_first = parse_date(text, "day-first")
            month_first = parse_date(text, "month-first")
            if day_first == month_first:
                continue
            if day_first and month_first:
                if self._unclear is None:
                    problem = (
                        "may be day or month first; give --date-order day-first or month-first"
                    )
                    self._unclear = column.error(int(np.argmax(codes == code)), problem)
                continue
            order = "day-first" if day_first else "month-first"
            if order not in self._evidence:
                self._evidence[order] = column.error(int(np.argmax(codes == code)), f"is {order}")

    def read(self, text: str) -> date | None:
        if self._given:
            return parse_date(text, self._given)
        if len(self._evidence) == 2:
            raise ReservingError(
                f"{self._evidence['day-first']}, but {self._evidence['month-first']}"
            )
        if self._unclear and not self._evidence:
            raise self._unclear
        return parse_date(text, "month-first" if "month-first" in self._evidence else "day-first")


def serial_date(text: str) -> date | None:
    """A spreadsheet's number for a day. The range keeps out other counts, such as Unix's."""
    if not re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return None
    day = _SERIAL_ZERO + timedelta(int(text[:5]))
    return day if 1970 <= day.year < 2100 else None


def without_serial_dates(column: Column, sheet: Sheet) -> Column:
    """A column that holds nothing but a spreadsheet's numbers for days, as dates."""
    texts, codes = column.distinct()
    days = [day.isoformat() for day in map(serial_date, texts) if day]
    if len(days) < len(texts):
        return column
    sheet.remarks.append(serial_remark(column))
    return replace(column, values=pa.array(days, pa.string()).take(codes))


def serial_remark(column: Column) -> str:
    return f"the numbers in the column {column.name!r} are read as a spreadsheet's dates"
