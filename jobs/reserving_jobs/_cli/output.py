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


def check_figure(name: str) -> None:
    if not name.lower().endswith((".png", ".svg", ".pdf")):
        raise ReservingError(f"--plot {name} must end in .png, .svg or .pdf")


def _print_aligned(table: pa.Table, totals: bool) -> None:
    columns, footnotes = [], dict[str, int]()
    for name, values in table.to_pydict().items():
        if name == "note":
            if not any(values):
                continue
            values = [v and f"[{footnotes.setdefault(v, len(footnotes) + 1)}]" for v in values]
        numbers = [abs(value) for value in values if isinstance(value, float)]
        numeric = any(isinstance(v, int | float) and not isinstance(v, bool) for v in values)
        largest = max(numbers, default=0.0)
        decimals = 0 if largest >= 10_000 else 2 if largest >= 100 else 4
        blank = "total" if totals and name in _TOTALLED else "-" if numeric else ""
        style = ",.6g" if name == "value" else f"z,.{decimals}f"
        texts = [name, *(blank if v is None else _text(v, style) for v in values)]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    for cells in zip(*columns, strict=True):
        print("  ".join(cells).rstrip())
    for note, number in footnotes.items():
        print(f"[{number}] {note}")


def _text(value: Any, style: str) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e6 else format(value, style)
    return "".join(c if c.isprintable() else " " for c in str(value))
