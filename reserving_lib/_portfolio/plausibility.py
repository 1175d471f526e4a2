"""The tests of plausibility that need a ledger, beside those of every fit.

docs/checks.md, "Plausibility", states each test and its limits.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.history_start import history_rows

Row = dict[str, Any]
# A reserve is far from another if they differ by this share of the larger.
_FAR = 1 / 3
# A jump is a change in the earlier accidents' ultimate by this share of last month's reserve.
_JUMP = 0.25
# A difference below this share of what is paid is too small to matter.
_MATERIAL = 0.005
_WITH_NOTES = ("reserves", "msep", "cdr", "risk")


def close_scores(opening: Fitted | None, closing: Fitted, tables: dict[str, pa.Table]) -> list[Row]:
    """Rows as in the library's table `plausibility`: a line fails a test with a score above 1."""
    lines = {row["line"]: row for row in closing.booked.by_line().to_pylist()}
    return [
        *_compared(lines, tables["method_comparison"]),
        *_jumps(opening, closing, tables["roll_forward"]),
        *(_unknown_past(row) for row in history_rows(closing) if row["line"] in lines),
    ]


def fit_scores(fitted: Fitted) -> list[Row]:
    """The tests of every fit: all those of the whole, then those that a part fails."""
    rows = fitted.booked.table("plausibility").to_pylist()
    if fitted.as_written is not fitted:
        rows += [row for row in fit_scores(fitted.as_written) if row["message"]]
    if fitted.parts:
        for name, part in fitted.fitted_parts.items():
            for row in part.result.table("plausibility").to_pylist():
                if row["message"]:
                    rows.append(row | {"message": f"part {name!r}: {row['message']}"})
    return rows


def _row(line: str, test: str, excess: float, limit: float, message: str) -> Row:
    score = max(excess, 0.0) / max(limit, 0.01)
    return {"line": line, "test": test, "score": score, "message": message if score > 1 else None}


def _compared(lines: dict[str, Row], comparison: pa.Table) -> Iterator[Row]:
    """The booked reserve is measured against the nearest of the others."""
    others = (pc.field("level") == "line") & ~pc.field("booked") & pc.field("reserve").is_valid()
    rows_by_line: dict[str, list[Row]] = {}
    for other in comparison.filter(others).to_pylist():
        booked = lines[other["line"]]
        if (reserve := booked["reserve"]) is None:
            continue
        limit = max(
            _FAR * max(abs(reserve), abs(other["reserve"])), _MATERIAL * abs(booked["latest"])
        )
        message = (
            f"the reserve of {reserve:,.0f} is far from every compared method's; the nearest is "
            f"{other['reserve']:,.0f}, by {other['name']}"
        )
        row = _row(
            other["line"], "far_from_compared", abs(reserve - other["reserve"]), limit, message
        )
        rows_by_line.setdefault(other["line"], []).append(row)
    for rows in rows_by_line.values():
        yield min(rows, key=lambda row: row["score"])


def _jumps(opening: Fitted | None, closing: Fitted, roll_forward: pa.Table) -> Iterator[Row]:
    """Tests how far the earlier accidents' ultimate moved in the month.

    The move is measured under unchanged judgement, so that a decision is no jump. Nor is a move
    within the one-year error, or one that the month's own amounts explain.
    """
    if opening is None or "reserve" not in roll_forward.column_names:
        return
    lines = closing.paid.lines
    line = pc.index_in(roll_forward["line"], pa.array(lines)).to_numpy()
    is_closing = pc.equal(roll_forward["side"], "closing").to_numpy()

    def column(name: str) -> np.ndarray:
        return roll_forward[name].to_numpy().astype(float)

    def total(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.bincount(line[rows], values[rows], len(lines))

    latest = column("latest")
    reserve = column("reserve")
    opening_reserve = total(reserve, ~is_closing)
    if np.isnan(opening_reserve).all() or not (~is_closing).any():
        return
    earlier_ultimate = total(
        latest + reserve - column("new_paid") - column("new_reserve"), is_closing
    )
    revision = earlier_ultimate - total(latest + reserve, ~is_closing)
    paid = total(latest - column("new_paid"), is_closing) - total(latest, ~is_closing)
    explained = np.abs(paid - total(column("expected_month"), ~is_closing))
    then = opening.booked.by_line()
    now = closing.booked.by_line()
    if closing.portfolio.rests_on_incurred and closing.incurred and opening.incurred:
        explained += np.abs(now["case_reserve"].to_numpy() - then["case_reserve"].to_numpy())
    allowed = np.fmax(_JUMP * np.abs(opening_reserve), then["cdr_se"].to_numpy())
    allowed = np.maximum(allowed, _MATERIAL * np.abs(total(latest, is_closing)))
    for n in np.flatnonzero(np.isfinite(revision + explained)):
        message = (
            f"the earlier accidents' ultimate moved by {revision[n]:+,.0f} in the month, on a "
            f"reserve of {opening_reserve[n]:,.0f}; the month's own amounts explain "
            f"{explained[n]:,.0f}"
        )
        yield _row(
            lines[n], "unexplained_jump", abs(revision[n]) - explained[n], allowed[n], message
        )


def _unknown_past(row: Row) -> Row:
    start = row["history_starts"]
    message = (
        f"no payment is dated before {start}, although {row['accident_months_before']} earlier "
        "accident months have later ones. If earlier payments are unknown, as after a migration, "
        f"set history_starts = {start}"
    )
    return _row(row["line"], "history_starts", row["surprise"], 5.0, message)


def with_notes(tables: dict[str, pa.Table], tests: Sequence[Row]) -> dict[str, pa.Table]:
    """The tables, with a note `implausible` for each of these tests that has failed."""
    failed = [row for row in tests if row["message"]]
    if not failed:
        return tables
    notes = [
        {
            "line": row["line"],
            "severity": "warning",
            "code": "implausible",
            "message": row["message"],
        }
        for row in failed
    ]
    added = pa.Table.from_pylist(notes, tables["notes"].schema)
    changed = {"notes": pa.concat_tables([tables["notes"], added])}
    texts: dict[str | None, list[str]] = {None: []}
    for row in failed:
        texts.setdefault(row["line"], []).append(f"implausible: {row['message']}")
        texts[None].append(f"line {row['line']!r} is implausible")
    for name in _WITH_NOTES:
        rows = zip(tables[name]["line"].to_pylist(), tables[name]["note"].to_pylist(), strict=True)
        joined = ["; ".join(filter(None, [*texts.get(line, ()), note])) for line, note in rows]
        column = pa.array([text or None for text in joined], pa.string())
        changed[name] = tables[name].set_column(
            tables[name].column_names.index("note"), "note", column
        )
    return tables | changed
