"""The verdicts of a valuation: on its data as these terms rest on it, and on its figures.

A verdict is a row of the table `checks`. One that has failed blocks the close.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from reserving_lib._base.errors import some
from reserving_lib._ledger.ledger import Verdict
from reserving_lib._terms.portfolio import Portfolio

Row = dict[str, Any]
ROWS_SHOWN = 5
# Each check of the figures, with what a failure means. Those of the results also name a column.
_RESULTS = {
    "reserve_present": ("reserve", "the method gave no reserve"),
    "ultimate_finite": ("ultimate", "ultimate is not finite"),
    "reserve_finite": ("reserve", "reserve is not finite"),
    "se_finite": ("se", "se is not finite, or is negative"),
    "cdr_se_finite": ("cdr_se", "cdr_se is not finite, or is negative"),
    "nulls_explained": ("se", "an error is null without a reason"),
    "ultimate_adds_up": ("ultimate", "ultimate is not latest + reserve"),
    "latest_reconciles": ("latest", "the latest amounts do not sum to the source"),
}
_PLAUSIBILITY = {
    "reserve_scale": "a reserve is out of all scale with the amounts",
    "origin_scale": "one origin's reserve dwarfs every other origin",
    "error_scale": "an error is out of all scale with the amounts",
    "negative_reserve": "a line that is still paying has a negative reserve",
    "below_case_reserves": "a reserve is far below the open case reserves",
    "unfinished": "payments go on past the oldest age, and no tail or pattern is given",
    "far_from_compared": "a reserve is far from those of all compared methods",
    "unexplained_jump": "an ultimate jumped by more than the month's payments explain",
    "history_starts": "payments begin later than accidents, as after a migration",
}
_DIAGNOSTICS = {
    "calendar_effects": "Mack's test finds calendar effects",
    "correlated_factors": "Mack's test finds correlated factors",
    "calendar_trend": "the residuals trend over time",
}
_SIGNIFICANT = 0.05
# These judge figures or settings, so no column of the source is at fault.
_OF_FIGURES = ("diagnostics", "plausibility", "hold", "adjustments", "items", "names", "scenarios")
# A line that fails one of these suites can still lend its pattern.
_OF_THE_OWNER_ALONE = ("exposure", "claim_counts", "allocation")


def verdict(suite: str, name: str, column: str, detail: str | None, if_broken: str) -> Verdict:
    """`detail` says what is wrong, and is None if the check passes."""
    status = "passed" if detail is None else if_broken
    keys = {"suite": suite, "check_name": name, "column_name": column}
    return keys | {"status": status, "detail": detail}


def note_verdicts(suite: str, codes: Iterable[str], notes: pa.Table) -> Iterator[Verdict]:
    """A check for each of these codes, which warns if the table `notes` has such a warning."""
    warnings = [note for note in notes.to_pylist() if note["severity"] == "warning"]
    for code in codes:
        details = [_described(note) for note in warnings if note["code"] == code]
        yield verdict(suite, code, "reserve", some(details, joint="; ") or None, "warning")


def _described(note: Row) -> str:
    line = "" if note["line"] is None else f"line {note['line']!r}: "
    cells = f" ({some(note['cells'].split(', '))})" if note["cells"] else ""
    return f"{line}{note['message']}{cells}"


def findings(verdicts: Iterable[Verdict], status: str) -> list[str]:
    """One line for each check with this status."""
    return [_finding(row) for row in verdicts if row["status"] == status]


def _finding(row: Verdict) -> str:
    has_none = row["suite"] in _OF_FIGURES or row["column_name"] is None
    column = "" if has_none else f" (column {row['column_name']})"
    return f"check {row['check_name']}{column}: {row['detail']}"


def listed(texts: Sequence[str], count: int | None = None) -> str:
    """The first few of the `count` rows at fault, and the number of the others."""
    others = (count or len(texts)) - ROWS_SHOWN
    return "; ".join([*texts[:ROWS_SHOWN], *([f"and {others} more"] if others > 0 else [])])


def place_in_words(line: str | None, origin: str | None) -> str:
    named = [line and f"line {line!r}", origin and f"origin {origin}"]
    return ", ".join(filter(None, named)) or "the total"


def as_relied_on(portfolio: Portfolio, row: Verdict) -> Verdict:
    """A failure is a warning if neither the reserve nor its allocation rests on that source."""
    is_needed = {
        "exposure": portfolio.rests_on_exposure or portfolio.allocation_key == "premium",
        "case_reserves": portfolio.rests_on_incurred or portfolio.allocation_key == "incurred",
        "claim_counts": portfolio.rests_on_counts,
    }
    is_needed["case_feed"] = is_needed["case_reserves"]
    if row["status"] == "failed" and not is_needed.get(row["suite"], True):
        return row | {"status": "warning"}
    return row


def bars_lending(owner: Portfolio, verdicts: Iterable[Verdict]) -> bool:
    failures = (row for row in verdicts if as_relied_on(owner, row)["status"] == "failed")
    return any(row["suite"] not in _OF_THE_OWNER_ALONE for row in failures)


def sound_case_reserves(verdicts: Iterable[Verdict]) -> bool:
    return not any(
        row["suite"] == "case_reserves"
        and row["status"] != "passed"
        and row["check_name"] != "case_reserves_positive"
        for row in verdicts
    )


def figure_checks() -> Iterator[tuple[str, str, bool, str]]:
    """For the manual: each check's suite, its name, whether it blocks, and what it finds."""
    yield "triangles", "triangle_size", True, "the triangles would pass a limit of size"
    yield "triangles", "triangles_behind", False, "the source's last diagonal is rolled forward"
    yield from (("results", name, True, meaning) for name, (_, meaning) in _RESULTS.items())
    for suite, checks in (("plausibility", _PLAUSIBILITY), ("diagnostics", _DIAGNOSTICS)):
        yield from ((suite, name, False, meaning) for name, meaning in checks.items())


