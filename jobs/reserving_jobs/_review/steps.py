"""A draft is a list of steps, each of which can be taken again on other judgement."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from reserving_jobs._review import choices
from reserving_jobs._review.actions import Action, applied
from reserving_jobs._review.dated_entries import PENDING, TomlEntry, content
from reserving_jobs._review.judgement import KINDS, Judgement, as_entries
from reserving_jobs._review.portfolio import Place, ValuedPart
from reserving_jobs._review.toml_text import inline
from reserving_jobs._review.words import KIND_NAMES, in_words
from reserving_lib import ReservingError
from reserving_lib._internal import REST


class Subject(NamedTuple):
    """What is saved, approved and merged as one: a line, or without one the portfolio's holds."""

    portfolio: str
    line: str | None

    def __str__(self) -> str:
        return f"{self.portfolio}, {'its hold' if self.line is None else self.line}"


@dataclass(frozen=True, kw_only=True)
class Step:
    """One click, or one typed value.

    id: tells it from every other step. tab: the browser's tab in which it was taken.
    day: the month that was shown.
    saved: what was then saved for its subject, in words.
    target: what stood at the action's position, if it has one.
    words: what it did.
    """

    id: str
    tab: str
    day: date | None = None
    place: Place
    action: Action
    saved: Sequence[str]
    target: str | None = None
    words: Sequence[str] = ()

    @property
    def subject(self) -> Subject:
        return subject_of(self.place, self.action)


def subject_of(place: Place, action: Action) -> Subject:
    return Subject(place.portfolio, None if action.kind == "hold" else place.line)


def chosen_for(judgement: Judgement, line: str | None) -> list[str]:
    """The entries that hold for a line in any part, or without a line the holds.

    Each is in words, and since those round, then after a tab exactly.
    """
    if line is not None:
        return list(_chosen_for_line(judgement, line))
    holds = as_entries(judgement.settings.get("hold"))
    return [_chosen(_hold_in_words(hold), hold, _without_comment(hold)) for hold in holds]


def _chosen_for_line(judgement: Judgement, line: str) -> Iterator[str]:
    for part in judgement.bookings:
        place = Place(judgement.reviewed.name, line, part)
        for kind in KINDS:
            name = KIND_NAMES[kind] + ("" if part == REST else f" of {part}")
            for entry in judgement.entries(place, kind).in_force():
                # A store need not keep the order of a table's keys.
                what = dict(sorted(content(entry).items()))
                yield _chosen(f"{name}: {in_words(kind, what)}", entry, what)


def _hold_in_words(hold: TomlEntry) -> str:
    ends = f" until {hold['until']}" if "until" in hold else ""
    return f"Hold: the {hold.get('keep', 'estimate')} of {hold['from']}{ends}"


def _without_comment(entry: TomlEntry) -> TomlEntry:
    return {key: value for key, value in entry.items() if key != "comment"}


def _chosen(words: str, entry: TomlEntry, what: TomlEntry) -> str:
    comment = entry.get("comment", "")
    reason = f" ({comment})" if comment and PENDING not in comment else ""
    return f"{words}{reason}\t{_exactly(what)}"


def _exactly(what: TomlEntry) -> str:
    """It holds no tab."""
    return inline(dict(sorted(what.items())))


def difference(before: Sequence[str], after: Sequence[str]) -> list[str]:
    """In words alone."""
    ended, added = Counter(before) - Counter(after), Counter(after) - Counter(before)
    signed = [f"− {each}" for each in ended.elements()] + [f"+ {each}" for each in added.elements()]
    return [each.rsplit("\t", 1)[0] for each in signed]


def target_of(action: Action, judgement: Judgement, place: Place, part: ValuedPart) -> str | None:
    offered = _positions(action, judgement, place, part)
    return offered[action.position] if 0 <= action.position < len(offered) else None


def _positions(action: Action, judgement: Judgement, place: Place, part: ValuedPart) -> list[str]:
    """What the action's position counts."""
    if action.kind in ("method", "weight"):
        return [_exactly(each) for each in choices.methods(judgement, place, part)]
    if action.kind == "withdraw" and action.name in KINDS:
        entries = judgement.entries(place, action.name).in_force()
        return [_exactly(content(entry)) for entry in entries]
    return []


def taken(step: Step, judgement: Judgement, part: ValuedPart) -> Judgement:
    """The judgement after the step, which acts on what it first did, wherever that stands now."""
    action = step.action
    if step.day != judgement.reviewed.day and _names_its_month(action, judgement):
        raise ReservingError(f"it was chosen for the triangle of {step.day}")
    if step.target not in (None, target_of(action, judgement, step.place, part)):
        offered = _positions(action, judgement, step.place, part)
        if step.target not in offered:
            raise ReservingError("what it acts on is no longer there")
        action = replace(action, position=offered.index(step.target))
    return applied(action, judgement, step.place, part)


def _names_its_month(action: Action, judgement: Judgement) -> bool:
    """Ages move with the month end, and rolling origins do too."""
    names_an_age = action.age is not None or bool(action.from_age)
    names_an_origin = action.origin is not None and judgement.reviewed.origins_roll
    return action.kind == "hold" or names_an_age or names_an_origin
