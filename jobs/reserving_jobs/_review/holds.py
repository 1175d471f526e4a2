"""What a review does to a portfolio's list of holds. The entries of earlier months stay."""

from datetime import date

from reserving_jobs._review.dated_entries import PENDING, TomlEntry
from reserving_jobs._review.judgement import Judgement, as_entries
from reserving_lib import checked
from reserving_lib._internal import (
    Hold,
    hold_in_force,
    last_hold_begun,
    month_before,
    month_end,
    month_number,
)


def _typed(entries: list[TomlEntry]) -> list[Hold]:
    return [checked(entry, Hold, "hold") for entry in entries]


def _last_begun(entries: list[TomlEntry], day: date) -> tuple[int, Hold] | None:
    holds = _typed(entries)
    hold = last_hold_begun(holds, day)
    return None if hold is None else (holds.index(hold), hold)


def started(entries: list[TomlEntry], day: date, keep: str) -> list[TomlEntry]:
    """With a hold from this day, in place of any other that starts on it."""
    new = {"from": day, "keep": keep, "comment": PENDING}
    found = _last_begun(entries, day)
    if found is None or found[1].takes_over < day:
        return [*entries, new]
    position, hold = found
    if (hold.from_, hold.keep, hold.until) == (day, keep, None):
        return entries
    return [*entries[:position], new, *entries[position + 1 :]]


def ended(entries: list[TomlEntry], day: date) -> list[TomlEntry]:
    """Without a hold from this day on."""
    found = _last_begun(entries, day)
    if found is None or (found[1].until and found[1].until < day):
        return entries
    position, hold = found
    if hold.takes_over == day:
        # It has held no earlier month. The one before it must not come back.
        return ended([*entries[:position], *entries[position + 1 :]], day)
    comment = "; ".join(filter(None, (hold.comment, f"ended: {PENDING}")))
    last = entries[position] | {"until": month_before(day), "comment": comment}
    return [*entries[:position], last, *entries[position + 1 :]]


def later_hold(judgement: Judgement) -> Hold | None:
    """The hold of the month after the one that is reviewed."""
    if (day := judgement.reviewed.day) is None:
        return None
    holds = _typed(as_entries(judgement.settings.get("hold")))
    return hold_in_force(holds, month_end(month_number(day) + 1))


def is_ended(judgement: Judgement) -> bool | None:
    """Whether this review ends the saved hold; None if there is none to end."""
    saved = as_entries(judgement.saved.get("hold"))
    day = judgement.reviewed.day
    if day is None or (without := ended(saved, day)) == saved:
        return None
    return judgement.holds == without
