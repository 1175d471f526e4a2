"""What each click and each typed value does to the judgement."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from reserving_jobs._review import choices, holds
from reserving_jobs._review.dated_entries import DatedEntries, TomlEntry, content, is_draft
from reserving_jobs._review.judgement import KINDS, Judgement, as_entries
from reserving_jobs._review.portfolio import Place, ValuedPart
from reserving_lib import METHODS, ReservingError


@dataclass(frozen=True, kw_only=True)
class Action:
    """What the page sends. Each kind uses some of the keys, and typed numbers are still text."""

    kind: Literal[
        "exclude",
        "include",
        "average",
        "factor",
        "tail",
        "method",
        "adjustment",
        "withdraw",
        "hold",
    ]
    origin: str | None = None
    age: int | None = None
    name: str = ""
    position: int = 0
    number: str = ""
    from_age: str = ""
    reason: str = ""


def applied(action: Action, judgement: Judgement, place: Place, part: ValuedPart) -> Judgement:
    if action.kind == "hold":
        return _held(judgement, action.name)
    kind, edit = _EDITS[action.kind]
    kind = kind or action.name
    if kind not in KINDS:
        raise ReservingError.unknown("judgement", kind, KINDS)
    method = part.booking.method
    if kind in ("selection", "tail") and kind not in METHODS[method].options:
        raise ReservingError(f"this is booked by {method}, which takes no {kind}")
    entries = judgement.entries(place, kind)
    edit(_Editing(action, judgement, place, part, entries))
    return judgement.with_entries(place, kind, entries)


def _held(judgement: Judgement, keep: str) -> Judgement:
    """Holds from this month, or without `keep` ends the hold. Asking again takes that back."""
    day = judgement.reviewed.day
    if day is None or not judgement.reviewed.is_of_a_close:
        raise ReservingError("a hold is for the later months of a close")
    saved = as_entries(judgement.saved.get("hold"))
    wanted = holds.started(saved, day, keep) if keep else holds.ended(saved, day)
    return replace(judgement, holds=None if wanted in (saved, judgement.holds) else wanted)


def origins_of(part: ValuedPart, line: str) -> list[str]:
    rows = part.result.by_origin().select(["line", "origin"]).to_pylist()
    return [row["origin"] for row in rows if row["line"] == line]


def _number(text: str, what: str) -> float:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ReservingError(
            f"{what} {text!r} is not a number; write it with a decimal point and no separators"
        )
    return number


def _without(table: TomlEntry, *keys: str) -> TomlEntry:
    return {key: value for key, value in table.items() if key not in keys}


def _without_empty(table: TomlEntry) -> TomlEntry:
    return {key: value for key, value in table.items() if value not in ([], {})}


def _item(items: Sequence[TomlEntry], position: int) -> TomlEntry:
    if not 0 <= position < len(items):
        raise ReservingError("the page is out of date: load it again")
    return items[position]


@dataclass(frozen=True)
class _Editing:
    """One action at work on `entries`, which it changes in place."""

    action: Action
    judgement: Judgement
    place: Place
    part: ValuedPart
    entries: DatedEntries

    def exclude(self) -> None:
        draft = self._selection_draft("exclude", names_origins=True)
        exclusion = {"origin": self.action.origin, "age": self.action.age}
        if exclusion not in draft.setdefault("exclude", []):
            draft["exclude"].append(exclusion)

    def include(self) -> None:
        step = self.part.paid.calendar.development_months

        def is_this_one(exclusion: TomlEntry) -> bool:
            if set(exclusion) != {"origin", "age"} or self.action.age is None:
                return False
            # One that was made at another month end overlaps this step.
            overlaps = abs(exclusion["age"] - self.action.age) < step
            return overlaps and str(exclusion["origin"]) == self.action.origin

        def kept_of(entry: TomlEntry) -> TomlEntry:
            if not any(map(is_this_one, entry.get("exclude", ()))):
                return content(entry)
            others = [each for each in entry["exclude"] if not is_this_one(each)]
            return _without_empty(content(entry) | {"exclude": others})

        if all(kept_of(entry) == content(entry) for entry in self.entries.in_force()):
            raise ReservingError(
                "a rule leaves this link ratio out, or it cannot be used: pick another average, "
                "or withdraw the rule under “Judgement in force”"
            )
        self.entries.withdraw(kept_of)

    def average(self) -> None:
        if self.action.name not in choices.AVERAGES:
            raise ReservingError.unknown("average", self.action.name, choices.AVERAGES)
        replaced = (*choices.AVERAGE_KEYS, "factors")
        self.entries.withdraw(lambda entry: _without(content(entry), *replaced))
        if rule := choices.AVERAGES[self.action.name]:
            self.entries.add_draft(dict(rule))

    def factor(self) -> None:
        """An empty field goes back to the average."""
        age, step = self.action.age or 0, self.part.paid.calendar.development_months
        is_cleared = not self.action.number.strip()

        def is_replaced(start: str) -> bool:
            # A factor of another month end overlaps two steps, and is still wanted in the other.
            return abs(int(start) - age) < (step if is_cleared else 1)

        def kept_of(entry: TomlEntry) -> TomlEntry:
            if "factors" not in entry or not (is_cleared or is_draft(entry)):
                return content(entry)
            kept = {start: f for start, f in entry["factors"].items() if not is_replaced(start)}
            return _without_empty(content(entry) | {"factors": kept})

        self.entries.withdraw(kept_of)
        if not is_cleared:
            draft = self._selection_draft("factors", names_origins=False)
            draft.setdefault("factors", {})[str(age)] = _number(self.action.number, "the factor")

    def _selection_draft(self, key: str, *, names_origins: bool) -> TomlEntry:
        """This review's entry for that key, which is added if there is none."""
        if found := [draft for draft in self.entries.drafts() if key in draft]:
            return found[-1]
        is_year_end = self.part.paid.ages[0] % self.part.paid.calendar.development_months == 0
        dates = self._last_date() if names_origins else {}
        if not is_year_end and self.entries.day:
            dates["as_at"] = self.entries.day
        return self.entries.add_draft({key: [] if key == "exclude" else {}} | dates)

    def _last_date(self) -> TomlEntry:
        """Judgement on an origin ends with the month if the origin has another name in the next."""
        return {"until": self.entries.day} if self.judgement.reviewed.origins_roll else {}

    def tail(self) -> None:
        """Without a curve or a factor, there is no tail."""
        action, tail = self.action, {}
        if action.name:
            tail = {"curve": action.name} | self._from_age()
        elif action.number.strip():
            tail = {"factor": _number(action.number, "the tail factor")}
        if not tail:
            self.entries.withdraw(lambda entry: {})
            return
        self.entries.withdraw(lambda entry: {} if is_draft(entry) else content(entry))
        before = content(next(reversed(self.entries.in_force()), {}))
        # The time over which a tail is paid is no matter of its size.
        tail |= {key: before[key] for key in ("years",) if key in before}
        if tail != before:
            self.entries.add_draft(tail)

    def _from_age(self) -> TomlEntry:
        text = self.action.from_age.strip()
        if text and not text.isdecimal():
            raise ReservingError(f"the age {text!r} is not a whole number of months")
        return {"from_age": int(text)} if text else {}

    def method(self) -> None:
        """For one origin, or for all if the action names none."""
        offered = choices.methods(self.judgement, self.place, self.part)
        choice = _item(offered, self.action.position)
        origins = origins_of(self.part, self.place.line)
        wanted = origins if self.action.origin is None else [self.action.origin]

        def kept_of(entry: TomlEntry) -> TomlEntry:
            if not is_draft(entry):
                return content(entry)
            others = [origin for origin in entry["origins"] if origin not in wanted]
            return content(entry) | {"origins": others} if others else {}

        self.entries.withdraw(kept_of)
        needed = [
            o for o in wanted if booked_choice(self.entries, o, origins, offered[0]) != choice
        ]
        if not needed:
            return
        same = (draft for draft in self.entries.drafts() if choices.choice_in(draft) == choice)
        draft = next(same, None)
        if draft is None:
            draft = self.entries.add_draft(choice | {"origins": []} | self._last_date())
        named = {*draft["origins"], *needed}
        draft["origins"] = [o for o in origins if o in named] + sorted(named - set(origins))

    def adjustment(self) -> None:
        action = self.action
        amount = _number(action.number, "the amount")
        what = {"origin": action.origin, "amount": amount, "reason": action.reason.strip()}
        self.entries.add_draft(what | self._last_date())

    def withdraw(self) -> None:
        ended = _item(self.entries.in_force(), self.action.position)
        self.entries.withdraw(lambda entry: {} if entry is ended else content(entry))


def booked_choice(
    entries: DatedEntries, origin: str, origins: Sequence[str], own: TomlEntry
) -> TomlEntry | None:
    """The method that an origin books, where `own` is the part's. None if several are weighted."""
    covering = [entry for entry in entries.in_force() if choices.covers(entry, origin, origins)]
    if not covering:
        return own
    return None if "weight" in covering[-1] else choices.choice_in(covering[-1])


# By action: the kind of judgement that it edits, unless it names one itself.
_EDITS: dict[str, tuple[str | None, Callable[[_Editing], None]]] = {
    "exclude": ("selection", _Editing.exclude),
    "include": ("selection", _Editing.include),
    "average": ("selection", _Editing.average),
    "factor": ("selection", _Editing.factor),
    "tail": ("tail", _Editing.tail),
    "method": ("by_origin", _Editing.method),
    "adjustment": ("adjustments", _Editing.adjustment),
    "withdraw": (None, _Editing.withdraw),
}
