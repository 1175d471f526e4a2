"""The pack as an Excel workbook: a sheet for each table, with numbers as numbers."""

import re
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from reserving_jobs._report.pack import Pack

_ROWS_PER_SHEET = 1_000_000
_LONGEST_TEXT = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_SHARES = (
    "pattern",
    "probability",
    "confidence",
    "cost_of_capital",
    "settlement_rate",
    "ultimate_loss_ratio",
    "prior_loss_ratio",
    "unexpired_share",
)


def _format(name: str, values: pa.ChunkedArray) -> str:
    if pa.types.is_date(values.type):
        return "yyyy-mm-dd"
    if pa.types.is_timestamp(values.type):
        return "yyyy-mm-dd hh:mm:ss"
    if not pa.types.is_floating(values.type):
        return "0" if pa.types.is_integer(values.type) else "General"
    if name in _SHARES:
        return "0.00%"
    if name == "rate":
        return "#,##0.000000"
    small = name == "value" or (pc.max(pc.abs(values)).as_py() or 0) < 1000
    return "#,##0.0000" if small else "#,##0"


def _cell(sheet: Any, value: Any, number_format: str) -> Any:
    if value is None:
        return None
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value)[:_LONGEST_TEXT])
        # Otherwise a leading = makes a formula, and #N/A an error.
        cell.data_type, cell.number_format = "s", "@"
    else:
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = number_format
    return cell


def write_workbook(pack: Pack, stream: BinaryIO) -> None:
    book = Workbook(write_only=True)
    for name, table in pack.tables.items():
        formats = [_format(*pair) for pair in zip(table.column_names, table.columns, strict=True)]
        for number, start in enumerate(range(0, table.num_rows, _ROWS_PER_SHEET), start=1):
            sheet = book.create_sheet(name if number == 1 else f"{name} {number}")
            rows = table.slice(start, _ROWS_PER_SHEET)
            sheet.freeze_panes = "A2"
            sheet.auto_filter.ref = f"A1:{get_column_letter(len(formats))}{rows.num_rows + 1}"
            header = []
            for position, column in enumerate(table.column_names, start=1):
                longest = max(len(str(value)) for value in rows[column][:200].to_pylist())
                width = max(
                    len(column) + 4, min(longest + 2, 18 if "#" in formats[position - 1] else 50)
                )
                sheet.column_dimensions[get_column_letter(position)].width = width
                header.append(_cell(sheet, column, "@"))
                header[-1].font = Font(bold=True)
            sheet.append(header)
            for row in zip(*rows.to_pydict().values(), strict=True):
                sheet.append([_cell(sheet, *pair) for pair in zip(row, formats, strict=True)])
    book.save(stream)
