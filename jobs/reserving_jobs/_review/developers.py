"""Which methods develop the triangle that the page shows, and where their judgement is kept."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from reserving_jobs._review import choices
from reserving_jobs._review.dated_entries import (
    PENDING,
    DatedEntries,
    TomlEntry,
    content,
    date_of,
    is_draft,
)
from reserving_jobs._review.judgement import Judgement, as_entries
from reserving_jobs._review.mixes import booking_origins
from reserving_jobs._review.portfolio import Place, ValuedPart
from reserving_lib import METHODS, ReservingError
from reserving_lib._internal import declared

OF_INCURRED = "incurred_selection"
# A rule that changes nothing. It keeps a triangle from following another's rules.
_PLAIN = {"average": "volume"}


@dataclass(frozen=True)
class Developer:
    """options: for `selection` and `tail`, if it takes them, the kind or option that holds them.

    position: among the entries of `by_origin` in force; None for the part's own method.
    """

    choice: TomlEntry
    options: Mapping[str, str]
    position: int | None = None

    @property
    def name(self) -> str:
        name = choices.method_name(self.choice | {"options": {}})
        return name if self.position is None else f"{name} by origin"

    def takes(self, key: str) -> bool:
        """Whether its selection may have an `average`, or `factors`."""
        return "selection" in self.options and key in declared(self.choice["method"]).selects


def rules_in(selection: Sequence[TomlEntry]) -> list[TomlEntry]:
    """What the entries say of which link ratios count, and of how they are averaged."""
    rules = []
    for entry in selection:
        if rule := {k: v for k, v in content(entry).items() if k != "factors" and v != []}:
            rules.append(rule | {key: entry[key] for key in ("as_at", "until") if key in entry})
    return rules


@dataclass(frozen=True)
class Developers:
    judgement: Judgement
    place: Place
    part: ValuedPart

    @property
    def triangle(self) -> Literal["paid", "incurred", "net"]:
        return self.place.triangle or self.part.booking.basis

    @property
    def is_net(self) -> bool:
        return self.triangle == "net"

    @property
    def basis(self) -> Literal["paid", "incurred"]:
        shown = self.triangle
        return self.part.booking.basis if shown == "net" else shown

    @cached_property
    def by_origin(self) -> list[TomlEntry]:
        return self.judgement.entries(self.place, "by_origin").in_force()

    @cached_property
    def all(self) -> list[Developer]:
        """The part's own method first. One by origin that follows its judgement is left out."""
        own = choices.as_choice(self.part.booking)
        options = _options(own, self.basis)
        if self.is_net:
            has_pattern = "net" in self._table and "pattern" in self._table["net"]
            return [Developer(own, {} if has_pattern else {k: f"net_{k}" for k in options or ()})]
        found = [] if options is None else [Developer(own, options)]
        return [*found, *self._by_origin(options or {})]

    @property
    def _table(self) -> TomlEntry:
        settings = self.judgement.settings
        return settings.get("parts", {}).get(self.place.part, settings)

    def _by_origin(self, of_main: Mapping[str, str]) -> Iterator[Developer]:
        if not self.by_origin:
            return
        booking = booking_origins(self.by_origin, self.part.origins(self.place.line))
        for position, entry in enumerate(self.by_origin):
            choice = choices.choice_in(entry)
            options = _options(choice, self.basis) or {}
            own = {
                what: option
                for what, option in options.items()
                if option == OF_INCURRED or of_main.get(what) != option
            }
            if own and booking[position]:
                yield Developer(choice, own, position)

    def taking(self, what: str) -> list[Developer]:
        """what: `selection` or `tail`."""
        return [each for each in self.all if what in each.options]

    def shown(self, what: str) -> Developer | None:
        return next(iter(self.taking(what) or self.all), None)

    def why_not(self, what: str) -> str | None:
        """Why this triangle has no `selection` or `tail` to choose, or None if it has."""
        if self.taking(what):
            return None
        booking = self.part.booking
        name = choices.method_name({"method": booking.method})
        method = METHODS[booking.method]
        if booking.options.get("pattern") is not None:
            return f"{name} is given a pattern here, which stands for the selection and the tail"
        if what not in method.options:
            return f"{name} takes no {what}"
        if self.is_net:
            return (
                "The net triangle is given a pattern, which stands for the selection and the tail"
            )
        if method.optional_incurred and booking.options.get("inflation") is not None:
            return f"{name} leaves out incurred amounts, since it is given inflation"
        if method.incurred or method.optional_incurred:
            return f"{name} has one {what} for both triangles: choose it on the {booking.basis} one"
        return (
            f"{name} develops the {booking.basis} triangle, and no method by origin takes a {what} "
            f"for the {self.triangle} one. Book one under “Ultimates by method” first"
        )

    def entries(self, developer: Developer, what: str) -> DatedEntries:
        """Its own, without what it follows."""
        option = developer.options[what]
        if developer.position is None:
            return self.judgement.entries(self.place, option)
        return self._within(developer, option)

    def _within(self, developer: Developer, option: str) -> DatedEntries:
        """They have no comments of their own, since the entry that holds them has the reason."""
        reviewed = self.judgement.reviewed
        entries = [
            {"comment": PENDING} | entry if date_of(entry, "since") == reviewed.day else entry
            for entry in as_entries(developer.choice.get("options", {}).get(option))
        ]
        return DatedEntries(entries, reviewed.day, self.place.line, reviewed.lines)

    def followed(self, developer: Developer) -> list[TomlEntry]:
        """The rules of another triangle that it takes: if net always, or else until it has any."""
        is_by_origin = developer.position is not None
        if not is_by_origin and developer.options.get("selection", "selection") == "selection":
            return []
        selection = self.judgement.entries(self.place, "selection").in_force()
        if is_by_origin and developer.options.get("selection") == OF_INCURRED:
            selection = self._within(developer, "selection").in_force() or selection
        if not developer.takes("average"):
            selection = [{k: v for k, v in each.items() if k != "average"} for each in selection]
        return rules_in(selection)

    def selection(self, developer: Developer) -> list[TomlEntry]:
        """All that is in force for it, but for factors that are carried from another triangle."""
        if "selection" not in developer.options:
            return []
        own = self.entries(developer, "selection").in_force()
        follows = self.is_net or _follows(developer, own)
        return [*self.followed(developer), *own] if follows else own

    def edited(self, what: str, edit: Callable[[Developer, DatedEntries], None]) -> Judgement:
        """With the same change in each method that develops this triangle."""
        if reason := self.why_not(what):
            raise ReservingError(reason)
        judgement, options = self.judgement, {}
        by_origin = judgement.entries(self.place, "by_origin")
        for developer in self.taking(what):
            entries, option = self.entries(developer, what), developer.options[what]
            followed = self.followed(developer) if what == "selection" and not self.is_net else []
            if _follows(developer, entries.in_force()):
                # Its first rule would otherwise end all those that it follows.
                for rule in followed:
                    entries.add_draft(deepcopy(rule))
            edit(developer, entries)
            _settle(developer, entries, followed)
            if developer.position is None:
                judgement = judgement.with_entries(self.place, option, entries)
                continue
            own = developer.choice.get("options", {}) | {option: choices.unpending(entries.entries)}
            holder = by_origin.in_force()[developer.position]
            options[id(holder)] = {key: value for key, value in own.items() if value != []}

        def kept_of(entry: TomlEntry) -> TomlEntry:
            if id(entry) not in options:
                return content(entry)
            kept = content(entry) | {"options": options[id(entry)]}
            return {key: value for key, value in kept.items() if value != {}}

        if not options:
            return judgement
        by_origin.withdraw(kept_of)
        return judgement.with_entries(self.place, "by_origin", by_origin)


