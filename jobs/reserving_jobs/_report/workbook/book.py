"""The pack as an Excel workbook: a summary, a sheet for each line, and then one for each table."""

from typing import BinaryIO

from openpyxl import Workbook

from reserving_jobs._report.pack.contents import Pack
from reserving_jobs._report.workbook.layout import SUMMARY, write_layout
from reserving_jobs._report.workbook.limits import SheetNames
from reserving_jobs._report.workbook.line_sheet import line_layout
from reserving_jobs._report.workbook.summary_sheet import ATTENTION, summary_layouts
from reserving_jobs._report.workbook.table_sheets import table_sheets, write_table
from reserving_jobs._tables import VIEWS


def write_workbook(pack: Pack, stream: BinaryIO) -> None:
    tables = list(table_sheets(pack.tables))
    # No line takes the name of a table, even of an empty one: a program would read it as that.
    of_tables = [*VIEWS, *(sheet for sheet, _, _ in tables)]
    names = SheetNames([SUMMARY, ATTENTION, *of_tables])
    line_sheets = {
        (portfolio, line): names.claim(line)
        for portfolio in pack.portfolios
        for line in pack.lines(portfolio)
    }
    workbook = Workbook(write_only=True)
    workbook.properties.creator = "reserving"
    for layout in summary_layouts(pack, line_sheets, {sheet: name for sheet, name, _ in tables}):
        write_layout(workbook, layout)
    for (portfolio, line), sheet in line_sheets.items():
        write_layout(workbook, line_layout(pack, portfolio, line, sheet))
    for sheet, name, rows in tables:
        write_table(workbook, sheet, VIEWS[name], rows)
    workbook.save(stream)
