"""A line's judgement, less what later entries replace of it."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from reserving_jobs._review import ultimates
from reserving_jobs._review.choices import covers
from reserving_jobs._review.dated_entries import PENDING, TomlEntry, content, date_of, is_draft
from reserving_jobs._review.judgement import KINDS
from reserving_jobs._review.mixes import booking_origins
from reserving_jobs._review.view import View
from reserving_jobs._review.words import KIND_NAMES, in_words


def listed(view: View) -> Iterator[dict[str, Any]]:
    """One that `is_replaced` has no effect, and would hold again without the later ones."""
    for kind in KINDS:
        entries = view.entries(kind).in_force()
        for position, left in enumerate(_left(view, kind, entries)):
            entry = entries[position]
            yield {
                "kind": KIND_NAMES[kind],
                "what": in_words(kind, left or content(entry)),
                "is_replaced": not left and bool(content(entry)),
                "since": date_of(entry, "since"),
                "until": date_of(entry, "until"),
                "comment": entry.get("comment", "").replace(PENDING, ""),
                "is_draft": is_draft(entry),
                "action": {"kind": "withdraw", "name": kind, "position": position},
            }


def _left(view: View, kind: str, entries: Sequence[TomlEntry]) -> list[TomlEntry]:
    contents = list(map(content, entries))
    if not entries or kind == "adjustments":
        return contents
    if kind.endswith("tail"):
        return [*({} for _ in contents[:-1]), contents[-1]]
    if kind.endswith("selection"):
        return [_of_a_selection(what, contents[n + 1 :]) for n, what in enumerate(contents)]
    if kind == "ultimate":
        return _of_ultimates(view, entries)
    booking = booking_origins(entries, view.origins)
    return [_of_a_method(*pair, view.origins) for pair in zip(contents, booking, strict=True)]


def _of_a_selection(what: TomlEntry, later: Sequence[TomlEntry]) -> TomlEntry:
    """Exclusions add up, and a table by age replaces only the ages that it names."""
    left = dict(what)
    for key, value in (pair for entry in later for pair in entry.items()):
        if key == "exclude" or key not in left:
            continue
        if not isinstance(value, dict):
            del left[key]
        elif isinstance(left[key], dict):
            left[key] = {age: each for age, each in left[key].items() if age not in value}
    return {key: value for key, value in left.items() if value != {}}


def _of_a_method(what: TomlEntry, booking: list[str], origins: Sequence[str]) -> TomlEntry:
    if booking == [origin for origin in origins if covers(what, origin, origins)]:
        return what
    others = {key: value for key, value in what.items() if key != "newest"}
    return others | {"origins": booking} if booking else {}


def _of_ultimates(view: View, entries: Sequence[TomlEntry]) -> list[TomlEntry]:
    def key(entry: TomlEntry) -> tuple[date | None, float, str]:
        return date_of(entry, "since"), entry["amount"], entry["reason"]

    holding = [
        (e.since, e.amount, e.reason) for _, e in ultimates.events(view.part, view.place.line)
    ]
    return [content(entry) if key(entry) in holding else {} for entry in entries]
