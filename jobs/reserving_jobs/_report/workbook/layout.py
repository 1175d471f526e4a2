"""A sheet that is laid out for reading: blocks of styled cells, one below the other."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.hyperlink import Hyperlink
from openpyxl.worksheet.pagebreak import Break

from reserving_jobs._report.workbook.limits import new_cell, set_up_pages

SUMMARY = "Summary"
FORMATS = {
    "text": "@",
    "amount": "#,##0",
    "small amount": "#,##0.00",
    "change": "+#,##0;-#,##0;0",
    "factor": "#,##0.0000",
    "share": "0.0%",
    "count": "#,##0",
    "age": "0",
}
# Amounts are shown with decimals if none of a table's is this large.
_SMALL = 1000
_NARROWEST = 12
_WIDEST_TEXT = 30
# In points: a row, a character of a column's width, and the printed part of an A4 page across.
_ROW_HEIGHT = 15
_CHARACTER = 5.6
_PAGE_WIDTH = 770
_PAGE_HEIGHT = 500
_TALLEST_ROW = 409
_SMALLEST_SCALE = 0.55


def _font(**settings: Any) -> Font:
    return Font(**{"name": "Calibri", "size": 11} | settings)


def _fill(colour: str) -> PatternFill:
    return PatternFill("solid", start_color=colour)


_LOOKS: dict[str, dict[str, Any]] = {
    "plain": {},
    "title": {"font": _font(size=15, bold=True, color="1F3864")},
    "caption": {"font": _font(size=12, bold=True, color="1F3864")},
    "remark": {"font": _font(color="595959")},
    "alarm": {"font": _font(bold=True, color="C00000")},
    "link": {"font": _font(color="0563C1", underline="single")},
    "heading": {"font": _font(bold=True), "fill": _fill("D9E1F2")},
    "total": {"font": _font(bold=True), "border": Border(top=Side("thin"))},
    "latest": {"fill": _fill("F2F2F2")},
    "excluded": {"font": _font(strike=True, color="C00000"), "fill": _fill("FCE4E4")},
    "selected": {"font": _font(bold=True), "fill": _fill("FFF2CC")},
}


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell.

    kind: a key of FORMATS.
    link: a sheet and a row of it.
    runs_on: its text takes up the rest of the row, and widens no column.
    """

    value: Any
    kind: str = "text"
    look: str = "plain"
    link: tuple[str, int] | None = None
    runs_on: bool = False


Cells = Sequence[Cell | None]


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    kind: str = "amount"


@dataclass
class Block:
    """Rows that are printed on one page if they fit. label: names it among the links on top."""

    caption: str
    rows: list[Cells]
    remark: str | None = None
    label: str | None = None


@dataclass
class Layout:
    """head: the rows that stay in view. The links to the blocks are added to its second row."""

    name: str
    head: list[Cells]
    blocks: list[Block] = field(default_factory=list)
    keeps_first_column: bool = False


def link(text: str, sheet: str) -> Cell:
    return Cell(text, look="link", link=(sheet, 1))


def amount_kind(values: Iterable[float | None]) -> str:
    largest = max((abs(value) for value in values if value is not None), default=0.0)
    return "small amount" if 0 < largest < _SMALL else "amount"


def table(columns: Sequence[Column], rows: Sequence[Mapping[str, Any]]) -> list[Cells]:
    """Without the columns that are empty. A row's `look` holds for its cells, but for a Cell."""
    shown = [column for column in columns if any(row.get(column.key) is not None for row in rows)]
    values = (row.get(column.key) for column in shown if column.kind == "amount" for row in rows)
    amounts = amount_kind(value for value in values if not isinstance(value, Cell))

    def cell(row: Mapping[str, Any], column: Column) -> Cell:
        value = row.get(column.key)
        if isinstance(value, Cell):
            return value
        is_small = column.kind in ("amount", "change") and amounts != "amount"
        return Cell(value, amounts if is_small else column.kind, row.get("look", "plain"))

    head = [Cell(column.heading, column.kind, "heading") for column in shown]
    return [head, *([cell(row, column) for column in shown] for row in rows)]


def write_layout(workbook: Workbook, layout: Layout) -> None:
    widths = _widths(layout)
    rows, starts = _stacked(layout, len(widths))
    heights = [_height(row, widths) for row in rows]
    sheet = workbook.create_sheet(layout.name)
    sheet.sheet_view.showGridLines = False
    sheet.freeze_panes = f"{'B' if layout.keeps_first_column else 'A'}{len(layout.head) + 1}"
    for position, width in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(position)].width = width
    _paginate(sheet, layout, sum(widths) * _CHARACTER, heights, starts)
    styles = set(workbook.named_styles)
    for number, (row, height) in enumerate(zip(rows, heights, strict=True), start=1):
        sheet.row_dimensions[number].height = height
        if wrapped := _wrapped(row, widths):
            first, last = (get_column_letter(n + 1) for n in (wrapped[0], wrapped[-1]))
            sheet.merged_cells.add(f"{first}{number}:{last}{number}")
        sheet.append([cell and _cell(workbook, sheet, styles, cell) for cell in row])
    # Each open sheet holds a file open, and there may be hundreds.
    sheet.close()