def behind_verdict(notes: pa.Table) -> Verdict:
    """The warning as a check, which the command line and a scheduler's log show."""
    own = (note for note in notes.to_pylist() if note["code"] == "triangles_behind")
    detail = some([f"line {note['line']!r}: {note['message']}" for note in own], joint="; ")
    return verdict("triangles", "triangles_behind", "valuation_date", detail or None, "warning")


def result_verdicts(reserves: pa.Table, paid: float | None) -> Iterator[Verdict]:
    """reserves: a result's table, with its totals. paid: the source's own total, if it is known."""
    faults: dict[str, list[str]] = {name: [] for name in _RESULTS}
    for row in reserves.to_pylist():
        for name, description in _faults(row, paid):
            faults[name].append(description)
    for name, (column, meaning) in _RESULTS.items():
        detail = f"{meaning}: {listed(faults[name])}" if faults[name] else None
        yield verdict("results", name, column, detail, "failed")


def _faults(row: Row, paid: float | None) -> Iterator[tuple[str, str]]:
    """The checks that a row fails, each with the row in words."""
    place = place_in_words(row["line"], row["origin"])
    latest, reserve, ultimate = row["latest"], row["reserve"], row["ultimate"]
    # A line without a fit has the same reason in all its rows.
    if reserve is None and row["line"] is not None and row["origin"] is None:
        yield "reserve_present", f"{place}: {row['note']}"
    for column in ("ultimate", "reserve", "se", "cdr_se"):
        amount = row[column] or 0.0
        if not math.isfinite(amount) or (amount < 0 and column.endswith("se")):
            yield f"{column}_finite", f"{amount:,.2f} in {place}"
    if None in (row["se"], row["cdr_se"]) and row["note"] is None:
        yield "nulls_explained", place
    is_known = None not in (latest, reserve, ultimate)
    if is_known and abs(ultimate - latest - reserve) > 1e-12 * max(abs(latest), abs(reserve), 1):
        amounts = f"{latest:,.2f}, a reserve of {reserve:,.2f} and an ultimate of {ultimate:,.2f}"
        yield "ultimate_adds_up", f"{place} has paid {amounts}"
    is_total = row["line"] is None and row["origin"] is None
    # Half a cent, or what float64 can resolve in a larger sum.
    if is_total and paid is not None and abs(latest - paid) > max(0.005, 1e-14 * abs(paid)):
        yield "latest_reconciles", f"they come to {latest:,.2f}, and the source to {paid:,.2f}"


def plausibility_verdicts(scores: Sequence[Row], *, blocks: bool) -> Iterator[Verdict]:
    for name, meaning in _PLAUSIBILITY.items() if scores else ():
        failed = (row for row in scores if row["test"] == name and row["message"])
        by_line = {row["line"]: f"line {row['line']!r}: {row['message']}" for row in failed}
        detail = f"{meaning}: {some(by_line.values(), joint='; ')}" if by_line else None
        yield verdict("plausibility", name, "reserve", detail, "failed" if blocks else "warning")


def diagnostic_verdicts(diagnostics: pa.Table) -> Iterator[Verdict]:
    rows = diagnostics.sort_by("line").to_pylist()
    for name, meaning in _DIAGNOSTICS.items() if rows else ():
        flagged = [
            f"line {row['line']!r} (p = {row['p_value']:.2g})"
            for row in rows
            if row["test"] == name and row["p_value"] is not None and row["p_value"] < _SIGNIFICANT
        ]
        detail = f"{meaning}: {listed(flagged)}" if flagged else None
        yield verdict("diagnostics", name, "amount", detail, "warning")