def _options(choice: TomlEntry, basis: str) -> dict[str, str] | None:
    """As in `Developer`, or None if the method has no factors of its own for this triangle."""
    takes, given = METHODS[choice["method"]].options, choice.get("options", {})
    if choice.get("basis", "paid") == basis:
        has_pattern = given.get("pattern") is not None
        return {what: what for what in ("selection", "tail") if what in takes and not has_pattern}
    if basis == "incurred" and OF_INCURRED in takes and given.get("inflation") is None:
        return {"selection": OF_INCURRED}
    return None


def _follows(developer: Developer, own: Sequence[TomlEntry]) -> bool:
    return not (rules_in(own) if developer.options.get("selection") == OF_INCURRED else own)


def _settle(developer: Developer, entries: DatedEntries, followed: list[TomlEntry]) -> None:
    """Keeps rules of its own exactly if they differ from those that it would follow."""
    if not followed:
        return
    own = entries.in_force()
    with_rules = [entry for entry in own if rules_in([entry])]
    others = [entry for entry in own if entry not in with_rules]
    rules, theirs = ([r for r in each if r != _PLAIN] for each in (rules_in(own), followed))
    if rules == theirs and all(map(is_draft, with_rules)) and _follows(developer, others):
        entries.withdraw(lambda entry: {} if entry in with_rules else content(entry))
    elif _follows(developer, own):
        entries.add_draft(dict(_PLAIN))
