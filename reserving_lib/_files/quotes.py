"""What files of interest rates and of exchange rates share: dated rows, with gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._files.dialect import Dialect
from reserving_lib._files.sheet import Column
from reserving_lib._files.values import Dates, serial_date

# Among amounts a dash is zero. Among quotes it is a day without one.
_NO_QUOTE = pa.array(["-", "–", "—", "--", ".", "..", "ND", "n.a.", "N.A."])


def with_gaps(column: Column) -> Column:
    if not pa.types.is_string(column.values.type):
        return column
    return replace(column, values=pc.if_else(pc.is_in(column.values, _NO_QUOTE), "", column.values))


def without_notes(columns: Sequence[Column]) -> list[Column]:
    """A footnote fills only the first cell of its row, and has words in it."""
    filled = np.sum([column.where(bool) for column in columns], axis=0)
    kept = (filled > 1) | ((filled == 1) & ~columns[0].where(lambda text: " " in text))
    return [column.take(kept) for column in columns]


def texts_of(column: Column) -> list[str]:
    texts, codes = column.distinct()
    return [texts[code] for code in codes]


def days_of(column: Column, dialect: Dialect) -> list[date]:
    dates = Dates(dialect)
    dates.see(column)
    texts, codes = column.distinct()
    days = []
    for code, text in enumerate(texts):
        day = dates.read(text) or serial_date(text)
        if day is None:
            raise column.error(int(np.argmax(codes == code)), "is not a date")
        days.append(day)
    return [days[code] for code in codes]


def packed_names(path: Path) -> list[str]:
    """The parts of a workbook or an archive. Whoever opens any other file says what is wrong."""
    try:
        with ZipFile(path) as archive:
            return archive.namelist()
    except (OSError, BadZipFile):
        return []


def refuse_archive(path: Path) -> None:
    """Publishers pack their files in zip archives, which start as a workbook does."""
    names = packed_names(path)
    if names and "[Content_Types].xml" not in names and "mimetype" not in names:
        raise ReservingError(f"{path} is a zip archive of {some(names)}; unpack it first")
