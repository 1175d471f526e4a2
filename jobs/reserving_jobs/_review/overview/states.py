"""How far the review of each line has come, and marking one that needs no change."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Literal

from reserving_jobs._config import Config
from reserving_jobs._judgement.acts import acting
from reserving_jobs._judgement.entries import END, REVIEWED, SETTINGS, Entry
from reserving_jobs._judgement.in_force import in_force
from reserving_jobs._report.formats import amount
from reserving_jobs._review.overview.month import Month
from reserving_jobs._warehouse import published
from reserving_lib import ReservingError
from reserving_lib._internal import HALF_A_CENT, sum_if_known

# `reviewed` is as far as a line gets where entries need no approval.
LineState = Literal["not reviewed", "proposed", "reviewed", "approved"]
Key = tuple[str, str]
NO_CHANGE = "No change is needed"


def line_states(month: Month, entries: Sequence[Entry]) -> dict[Key, LineState]:
    """By portfolio and line. Judgement that an earlier month left in force is no review of this."""
    reserves = {(row.portfolio, row.line): row.reserve for row in month.lines}
    holding = {entry.id for entry in in_force(entries, month.day)}
    by_line: dict[Key, list[Entry]] = {key: [] for key in reserves}
    for entry in entries:
        is_ended = entry.kind == SETTINGS and entry.is_accepted and entry.id not in holding
        if entry.valuation_date != month.day or is_ended:
            continue
        for line in _lines(entry):
            key = entry.portfolio or "", line
            if key in reserves and (entry.kind != REVIEWED or _is_of(entry, reserves[key])):
                by_line[key].append(entry)
    return {key: _state(own) for key, own in by_line.items()}


def _lines(entry: Entry) -> Sequence[str]:
    """An entry for a whole portfolio is no review of the lines that it leaves as they are."""
    if entry.kind not in (SETTINGS, END, REVIEWED):
        return ()
    moved = (entry.effect_by_line or {}).items()
    return entry.lines or [line for line, effect in moved if abs(effect) >= HALF_A_CENT]


def _state(entries: Sequence[Entry]) -> LineState:
    if any(entry.is_waiting for entry in entries):
        return "proposed"
    accepted = {entry.state for entry in entries if entry.is_accepted}
    if not accepted:
        return "not reviewed"
    return "approved" if accepted == {"approved"} else "reviewed"


def mark_reviewed(
    config: Config,
    person: str | None,
    day: date,
    portfolio: str,
    line: str,
    reason: str,
    seen: float | None = None,
) -> Entry:
    """An entry without changes. It lapses if a later run gives the line another reserve.

    seen: the reserve that the person was shown, which must still be the published one.
    """
    config.selected([portfolio])
    with acting(config, person) as desk:
        if day in desk.locked:
            raise ReservingError(f"{day} is locked, so its review has ended")
        place = {"portfolio": portfolio, "line": line}
        rows = published.read(desk.database, "reserves", ["reserve"], valuation_date=day, **place)
        if not rows.num_rows:
            raise ReservingError(f"{portfolio!r} has published no line {line!r} on {day}")
        reserve = sum_if_known(rows["reserve"].to_pylist())
        if seen is not None and _note(seen) != _note(reserve):
            raise ReservingError(f"line {line!r} has been closed again meanwhile: review it anew")
        for entry in desk.entries:
            is_live = entry.kind == REVIEWED and (entry.is_waiting or entry.is_accepted)
            is_same = (entry.valuation_date, entry.portfolio, entry.subject) == (
                day,
                portfolio,
                line,
            )
            if is_live and is_same and _is_of(entry, reserve):
                raise ReservingError(f"line {line!r} is already marked as reviewed: {entry}")
        entry = desk.new(REVIEWED, portfolio, day, reason)
        return desk.add(replace(entry, subject=line, note=_note(reserve)))


def has_lapsed(entry: Entry, month: Month) -> bool:
    """Whether it marks a line of this month, whose reserve is no longer the one reviewed."""
    if entry.kind != REVIEWED or entry.valuation_date != month.day:
        return False
    row = month.by_name.get((entry.portfolio, entry.subject))
    return row is None or not _is_of(entry, row.reserve)


def _note(reserve: float | None) -> str:
    return f"it changes nothing: the reserve of {amount(reserve, decimals=2)} was reviewed"


def _is_of(mark: Entry, reserve: float | None) -> bool:
    return mark.note == _note(reserve)
