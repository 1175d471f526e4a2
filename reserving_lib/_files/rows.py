"""The rows of a text file or a workbook, each as its number and its cells' texts."""

import codecs
import csv
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from reserving_lib._base.errors import ReservingError, unknown

Row = tuple[int, list[str]]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GUESSED_ENCODING = "windows-1252"


def detect_encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        start = file.read(4096)
        for mark, name in _MARKS:
            if start.startswith(mark):
                return name
        if given:
            return given
        if start.count(0) > len(start) // 4:
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for block in chain([start], iter(lambda: file.read(1 << 20), b"")):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            loose = error.object.decode("utf-8", "replace")
            damaged = loose.count("\ufffd")
            if sum(not c.isascii() for c in loose) > 3 * damaged:
                file.seek(0)
                row = next(n for n, line in enumerate(file, 1) if not _is_utf8(line))
                raise ReservingError(
                    f"{path}, row {row}: a byte is not UTF-8, as the rest is"
                ) from error
            return GUESSED_ENCODING
    return "utf-8"


def _is_utf8(line: bytes) -> bool:
    return line.decode("utf-8", "ignore").encode() == line


def _clean(cell: str) -> str:
    text = cell.replace("\xa0", " ").strip().strip("\ufeff\u200b\x1a\x00")
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def text_rows(path: Path, encoding: str, delimiter: str) -> Iterator[Row]:
    with path.open(encoding=encoding, newline="") as file:
        # Strict, since a quote that never closes would swallow the rest of the file.
        lines = (re.sub(r'" +(?=[,;\t|\r\n]|$)', '"', t) if '" ' in t else t for t in file)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        number = 1
        try:
            for cells in reader:
                yield number, list(map(_clean, cells))
                number = reader.line_num + 1
        except csv.Error as error:
            raise ReservingError(
                f"{path}, row {number}: a quote is out of place ({error})"
            ) from error
        except UnicodeError:
            raise ReservingError(
                f"{path} is not text in {encoding}; name its encoding with --encoding"
            ) from None


def as_text(value: object) -> str:
    """A typed fraction gets an exponent, so that 1.234 is never taken for thousands."""
    if value is None or value != value:  # NaN and NaT differ from themselves
        return ""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)
        return text + "e0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text
    if isinstance(value, datetime):
        return value.date().isoformat()
    return value.isoformat() if isinstance(value, date) else _clean(str(value))


def sheet_names(path: Path, wanted: str | None) -> list[str]:
    """The wanted sheet, or all visible ones."""
    with closing(_workbook(path, values=True)) as workbook:
        names = [sheet.title for sheet in workbook.worksheets]
        if wanted and wanted not in names:
            raise ReservingError(f"{path}: {unknown('sheet', wanted, names)}")
        if wanted:
            return [wanted]
        return [sheet.title for sheet in workbook.worksheets if sheet.sheet_state == "visible"]


def _workbook(path: Path, *, values: bool):  # type: ignore[no-untyped-def]
    from io import BytesIO

    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return load_workbook(BytesIO(path.read_bytes()), read_only=True, data_only=values)
    except (BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise ReservingError(f"{path} is no readable .xlsx workbook: {error}") from error


def _with_percent_sign(cell: Any) -> str:
    """A cell that shows 3 % holds 0.03. A quoted or escaped sign in its format scales nothing."""
    shown = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    if cell.data_type != "n" or cell.value is None or "%" not in shown:
        return as_text(cell.value)
    return as_text(float(100 * Decimal(repr(cell.value)))) + "%"


def workbook_rows(path: Path, name: str, percent_signs: bool = False) -> Iterator[Row]:
    """percent_signs: a cell that is formatted as a percentage is given as it is shown."""
    with (
        closing(_workbook(path, values=True)) as values,
        closing(_workbook(path, values=False)) as formulas,
    ):
        sheets = values[name], formulas[name]
        for sheet in sheets:
            sheet.reset_dimensions()  # some writers state a wrong size, which would cut rows off
        for number, (row, written) in enumerate(zip(*(s.rows for s in sheets), strict=True), 1):
            for cell, source in zip(row, written, strict=True):
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise ReservingError(
                        f"{path}, cell {source.coordinate}: the formula has no stored value; "
                        "open the workbook in a spreadsheet program and save it"
                    )
            if percent_signs:
                yield number, [_with_percent_sign(cell) for cell in row]
            else:
                yield number, [as_text(cell.value) for cell in row]
