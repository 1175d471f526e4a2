"""What each click and each typed value does to the judgement."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from reserving_jobs._review import choices, holds, mixes, ultimates
from reserving_jobs._review.dated_entries import DatedEntries, TomlEntry, content, is_draft
from reserving_jobs._review.developers import Developer, Developers
from reserving_jobs._review.judgement import KINDS, Judgement, as_entries
from reserving_jobs._review.portfolio import Place, ValuedPart
from reserving_jobs._review.words import plain
from reserving_lib import ReservingError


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
        "weight",
        "adjustment",
        "ultimate",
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
    day: str = ""


def applied(action: Action, judgement: Judgement, place: Place, part: ValuedPart) -> Judgement:
    try:
        changed = _applied(action, Developers(judgement, place, part))
        # Reading the settings checks them.
        _ = changed.bookings
    except ReservingError as error:
        raise ReservingError(plain(str(error))) from error
    return changed


def _applied(action: Action, developers: Developers) -> Judgement:
    judgement, place = developers.judgement, developers.place
    if action.kind == "hold":
        return _held(judgement, action.name)
    kind, edit = _EDITS[action.kind]
    if kind in ("selection", "tail"):
        return developers.edited(
            kind, lambda developer, entries: edit(_Editing(action, developers, entries, developer))
        )
    kind = kind or action.name
    if kind not in KINDS:
        raise ReservingError.unknown("judgement", kind, KINDS)
    entries = judgement.entries(place, kind)
    edit(_Editing(action, developers, entries))
    return judgement.with_entries(place, kind, entries)


def _held(judgement: Judgement, keep: str) -> Judgement:
    """Holds from this month, or without `keep` ends the hold. Asking again takes that back."""
    day = judgement.reviewed.day
    if day is None or not judgement.reviewed.is_of_a_close:
        raise ReservingError("a hold is for the later months of a close")
    saved = as_entries(judgement.saved.get("hold"))
    wanted = holds.started(saved, day, keep) if keep else holds.ended(saved, day)
    return replace(judgement, holds=None if wanted in (saved, judgement.holds) else wanted)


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


def _factor(text: str, what: str) -> float:
    if (factor := _number(text, what)) <= 0:
        raise ReservingError(f"{what} must be above 0, not {text.strip()}")
    return factor


def _weight(text: str) -> float:
    """An empty field is no weight."""
    text = text.strip()
    number = _number(text.removesuffix("%") or "0", "the weight")
    weight = round(number / 100, 12) if text.endswith("%") else number
    if not 0 <= weight <= 1:
        raise ReservingError(f"a weight is from 0 to 1, such as 0.25 or 25%, and not {text}")
    return weight


def _day(text: str) -> date | None:
    try:
        return date.fromisoformat(text.strip()) if text.strip() else None
    except ValueError:
        raise ReservingError(f"the day {text!r} is not a date such as 2025-07-14") from None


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
    """One action at work on `entries`, which it changes in place.

    developer: the method whose selection or tail they are.
    """

    action: Action
    developers: Developers
    entries: DatedEntries
    developer: Developer | None = None

    @property
    def part(self) -> ValuedPart:
        return self.developers.part

    @property
    def _is_shown(self) -> bool:
        """Otherwise it takes a change only as far as it can."""
        return self.developer == self.developers.shown("selection")

    def _takes(self, key: str, name: str) -> bool:
        assert self.developer is not None
        if self._is_shown and not self.developer.takes(key):
            raise ReservingError(f"{self.developer.name} takes no {name}")
        return self.developer.takes(key)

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

        is_kept = all(kept_of(entry) == content(entry) for entry in self.entries.in_force())
        if is_kept and self.developers.is_net:
            raise ReservingError(
                "a rule or the gross triangle's selection leaves this link ratio out, or it cannot "
                "be used"
            )
        if is_kept and self._is_shown:
            raise ReservingError(
                "a rule leaves this link ratio out, or it cannot be used: pick another average, "
                "or withdraw the rule under “Judgement in force”"
            )
        self.entries.withdraw(kept_of)

    def average(self) -> None:
        if self.action.name not in choices.AVERAGES:
            raise ReservingError.unknown("average", self.action.name, choices.AVERAGES)
        rule = dict(choices.AVERAGES[self.action.name])
        if "average" in rule and not self._takes("average", "simple average"):
            return
        if self.developers.is_net:
            rule = self._over_the_gross(rule)
        self.entries.withdraw(lambda entry: _without(content(entry), *choices.AVERAGE_KEYS))
        if rule:
            self.entries.add_draft(rule)

    def _over_the_gross(self, rule: TomlEntry) -> TomlEntry:
        """The net triangle keeps each key of the gross one's rule that it does not set itself."""
        assert self.developer is not None
        gross = choices.average_in(self.developers.followed(self.developer))
        if "latest" in gross and "latest" not in rule:
            raise ReservingError(
                "the gross triangle averages only its latest link ratios, so the net one must too"
            )
        undone = {key: "volume" if key == "average" else 0 for key in gross}
        return {} if rule == gross else undone | rule

    def factor(self) -> None:
        """An empty field goes back to the average."""
        age, step = self.action.age or 0, self.part.paid.calendar.development_months
        is_cleared = not self.action.number.strip()
        if not self._takes("factors", "factors by hand"):
            return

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
            factor = _factor(self.action.number, f"the factor from {age} months")
            draft.setdefault("factors", {})[str(age)] = factor

    def _selection_draft(self, key: str, *, names_origins: bool) -> TomlEntry:
        """This review's entry for that key, which is added if there is none."""
        is_year_end = self.part.paid.ages[0] % self.part.paid.calendar.development_months == 0
        dates = self._last_date() if names_origins else {}
        if not is_year_end and self.entries.day:
            dates["as_at"] = self.entries.day
        for draft in reversed(self.entries.drafts()):
            if key in draft and all(draft.get(k) == dates.get(k) for k in ("as_at", "until")):
                return draft
        return self.entries.add_draft({key: [] if key == "exclude" else {}} | dates)

    def _last_date(self) -> TomlEntry:
        """Judgement on an origin ends with the month if the origin has another name in the next."""
        origins_roll = self.developers.judgement.reviewed.origins_roll
        return {"until": self.entries.day} if origins_roll else {}

    def tail(self) -> None:
        """Without a curve or a factor, there is no tail."""
        action, tail = self.action, {}
        if action.name:
            tail = {"curve": action.name} | self._from_age()
        elif action.number.strip():
            tail = {"factor": _factor(action.number, "the tail factor")}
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
        if text and not (text.isdecimal() and int(text)):
            raise ReservingError(f"the age {text!r} is not a whole number of months above 0")
        return {"from_age": int(text)} if text else {}

    def method(self) -> None:
        self._book(lambda mix, choice: mixes.Mix(choice))

    def weight(self) -> None:
        weight = _weight(self.action.number)
        self._book(lambda mix, choice: mix.with_weight(choice, weight))

    def _book(self, changed: Callable[[mixes.Mix, TomlEntry], mixes.Mix]) -> None:
        """For one origin, or for all if the action names none."""
        action, place = self.action, self.developers.place
        offered = choices.methods(self.developers.judgement, place, self.part)
        choice = _item(offered, action.position)
        if action.name not in ("", choices.method_name(choice)):
            raise ReservingError("the table of methods was out of date: choose again")
        origins = self.part.origins(place.line)
        if action.origin not in (None, *origins):
            raise ReservingError.unknown("origin", action.origin, origins)
        booked = mixes.mixes_of(self.entries, origins, offered[0])
        wanted = {
            o: changed(mix, choice) for o, mix in booked.items() if action.origin in (None, o)
        }
        for origin, mix in wanted.items():
            if mix.rest < 0:
                raise ReservingError(
                    f"the weights of {origin} would add up to {1 - mix.rest:g}, which is above 1"
                )
        wanted = {origin: mix for origin, mix in wanted.items() if mix != booked[origin]}
        mixes.book(self.entries, wanted, origins, offered[0], self._last_date())

    def ultimate(self) -> None:
        action, place, judgement = self.action, self.developers.place, self.developers.judgement
        if reason := ultimates.why_no_ultimate(judgement, place, self.part):
            raise ReservingError(reason)
        amount, day = _number(action.number, "the ultimate"), _day(action.day)
        if amount < 0:
            raise ReservingError("an ultimate cannot be negative")
        origin = action.origin or ""
        if day and judgement.settings.get("origin", "accident") == "accident":
            ultimates.require_day_in_origin(self.part, place.line, origin, day)
        what = {"amount": amount, "reason": action.reason.strip()} | self._last_date()
        ultimates.set_ultimate(self.entries, self.part, origin, day, what)

    def adjustment(self) -> None:
        action = self.action
        amount = _number(action.number, "the amount")
        what = {"origin": action.origin, "amount": amount, "reason": action.reason.strip()}
        self.entries.add_draft(what | self._last_date())

    def withdraw(self) -> None:
        ended = _item(self.entries.in_force(), self.action.position)
        self.entries.withdraw(lambda entry: {} if entry is ended else content(entry))


# By action: the kind of judgement that it edits, unless it names one itself.
_EDITS: dict[str, tuple[str | None, Callable[[_Editing], None]]] = {
    "exclude": ("selection", _Editing.exclude),
    "include": ("selection", _Editing.include),
    "average": ("selection", _Editing.average),
    "factor": ("selection", _Editing.factor),
    "tail": ("tail", _Editing.tail),
    "method": ("by_origin", _Editing.method),
    "weight": ("by_origin", _Editing.weight),
    "ultimate": ("ultimate", _Editing.ultimate),
    "adjustment": ("adjustments", _Editing.adjustment),
    "withdraw": (None, _Editing.withdraw),
}
