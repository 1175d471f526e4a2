"""A table by origin and age, as the report prints it and the review page lets one click it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from reserving_jobs._report.formats import Markup
from reserving_jobs._report.html.markup import PAGE_WIDTH
from reserving_jobs._report.html.templating import render

# A link ratio is shaded one step darker for each so many standard deviations from its average.
_RESIDUAL_PER_SHADE = 0.6
_DARKEST_SHADE = 3
_DECIMALS_BELOW = ((10, 3), (100, 2), (1000, 1))
# In pixels: a digit in a wide font, and a page with the padding of its cells.
_DIGIT = 7.7
_BOLD = 1.1
_ON_SCREEN = 1070, 13
_IN_PRINT = PAGE_WIDTH, 7.5


@dataclass(frozen=True)
class Button:
    """A screen reader says its `label`, and the review page sends its `action` on a press."""

    label: str
    action: Mapping[str, Any]
    is_pressed: bool | None = None


@dataclass(frozen=True)
class Cell:
    """A cell whose `content` is text or markup, and whose `style` is a class of the style sheet."""

    content: str
    style: str | None = None
    is_struck: bool = False
    button: Button | None = None


@dataclass(frozen=True)
class TriangleRow:
    """A cell of None is left empty, and one of text is plain. A `button` makes the heading one."""

    heading: str
    cells: Sequence[Cell | str | None]
    style: str | None = None
    button: Button | None = None


def triangle(columns: Sequence[object], rows: Sequence[TriangleRow]) -> Markup:
    return render("triangle.html", columns=columns, rows=rows)


def wrapped_triangle(columns: Sequence[object], rows: Sequence[TriangleRow]) -> Markup:
    """In blocks of columns that each fit a printed page, without the rows that are empty there."""
    longest = list(map(str, columns))
    for row in rows:
        for place, cell in enumerate(row.cells):
            content = cell.content if isinstance(cell, Cell) else cell
            if content and len(content) >= len(longest[place]):
                longest[place] = content
    is_bold = any("total" in (row.style or "") for row in rows)
    headings = max((_share_of_page(row.heading, is_bold=False) for row in rows), default=0.0)
    starts = [0]
    used = headings
    for place, content in enumerate(longest):
        share = _share_of_page(content, is_bold=is_bold)
        if used + share > 1:
            starts.append(place)
            used = headings
        used += share
    blocks = []
    for start, end in pairwise([*starts, len(columns)]):
        parts = (TriangleRow(r.heading, _trimmed(r, start, end), r.style, r.button) for r in rows)
        blocks.append(triangle(columns[start:end], [row for row in parts if any(row.cells)]))
    return Markup("".join(blocks))


def _share_of_page(content: str, *, is_bold: bool) -> float:
    """What a column of this text takes of the screen or of the printed page, whichever is more."""
    narrow = sum(map(content.count, ",. "))
    width = _DIGIT * (len(content) - narrow / 2) * (_BOLD if is_bold else 1)
    return max((width + padding) / page for page, padding in (_ON_SCREEN, _IN_PRINT))


def _trimmed(row: TriangleRow, start: int, end: int) -> list[Cell | str | None]:
    """Without the empty half of the triangle. A row with a style of its own keeps its width."""
    cells = list(row.cells[start:end])
    while cells and cells[-1] is None and not row.style:
        cells.pop()
    return cells


def factor_text(factor: float) -> str:
    size = abs(factor)
    # Four significant digits, as long as there are decimals to drop.
    decimals = next((places for limit, places in _DECIMALS_BELOW if size < limit), 0)
    text = f"{factor:.{decimals}f}" if size < 1e6 else f"{factor:.3g}"
    return text.replace("-", "−")


def link_ratio_cell(row: Mapping[str, Any], button: Button | None = None) -> Cell:
    """The cell for a row of `residuals`. Warm is above the age's average, and cold below it."""
    text = factor_text(row["link_ratio"])
    if not row["selected"]:
        return Cell(text, "out", is_struck=True, button=button)
    residual = row["residual"] or 0.0
    hue = "h" if residual > 0 else "c"
    shade = min(int(abs(residual) / _RESIDUAL_PER_SHADE), _DARKEST_SHADE)
    return Cell(text, f"{hue}{shade}" if shade else None, button=button)
