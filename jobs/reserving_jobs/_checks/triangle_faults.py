"""What is wrong with one line's rows of `warehouse.triangles`. A close and `load` both ask."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from reserving_jobs._aggregation.source_triangles import Cell
from reserving_jobs._config import Config
from reserving_lib import Period
from reserving_lib._internal import month_end, month_number, place_in_words

# The check that is broken, and by what.
Finding = tuple[str, str]
# By currency and origin, and then by the month of the valuation.
Histories = dict[tuple[str | None, Period], dict[int, Cell]]
# A valuation from this day of the month on is that of the month's end.
_LAST_WORKING_DAYS = 25
# Recoveries may lower cumulative amounts. Increments fall often, and lose much of what they rose.
_SHARE_OF_STEPS = 0.25
_SHARE_OF_RISES = 0.25


def in_words(cell: Cell) -> str:
    return f"{place_in_words(cell.line, cell.origin)} on {cell.valuation_date or 'no date'}"


def line_faults(config: Config, cells: Sequence[Cell]) -> list[Finding]:
    """A faulty row leaves a gap, so the whole is judged only when each row is sound."""
    if faults := [*_of_rows(config, cells)] or [*_repeats(cells)]:
        return faults
    by_origin = histories(cells)
    return [*_gaps(by_origin), *_absent_origins(cells), *_falls(config, by_origin)]


def histories(cells: Sequence[Cell]) -> Histories:
    found: Histories = defaultdict(dict)
    for cell in cells:
        if cell.period and cell.month is not None:
            found[cell.currency, cell.period][cell.month] = cell
    return found


def _of_rows(config: Config, cells: Sequence[Cell]) -> Iterator[Finding]:
    earliest = month_number(config.warehouse.earliest_accident_date)
    for cell in cells:
        if cell.period is None:
            advice = "write 2021, 2021Q3, 2021-07 or a date; in a fiscal year, FY2021 or a date"
            yield "cell_unreadable", f"{in_words(cell)} has no readable origin ({advice})"
        elif cell.valuation_date is None:
            yield "cell_unreadable", f"{in_words(cell)} has no readable valuation_date"
        elif not cell.is_readable:
            yield "cell_unreadable", f"{in_words(cell)} has no readable paid amount"
        elif month_number(cell.valuation_date) < cell.period.start:
            yield "cell_misdated", f"{in_words(cell)} is before the origin begins"
        elif cell.valuation_date.day < _LAST_WORKING_DAYS:
            yield "cell_misdated", f"{in_words(cell)} is at no month's end"
        elif cell.period.start + cell.period.months <= earliest:
            yield "cell_misdated", f"{in_words(cell)} is before warehouse.earliest_accident_date"


def _repeats(cells: Sequence[Cell]) -> Iterator[Finding]:
    """Origins overlap too where a line is written both by years and by quarters."""
    diagonals: dict[tuple[str | None, int | None], list[tuple[int, int, Cell]]] = defaultdict(list)
    for cell in cells:
        if period := cell.period:
            diagonals[cell.currency, cell.month].append((period.start, period.months, cell))
    for diagonal in diagonals.values():
        ordered = sorted(diagonal, key=lambda entry: entry[:2])
        for (start, months, one), (next_start, _, other) in pairwise(ordered):
            if next_start < start + months:
                also = "" if one.origin == other.origin else f", and origin {one.origin}"
                yield "cell_repeated", in_words(other) + also


def _gaps(by_origin: Histories) -> Iterator[Finding]:
    diagonals = sorted({month for history in by_origin.values() for month in history})
    reported = [
        period.start for (_, period), history in by_origin.items() if diagonals[-1] in history
    ]
    for (_, period), history in by_origin.items():
        first, last = min(history), max(history)
        place = place_in_words(history[last].line, history[last].origin)
        lacking = [month for month in diagonals if month >= period.start and month not in history]
        for month in (month for month in lacking if first < month < last):
            yield "cell_missing", f"{place} on {month_end(month)}"
        if lacking and lacking[0] < first:
            yield "origin_starts_late", f"{place} has none before {month_end(first)}"
        if last < diagonals[-1]:
            # A triangle of ten years drops its oldest origin every year.
            check = "origin_retired" if period.start < min(reported) else "origin_vanishes"
            yield check, f"{place} ends on {month_end(last)}"


def _absent_origins(cells: Sequence[Cell]) -> Iterator[Finding]:
    """A book in run-off has no new ones, so only the first diagonal without one is doubted."""
    named = {cell.period: cell for cell in cells if cell.period}
    for one, other in pairwise(sorted(named, key=lambda period: period.start)):
        if one.start + one.months < other.start:
            between = f"between {named[one].origin} and {named[other].origin}"
            yield "origin_starts_late", f"line {named[one].line!r} has no origin {between}"
    ends = sorted({cell.month for cell in cells if cell.month is not None})[-2:]
    newest = max(named, key=lambda period: period.start, default=None)
    if newest and ends[0] < newest.start + newest.months <= ends[-1]:
        after = f"after {named[newest].origin} on {month_end(ends[-1])}"
        yield "origin_starts_late", f"line {named[newest].line!r} has no origin {after}"


def _falls(config: Config, by_origin: Histories) -> Iterator[Finding]:
    steps = []
    risen = 0.0
    for history in by_origin.values():
        cells = [history[month] for month in sorted(history)]
        own = [((new.paid or 0) - (old.paid or 0), new) for old, new in pairwise(cells)]
        if own:
            risen += max(cells[0].paid or 0, 0) + sum(max(step, 0) for step, _ in own)
        steps += own
    falls = [(step, cell) for step, cell in steps if step < 0]
    moves = sum(step != 0 for step, _ in steps)
    fallen = -sum(step for step, _ in falls)
    if len(falls) < max(2, _SHARE_OF_STEPS * moves) or fallen <= _SHARE_OF_RISES * risen:
        return
    step, cell = min(falls, key=lambda fall: fall[0])
    words = f"{len(falls)} of {len(steps)} steps fall, as {in_words(cell)} by {-step:,.2f}"
    # The entry must name the line, since one for all lines is meant for a late feed.
    newest = max(month for history in by_origin.values() for month in history)
    for entry in config.checks.overrule:
        if entry.line == cell.line and month_number(entry.until or entry.month) >= newest:
            yield "paid_falls", f"{words} (overruled: {entry.reason})"
            return
    yield (
        "paid_is_cumulative",
        f"{words}. If recoveries do that, say so for the line in checks.overrule",
    )


def incurred_faults(cells: Sequence[Cell]) -> Iterator[Finding]:
    """Older diagonals may have none, as where case reserves were not kept at first."""
    given = [cell.month for cell in cells if cell.incurred is not None and cell.month is not None]
    if cells and not given:
        yield "incurred_present", f"line {cells[0].line!r} has none"
        return
    first = min(given, default=0)
    for cell in cells:
        is_missing = cell.incurred is None or not math.isfinite(cell.incurred)
        if is_missing and (cell.month or 0) >= first:
            yield "incurred_present", in_words(cell)
