"""A portfolio's settings with a review's changes, and where in them each kind of judgement is."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from reserving_jobs._review.dated_entries import DatedEntries, TomlEntry, commented, content
from reserving_jobs._review.portfolio import Place, ReviewedPortfolio, Settings
from reserving_lib import Booking
from reserving_lib._internal import REST, declared

_OPTIONS = ("selection", "incurred_selection", "tail")
_OF_A_BOOKING = (*_OPTIONS, "by_origin", "adjustments")
KINDS = (*_OF_A_BOOKING, "ultimate", "net_selection", "net_tail")
KeyPath = tuple[str, ...]
Written = list[TomlEntry] | TomlEntry


def path_of(part: str, kind: str) -> KeyPath:
    """Within the portfolio's table. The judgement of `rest` is the portfolio's own."""
    owner = () if part == REST else ("parts", part)
    if kind.startswith("net_"):
        return (*owner, "net", kind.removeprefix("net_"))
    return (*owner, "options", kind) if kind in _OPTIONS else (*owner, kind)


def at(settings: Mapping[str, Any], path: KeyPath) -> Any:
    """None if there is no such key."""
    found: Any = settings
    for key in path:
        if key not in found:
            return None
        found = found[key]
    return found


def put(settings: Settings, path: KeyPath, value: Any) -> None:
    for key in path[:-1]:
        settings = settings.setdefault(key, {})
    settings[path[-1]] = value


def as_entries(value: Any) -> list[TomlEntry]:
    """With a single entry, a bare tail factor or a bare curve written out as a list."""
    if isinstance(value, str):
        return [{"curve": value}]
    if isinstance(value, int | float):
        return [{"factor": value}]
    if isinstance(value, Mapping):
        return [dict(value)]
    return list(value or ())


def _of_booking(booking: Booking, kind: str) -> Any:
    return booking.options.get(kind) if kind in _OPTIONS else getattr(booking, kind)


@dataclass(frozen=True)
class Judgement:
    """saved: the settings without the changes. changes: the new entries, by part and kind.

    holds: the whole list, if it differs from the saved one.
    """

    reviewed: ReviewedPortfolio
    saved: Settings
    changes: Mapping[tuple[str, str], list[TomlEntry]] = field(default_factory=dict)
    holds: list[TomlEntry] | None = None

    def entries(self, place: Place, kind: str) -> DatedEntries:
        found = self.changes.get((place.part, kind), self._saved_entries(place.part, kind))
        # An ultimate that names no line is for the only one of its part.
        of_part = at(self.saved, ("parts", place.part, "lines")) if kind == "ultimate" else None
        return DatedEntries(found, self.reviewed.day, place.line, of_part or self.reviewed.lines)

    def with_entries(self, place: Place, kind: str, edited: DatedEntries) -> "Judgement":
        changes = {**self.changes, (place.part, kind): edited.entries}
        if edited.entries == self._saved_entries(place.part, kind):
            del changes[place.part, kind]
        return replace(self, changes=changes)

    @cached_property
    def writes(self) -> dict[KeyPath, Written]:
        """What to put into the saved settings.

        Parts inherit the judgement of `rest`. A change of that is meant for `rest` alone, so a part
        that it would reach is given what it had as its own.
        """
        writes: dict[KeyPath, Written] = {} if self.holds is None else {("hold",): self.holds}
        writes |= {path_of(part, kind): entries for (part, kind), entries in self.changes.items()}
        if len(self._saved_bookings) == 1:
            return writes
        reached = self.reviewed.bookings(self._saved_with(writes))
        for part, booking in self._saved_bookings.items():
            for kind in _OF_A_BOOKING:
                is_reached = _of_booking(reached[part], kind) != _of_booking(booking, kind)
                if is_reached and (part, kind) not in self.changes:
                    writes[path_of(part, kind)] = self._saved_entries(part, kind)
            if path_of(part, "selection") in writes and self._factors_from_rest(part):
                writes["parts", part, "factors_from_rest"] = self._factors_from_rest(part)
        return writes

    @cached_property
    def settings(self) -> Settings:
        return self._saved_with(self.writes)

    def writes_because(self, comment: str) -> dict[KeyPath, Written]:
        """With the reason of a save in each entry that it adds or ends."""
        return {
            path: [commented(entry, comment) for entry in value]
            if isinstance(value, list)
            else commented(value, comment)
            for path, value in self.writes.items()
        }

    def settings_because(self, comment: str) -> Settings:
        return self._saved_with(self.writes_because(comment))

    @cached_property
    def bookings(self) -> dict[str, Booking]:
        return self.reviewed.bookings(self.settings)

    def _saved_with(self, writes: Mapping[KeyPath, Written]) -> Settings:
        settings = deepcopy(self.saved)
        for path, value in writes.items():
            put(settings, path, value)
        return settings

    @cached_property
    def _saved_bookings(self) -> dict[str, Booking]:
        return self.reviewed.bookings(self.saved)

    def _saved_entries(self, part: str, kind: str) -> list[TomlEntry]:
        """The part's own, or those that it inherits."""
        if kind not in _OF_A_BOOKING:
            return as_entries(at(self.saved, path_of(part, kind)))
        if not _of_booking(self._saved_bookings[part], kind):
            return []
        own = at(self.saved, path_of(part, kind))
        if own is not None:
            return as_entries(own)
        inherited = as_entries(at(self.saved, path_of(REST, kind)))
        # Factors that were chosen for `rest` must not become the part's own.
        rules = ({k: v for k, v in entry.items() if k != "factors"} for entry in inherited)
        return [entry for entry in rules if not kind.endswith("selection") or content(entry)]

    def _factors_from_rest(self, part: str) -> list[TomlEntry]:
        """The selection of `rest` whose factors the part follows, if it only inherits that."""
        booking = self._saved_bookings[part]
        is_own = at(self.saved, path_of(part, "selection")) is not None
        takes_factors = "factors" in declared(booking.method).selects
        if is_own or not takes_factors or not booking.options.get("selection"):
            return []
        inherited = as_entries(at(self.saved, path_of(REST, "selection")))
        return inherited if any("factors" in entry for entry in inherited) else []
