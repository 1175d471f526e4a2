"""The methods that an origin books, with their weights, as the entries of `by_origin` say."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from reserving_jobs._review.choices import choice_in, covers
from reserving_jobs._review.dated_entries import DatedEntries, TomlEntry, content, is_draft

# Shares that are typed with a few decimals add up to a little more or less than they should.
_DECIMALS = 9


@dataclass(frozen=True)
class Mix:
    """base: the method that takes what the weights leave."""

    base: TomlEntry
    weights: list[tuple[TomlEntry, float]] = field(default_factory=list)

    @property
    def rest(self) -> float:
        return round(1 - sum(weight for _, weight in self.weights), _DECIMALS)

    def share_of(self, choice: TomlEntry) -> float:
        weighted = sum(weight for each, weight in self.weights if each == choice)
        return round(weighted + (self.rest if choice == self.base else 0), _DECIMALS)

    def with_weight(self, choice: TomlEntry, weight: float) -> "Mix":
        if choice == self.base or weight == self.share_of(choice):
            return self
        others = [pair for pair in self.weights if pair[0] != choice]
        return Mix(self.base, [*others, (choice, weight)] if weight else others)


def _booking(entries: Sequence[TomlEntry], origin: str, origins: Sequence[str]) -> list[TomlEntry]:
    """An entry without a weight replaces all before it."""
    found: list[TomlEntry] = []
    for entry in entries:
        if covers(entry, origin, origins):
            found = [*found, entry] if "weight" in entry else [entry]
    return found


def booking_origins(entries: Sequence[TomlEntry], origins: Sequence[str]) -> list[list[str]]:
    """For each of these entries in force, the origins in which no later one replaces it."""
    booking = {origin: list(map(id, _booking(entries, origin, origins))) for origin in origins}
    return [[origin for origin in origins if id(entry) in booking[origin]] for entry in entries]


def mixes_of(entries: DatedEntries, origins: Sequence[str], own: TomlEntry) -> dict[str, Mix]:
    """By origin. own: the part's own method."""
    in_force, mixes = entries.in_force(), {}
    for origin in origins:
        booking = _booking(in_force, origin, origins)
        base = next((choice_in(entry) for entry in booking if "weight" not in entry), own)
        weighted = (entry for entry in booking if "weight" in entry)
        mixes[origin] = Mix(base, [(choice_in(entry), entry["weight"]) for entry in weighted])
    return mixes


def book(
    entries: DatedEntries,
    wanted: Mapping[str, Mix],
    origins: Sequence[str],
    own: TomlEntry,
    dates: TomlEntry,
) -> None:
    """Changes only this review's entries, so the saved ones go on for the origins still to come."""

    def kept_of(entry: TomlEntry) -> TomlEntry:
        if not is_draft(entry):
            return content(entry)
        others = [origin for origin in entry["origins"] if origin not in wanted]
        return content(entry) | {"origins": others} if others else {}

    def add(what: TomlEntry, origin: str) -> None:
        def is_same(draft: TomlEntry) -> bool:
            return content(draft) == what | {"origins": draft["origins"]}

        draft = next(filter(is_same, entries.drafts()), None)
        if draft is None:
            draft = entries.add_draft(what | {"origins": []} | dates)
        named = {*draft["origins"], origin}
        draft["origins"] = [o for o in origins if o in named] + sorted(named - set(origins))

    entries.withdraw(kept_of)
    saved = mixes_of(entries, origins, own)
    for origin, mix in wanted.items():
        kept = saved[origin].weights
        if saved[origin].base != mix.base or mix.weights[: len(kept)] != kept:
            add(mix.base, origin)
            kept = []
        for choice, weight in mix.weights[len(kept) :]:
            add(choice | {"weight": weight}, origin)
    _put_weights_last(entries)


def _put_weights_last(entries: DatedEntries) -> None:
    drafts = entries.drafts()
    places = [n for n, entry in enumerate(entries.entries) if any(entry is d for d in drafts)]
    for place, draft in zip(places, sorted(drafts, key=lambda d: "weight" in d), strict=True):
        entries.entries[place] = draft
