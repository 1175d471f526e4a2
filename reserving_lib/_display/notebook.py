"""Triangles and results as a notebook shows them."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from reserving_lib._base.types import Array

_MOST_LINES = 4
_MOST_PERIODS = 24
_MOST_ROWS = 60


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:z,.{decimals}f}"
    return "" if value is None else escape(str(value))


def _table(caption: str, header: Iterable[Any], rows: Sequence[Sequence[Any]]) -> str:
    large = any(isinstance(value, float) and abs(value) >= 1000 for row in rows for value in row)
    body = "".join(
        "<tr>" + "".join(f"<td>{_cell(value, 0 if large else 2)}</td>" for value in row) + "</tr>"
        for row in rows
    )
    head = "".join(f"<th>{escape(str(name))}</th>" for name in header)
    return (
        f"<table><caption>{escape(caption)}</caption><thead><tr>{head}</tr></thead>"
        f"<tbody>{body}</tbody></table>"
    )


def triangle_html(
    cumulative: Array, lines: Sequence[str], origins: Sequence[str], ages: Sequence[int], name: str
) -> str:
    shown = cumulative[:_MOST_LINES, -_MOST_PERIODS:, :_MOST_PERIODS]
    origins = origins[-_MOST_PERIODS:]
    tables = [
        _table(
            f"{line}: cumulative amounts by age in months",
            ["origin", *ages[:_MOST_PERIODS]],
            [[origin, *row] for origin, row in zip(origins, values.tolist(), strict=True)],
        )
        for line, values in zip(lines, shown, strict=False)
    ]
    whole = shown.shape == cumulative.shape
    return "".join(tables) + ("" if whole else f"<p>Part of {escape(name)}</p>")


def result_html(method: str, reserves: list[dict[str, Any]], lines: int) -> str:
    """With many rows only the totals are shown, and with many lines only the first."""
    rows = [row for row in reserves if row["line"] or (lines > 1 and not row["origin"])]
    if len(rows) > _MOST_ROWS:
        rows = [row for row in rows if not row["origin"]]
    caption = method
    if len(rows) > _MOST_ROWS:
        caption = f"{method}: the first lines of {lines:,}"
        rows = [*rows[: _MOST_ROWS - 1], rows[-1]]
    notes = dict.fromkeys(row["note"] for row in rows if row["note"])
    header = [name for name in rows[0] if name != "note"]
    totals = {"line": "total", "origin": "total"}
    values = [[totals.get(n) if row[n] is None else row[n] for n in header] for row in rows]
    return _table(caption, header, values) + "".join(f"<p>{escape(note)}</p>" for note in notes)
