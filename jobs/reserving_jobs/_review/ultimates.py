"""The estimates of what the events of a part will cost."""

from datetime import date

from reserving_jobs._review.dated_entries import DatedEntries, TomlEntry, content, is_draft
from reserving_jobs._review.judgement import Judgement, at
from reserving_jobs._review.portfolio import Place, ValuedPart
from reserving_lib import ReservingError, Ultimate
from reserving_lib._internal import place_of, stated


def is_of_events(judgement: Judgement, place: Place) -> bool:
    return bool(at(judgement.settings, ("parts", place.part, "where")))


def why_no_ultimate(judgement: Judgement, place: Place, part: ValuedPart) -> str | None:
    table = at(judgement.settings, ("parts", place.part))
    if not is_of_events(judgement, place):
        return "An ultimate is for an event that has a part of its own, picked by “where”"
    if place.line not in table.get("lines", [place.line]):
        return f"The part {place.part} does not take this line"
    # An ultimate would also change the part's method, and in earlier months too.
    if part.booking.method != "no_development" or part.booking.by_origin:
        return "An ultimate needs a part whose only method is No development"
    return None


def events(part: ValuedPart, line: str) -> list[tuple[str, Ultimate]]:
    """The estimate that holds for each event of the line, with its origin."""
    paid = part.paid
    found = stated(part.booking.options.get("ultimate", ()), paid)
    return [
        (paid.origins[origin], event)
        for (position, origin), own in sorted(found.items())
        for event in own
        if paid.lines[position] == line
    ]


def set_ultimate(
    entries: DatedEntries, part: ValuedPart, origin: str, day: date | None, what: TomlEntry
) -> None:
    """Restates the origin's event of that day, or its only one if no day is given, or adds one."""
    known = [event for own, event in events(part, entries.line) if own == origin]
    if day is None and len(known) > 1:
        days = " and ".join(str(event.accident_date) for event in known)
        raise ReservingError(f"{origin} has events on {days}: give the day of this one")
    # Entries of one origin that all lack a day are of one event.
    if day is None and known and any("accident_date" in entry for entry in entries.entries):
        day = known[0].accident_date
    if day and entries.day and day > entries.day:
        raise ReservingError(f"the event on {day} is after the month that is reviewed")
    event: TomlEntry = {"origin": origin} | ({"accident_date": day} if day else {})

    def is_replaced(entry: TomlEntry) -> bool:
        return is_draft(entry) and (entry["origin"], entry.get("accident_date")) == (origin, day)

    entries.withdraw(lambda entry: {} if is_replaced(entry) else content(entry))
    draft = entries.add_draft(event | what)
    (draft["line"],) = draft.pop("lines")


def require_day_in_origin(part: ValuedPart, line: str, origin: str, day: date) -> None:
    """For origins by accident date."""
    event = Ultimate(line=line, accident_date=day, amount=0, reason="its origin")
    try:
        found = part.paid.origins[place_of(event, part.paid)[1]]
    except ReservingError:
        found = None
    if found != origin:
        raise ReservingError(f"an event on {day} is not of origin {origin}")
