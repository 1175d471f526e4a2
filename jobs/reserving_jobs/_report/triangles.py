"""A table by origin and age, as the report prints it and the review page lets one click it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from reserving_jobs._report.markup import PAGE_WIDTH, Markup
from reserving_jobs._report.templating import render

# A link ratio is shaded one step darker for each so many standard deviations from its average.
_RESIDUAL_PER_SHADE = 0.6
_DARKEST_SHADE = 3
# Widths in pixels, on a printed page and in a wide font.
_CHARACTER = 7.6
_PADDING = 8


@dataclass(frozen=True)
class Button:
    """label: what a screen reader says. action: what the review page sends when it is pressed."""

    label: str
    action: Mapping[str, Any]
    is_pressed: bool | None = None


@dataclass(frozen=True)
class Cell:
    """style: a class of the style sheet. content: text, or markup."""

    content: str
    style: str | None = None
    is_struck: bool = False
    button: Button | None = None


@dataclass(frozen=True)
class TriangleRow:
    """A cell of None is left empty, and one of text is plain. button: makes the heading one."""

    heading: str
    cells: Sequence[Cell | str | None]
    style: str | None = None
    button: Button | None = None


def triangle(columns: Sequence[object], rows: Sequence[TriangleRow]) -> Markup:
    return render("triangle.html", columns=columns, rows=rows)


def wrapped_triangle(columns: Sequence[object], rows: Sequence[TriangleRow]) -> Markup:
    """In blocks of columns that each fit a printed page, without the rows that are empty there."""
    lengths = [len(str(column)) for column in columns]
    for row in rows:
        for place, cell in enumerate(row.cells):
            if cell is not None:
                length = len(cell if isinstance(cell, str) else cell.content)
                lengths[place] = max(lengths[place], length)
    room = PAGE_WIDTH - _CHARACTER * max((len(row.heading) for row in rows), default=0) - _PADDING
    starts, used = [0], 0.0
    for place, length in enumerate(lengths):
        width = _CHARACTER * length + _PADDING
        if used + width > room:
            starts.append(place)
            used = 0.0
        used += width
    blocks = []
    for start, end in pairwise([*starts, len(columns)]):
        parts = (replace(row, cells=_trimmed(row, start, end)) for row in rows)
        blocks.append(triangle(columns[start:end], [row for row in parts if any(row.cells)]))
    return Markup("".join(blocks))


def _trimmed(row: TriangleRow, start: int, end: int) -> list[Cell | str | None]:
    """Without the empty half of the triangle. A row with a style of its own keeps its width."""
    cells = list(row.cells[start:end])
    while cells and cells[-1] is None and not row.style:
        cells.pop()
    return cells


def factor_text(factor: float) -> str:
    size = abs(factor)
    decimals = 3 if size < 10 else 2 if size < 100 else 1 if size < 1000 else 0
    text = f"{factor:.{decimals}f}" if size < 1e6 else f"{factor:.3g}"
    return text.replace("-", "−")


def link_ratio_cell(row: Mapping[str, Any], button: Button | None = None) -> Cell:
    """row: of the table `residuals`. Warm is above the age's average, and cold below it."""
    text = factor_text(row["link_ratio"])
    if not row["selected"]:
        return Cell(text, "out", is_struck=True, button=button)
    residual = row["residual"] or 0.0
    hue = "h" if residual > 0 else "c"
    shade = min(int(abs(residual) / _RESIDUAL_PER_SHADE), _DARKEST_SHADE)
    return Cell(text, f"{hue}{shade}", button=button)
