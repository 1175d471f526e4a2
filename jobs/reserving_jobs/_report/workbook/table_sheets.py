"""The workbook's sheets for programs: each table as it is published, under its own name."""

from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from openpyxl import Workbook
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from reserving_jobs._report.workbook.limits import new_cell, set_up_pages
from reserving_jobs._tables import Table

_ROWS_PER_SHEET = 1_000_000


def _format(values: pa.ChunkedArray) -> str:
    if pa.types.is_date(values.type):
        return "yyyy-mm-dd"
    if pa.types.is_timestamp(values.type):
        return "yyyy-mm-dd hh:mm:ss"
    if not pa.types.is_floating(values.type):
        return "0" if pa.types.is_integer(values.type) else "General"
    small = (pc.max(pc.abs(values)).as_py() or 0) < 1000
    return "#,##0.0000" if small else "#,##0"


def _cell(sheet: Any, value: Any, number_format: str) -> Any:
    if value is None:
        return None
    cell = new_cell(sheet, value)
    cell.number_format = "@" if isinstance(value, str) else number_format
    return cell


def table_sheets(tables: Mapping[str, pa.Table]) -> Iterator[tuple[str, str, pa.Table]]:
    """Each sheet's name, its table's name and its rows. A table without rows has no sheet."""
    for name, table in tables.items():
        for number, start in enumerate(range(0, table.num_rows, _ROWS_PER_SHEET), start=1):
            sheet = name if number == 1 else f"{name} {number}"
            yield sheet, name, table.slice(start, _ROWS_PER_SHEET)


def write_table(workbook: Workbook, name: str, table: Table, rows: pa.Table) -> None:
    declared = {column.name: column.cell_format for column in table.columns}
    formats = [declared.get(column) or _format(rows[column]) for column in rows.column_names]
    sheet = workbook.create_sheet(name)
    sheet.sheet_properties.tabColor = "A6A6A6"
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(formats))}{rows.num_rows + 1}"
    set_up_pages(sheet, None)
    sheet.print_title_rows = "1:1"
    header = []
    for position, column in enumerate(rows.column_names, start=1):
        longest = max(len(str(value)) for value in rows[column][:200].to_pylist())
        width = max(len(column) + 4, min(longest + 2, 18 if "#" in formats[position - 1] else 50))
        sheet.column_dimensions[get_column_letter(position)].width = width
        header.append(_cell(sheet, column, "@"))
        header[-1].font = Font(bold=True)
    sheet.append(header)
    for row in zip(*rows.to_pydict().values(), strict=True):
        sheet.append([_cell(sheet, *pair) for pair in zip(row, formats, strict=True)])
    sheet.close()
