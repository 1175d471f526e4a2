"""A table by origin and age, as the report prints it and the review page lets one click it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from reserving_jobs._report.markup import Markup
from reserving_jobs._report.templating import render

# A link ratio is shaded one step darker for each so many standard deviations from its average.
_RESIDUAL_PER_SHADE = 0.6
_DARKEST_SHADE = 3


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
    """A cell of None is left empty. button: makes the heading one."""

    heading: str
    cells: Sequence[Cell | None]
    style: str | None = None
    button: Button | None = None


def triangle(columns: Sequence[object], rows: Sequence[TriangleRow]) -> Markup:
    return render("triangle.html", columns=columns, rows=rows)


def factor_text(factor: float) -> str:
    text = f"{factor:.3f}" if abs(factor) < 10 else f"{factor:.3g}"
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