def _stacked(layout: Layout, columns: int) -> tuple[list[Cells], list[int]]:
    """All rows, and the position at which each block starts."""
    rows = list(layout.head)
    starts = []
    links = []
    for block in layout.blocks:
        rows.append([])
        starts.append(len(rows))
        rows.append([Cell(block.caption, look="caption")])
        if block.label:
            links.append(Cell(block.label, look="link", link=(layout.name, len(rows))))
        rows += [_filled(row, columns) for row in block.rows]
        if block.remark:
            rows.append([Cell(block.remark, look="remark", runs_on=True)])
    rows[1] = [*rows[1], *links]
    return rows, starts


def _filled(row: Cells, columns: int) -> Cells:
    """A heading that runs on is shaded to the end of its row."""
    if row and (last := row[-1]) and last.runs_on and last.look == "heading":
        blank = Cell(None, look="heading")
        return [*row[:-1], replace(last, runs_on=False), *[blank] * (columns - len(row))]
    return row


def _widths(layout: Layout) -> list[int]:
    rows = [row for block in layout.blocks for row in block.rows]
    links = len(layout.head[1]) + sum(bool(block.label) for block in layout.blocks)
    widths = [_NARROWEST] * max(links, 9, *map(len, rows))
    for row in rows:
        for position, cell in enumerate(row):
            if cell and cell.value is not None and not cell.runs_on:
                widths[position] = max(widths[position], _length(cell) + 3)
    return widths


def _length(cell: Cell) -> int:
    if not isinstance(cell.value, str):
        decimals = {"factor": 4, "small amount": 2, "share": 4}.get(cell.kind, 0)
        return len(f"{cell.value:+,.{decimals}f}")
    if cell.look == "heading":
        return max(map(len, cell.value.split()), default=0)
    return min(len(cell.value), _WIDEST_TEXT)


def _wrapped(row: Cells, widths: Sequence[int]) -> range:
    """The columns over which the row's last text runs on: as many as a page or a screen shows."""
    if not (row and row[-1] and row[-1].runs_on):
        return range(0)
    end = len(row)
    while end < len(widths) and sum(widths[:end]) * _CHARACTER < _PAGE_WIDTH * 1.1:
        end += 1
    return range(len(row) - 1, end) if end > len(row) else range(0)


def _height(row: Cells, widths: Sequence[int]) -> float:
    """Excel does not fit a row to the text of merged cells, so the lines are counted here."""
    lines = 1
    for position, cell in enumerate(row):
        if not cell or not isinstance(cell.value, str):
            continue
        if cell.look in ("title", "caption"):
            return _ROW_HEIGHT + (7 if cell.look == "title" else 3)
        spanned = (cell.runs_on and _wrapped(row, widths)) or [position]
        room = sum(widths[column] for column in spanned) - 2
        paragraphs = (textwrap.wrap(text, room) for text in cell.value.splitlines())
        lines = max(lines, sum(len(paragraph) or 1 for paragraph in paragraphs))
    return min(lines * _ROW_HEIGHT, _TALLEST_ROW)


def _paginate(
    sheet: Any, layout: Layout, width: float, heights: Sequence[float], starts: Sequence[int]
) -> None:
    """A sheet that would be too small to read on one page's width goes on to further pages."""
    scale = min(1.0, _PAGE_WIDTH / width)
    if scale >= _SMALLEST_SCALE:
        set_up_pages(sheet, None)
    else:
        scale = _SMALLEST_SCALE
        set_up_pages(sheet, round(100 * scale))
        if layout.keeps_first_column:
            sheet.print_title_cols = "A:A"
    sheet.print_title_rows = f"1:{len(layout.head)}"
    room = _PAGE_HEIGHT / scale - sum(heights[: len(layout.head)])
    used = 0.0
    for start, end in zip(starts, [*starts[1:], len(heights)], strict=True):
        needed = sum(heights[start:end])
        if used and used + needed > room and (needed <= room or used > room / 2):
            sheet.row_breaks.append(Break(id=start))
            used = 0.0
        used += needed
        if used > room:
            used = math.fmod(used, room)


def _cell(workbook: Workbook, sheet: Any, styles: set[str], cell: Cell) -> Any:
    name = f"{cell.look} {cell.kind}"
    if name not in styles:
        workbook.add_named_style(_style(name, cell))
        styles.add(name)
    written = new_cell(sheet, cell.value)
    written.style = name
    if cell.link:
        target, row = cell.link
        written.hyperlink = Hyperlink(ref="", location=f"'{target}'!A{row}")
    return written


def _style(name: str, cell: Cell) -> NamedStyle:
    alignment = Alignment(
        horizontal="left" if cell.kind == "text" else "right",
        # Otherwise a text would touch the number to its left.
        indent=1 if cell.kind == "text" else 0,
        vertical="bottom" if cell.look in ("heading", "title", "caption") else "top",
        wrap_text=cell.look == "heading"
        or (cell.kind == "text" and cell.look not in ("title", "caption")),
    )
    look = {"font": _font(), "border": Border()} | _LOOKS[cell.look]
    return NamedStyle(name, number_format=FORMATS[cell.kind], alignment=alignment, **look)
