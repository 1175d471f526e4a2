"""Prints an Arrow table for people, as CSV or as JSON."""

from __future__ import annotations

import csv
import json
import sys
from typing import TYPE_CHECKING, Any

from reserving_jobs._base.text import inert
from reserving_lib import ReservingError

if TYPE_CHECKING:
    import pyarrow as pa

FORMATS = ("table", "csv", "json")
_TOTALLED = ("line", "origin", "periods_ahead")


def print_table(table: pa.Table, style: str = "table", *, totals: bool = False) -> None:
    """With `totals`, people read a null line or origin as "total"."""
    rows = table.to_pylist()
    if style == "json":
        json.dump(rows, sys.stdout, default=str, ensure_ascii=False, indent=1)
        print()
    elif style == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(table.column_names)
        writer.writerows([inert(value) for value in row.values()] for row in rows)
    else:
        _print_aligned(table, totals)


def print_words(words: str, *, is_aside: bool = False) -> None:
    """One line that may hold users' text. An aside stays out of a file that is piped."""
    print(_text(words, ""), file=sys.stderr if is_aside else sys.stdout)


def check_figure(name: str) -> None:
    if not name.lower().endswith((".png", ".svg", ".pdf")):
        raise ReservingError(f"--plot {name} must end in .png, .svg or .pdf")


def _print_aligned(table: pa.Table, totals: bool) -> None:
    columns = []
    footnotes: dict[str, int] = {}
    for name, values in table.to_pydict().items():
        if name == "note":
            if not any(values):
                continue
            for note in filter(None, values):
                footnotes.setdefault(note, len(footnotes) + 1)
            values = [f"[{footnotes[note]}]" if note else note for note in values]
        numeric = any(map(_is_number, values))
        blank = "-" if numeric else ""
        if totals and name in _TOTALLED:
            blank = "total"
        style = ",.6g" if name == "value" else f"z,.{_decimals(values)}f"
        texts = [name, *(blank if value is None else _text(value, style) for value in values)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    for cells in zip(*columns, strict=True):
        print("  ".join(cells).rstrip())
    for note, number in footnotes.items():
        print(f"[{number}] {note}")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _decimals(values: list[Any]) -> int:
    """The larger a column's numbers are, the fewer decimals it shows."""
    largest = max((abs(value) for value in values if isinstance(value, float)), default=0.0)
    if largest >= 10_000:
        return 0
    return 2 if largest >= 100 else 4


def _text(value: Any, style: str) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e6 else format(value, style)
    return "".join(character if character.isprintable() else " " for character in str(value))
