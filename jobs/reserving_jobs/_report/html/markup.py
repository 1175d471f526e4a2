"""Tables and figures, in which any text that is not marked as markup is escaped."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from reserving_jobs._report.formats import Markup, Numeral, amount, heading, text
from reserving_jobs._report.html.templating import render
from reserving_jobs._report.pack.contents import Row

_SIGNED = ("change", "difference", "cdr", "movement", "case_change")
_COUNTS = ("reported", "closed", "open")
_PER_CENT = (
    *("paid_loss_ratio", "incurred_loss_ratio", "ultimate_loss_ratio", "prior_loss_ratio"),
    *("settlement_rate", "share"),
)
_DECIMALS = {"amount": 2, "duration": 1, "p_value": 3, "statistic": 3, "rate": 6}
# In a column with an amount of this size, not even the small ones have decimals.
_WITHOUT_CENTS = 1000

# Widths in pixels, on a printed page and in a wide font, which is the tightest case.
PAGE_WIDTH = 950
_HALF_A_PAGE = 455
_CHARACTER = 8.1
_PADDING = 11
_DENSE_SCALE = 0.87
# A longer word is taken to be broken.
_LONGEST_WORD = 30
_TAGS = re.compile("<[^>]*>")


def tag(name: str, *content: Any, **attributes: Any) -> Markup:
    """An attribute's underscores become hyphens, and `class_` is `class`."""
    written = "".join(
        f' {key.strip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{text(content)}</{name}>")


@dataclass(frozen=True)
class _Column:
    """A column whose cells are HTML, and the least `width` in which nothing is cut off."""

    heading: str
    cells: list[str]
    is_numeric: bool
    width: float


def _number(column: str, value: Any, decimals: int | None) -> str:
    if isinstance(value, Numeral):
        return escape(value)
    if column in _PER_CENT and value is not None:
        return f"{amount(100 * value, decimals=1)}%"
    return amount(value, signed=column in _SIGNED, decimals=decimals)


def _column(name: str, title: str, values: list[Any], decimals: int | None) -> _Column:
    is_numeric = name in _COUNTS or any(isinstance(value, float | Numeral) for value in values)
    if is_numeric:
        if decimals is None:
            is_large = any(isinstance(v, float) and abs(v) >= _WITHOUT_CENTS for v in values)
            decimals = _DECIMALS.get(name, 0 if name in _COUNTS or is_large else None)
        unbroken = cells = [_number(name, value, decimals) for value in values]
    else:
        cells = [text(value) for value in values]
        unbroken = _TAGS.sub(" ", " ".join(cells)).split()
    longest = min(max(map(len, [*unbroken, *title.split()]), default=0), _LONGEST_WORD)
    return _Column(title, cells, is_numeric, longest * _CHARACTER + _PADDING)


def _blocks(columns: list[_Column]) -> list[list[_Column]]:
    """What is too wide even in small type goes on below, beside the first column again."""
    first = columns[:1]
    others = columns[1:]
    for count in range(1, len(others)):
        size = math.ceil(len(others) / count)
        blocks = [first + others[start : start + size] for start in range(0, len(others), size)]
        widest = max(sum(column.width for column in block) for block in blocks)
        if widest * _DENSE_SCALE <= PAGE_WIDTH:
            return blocks
    return [[*first, column] for column in others] or [columns]


def table(
    rows: Sequence[Row],
    columns: Sequence[str],
    total: Mapping[str, Any] | None = None,
    headings: Mapping[str, str] | None = None,
    decimals: int | None = None,
) -> Markup:
    """A table, without the columns that are empty.

    A row with `flagged` is marked, and a row's `style` is a class of the style sheet.

    headings, decimals: in place of those that go with the columns' names.
    """
    every = [*rows, {**total, "style": "total"}] if total else rows
    shown = []
    for name in columns:
        values = [row.get(name) for row in every]
        if any(value is not None for value in values):
            title = (headings or {}).get(name, heading(name))
            shown.append(_column(name, title, values, decimals))
    width = sum(column.width for column in shown)
    size = None
    if width > PAGE_WIDTH:
        size = "broad dense"
    elif width > _HALF_A_PAGE:
        size = "broad"
    styles = [row.get("style") or ("flagged" if row.get("flagged") else None) for row in every]
    blocks = []
    for block in _blocks(shown):
        cells = [[(cell, column.is_numeric) for cell in column.cells] for column in block]
        blocks.append((block, zip(styles, zip(*cells, strict=True), strict=False)))
    return render("table.html", blocks=blocks, size=size)


def figure(title: str, *content: Any, remark: str | None = None, wide: bool = False) -> Markup:
    """It takes the whole width if `wide`, or if its table needs that."""
    parts = Markup(text(content))
    return render("figure.html", title=title, content=parts, remark=remark, wide=wide)


def grid(*figures: Any) -> Markup:
    return tag("div", figures, class_="grid")
