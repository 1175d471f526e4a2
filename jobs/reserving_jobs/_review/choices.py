"""The averages and the methods that the page offers."""

from collections.abc import Iterator, Sequence
from typing import Any

from reserving_jobs._review.dated_entries import PENDING, TomlEntry, content
from reserving_jobs._review.judgement import Judgement, as_entries
from reserving_jobs._review.portfolio import Place, ValuedPart
from reserving_lib import Booking, Override
from reserving_lib._internal import REST

# Each as the keys of a selection.
AVERAGES: dict[str, TomlEntry] = {
    "Weighted, all": {},
    "Weighted, latest 5": {"latest": 5},
    "Weighted, latest 3": {"latest": 3},
    "Weighted, without high and low": {"drop_high": 1, "drop_low": 1},
    "Simple, all": {"average": "simple"},
    "Simple, latest 5": {"average": "simple", "latest": 5},
}
AVERAGE_KEYS = ("average", "latest", "drop_high", "drop_low")
CURVES = {"exponential": "Exponential", "inverse_power": "Inverse power", "bondy": "Bondy"}
# A method by origin takes these from the portfolio.
_INHERITED = ("selection", "tail", "inflation")
_OF_THE_PLACE = ("newest", "origins", "weight")


def average_in(selection: Sequence[TomlEntry]) -> TomlEntry:
    """The average that these entries give together, as in `AVERAGES`."""
    rule = {key: value for entry in selection for key, value in entry.items()}
    return {key: rule[key] for key in AVERAGE_KEYS if rule.get(key) not in ("volume", 0, None)}


def as_choice(booking: Booking | Override, *, inherits: bool = False) -> TomlEntry:
    """The keys by which an entry of `by_origin` names this method."""
    options = {k: v for k, v in booking.options.items() if not (inherits and k in _INHERITED)}
    # The estimates of events are judgement of their own kind, and no part of the method.
    options.pop("ultimate", None)
    if of_incurred := options.pop("incurred_selection", None):
        options["incurred_selection"] = unpending(as_entries(of_incurred))
    keys = {
        "method": booking.method,
        "basis": booking.basis if booking.basis != "paid" else None,
        "use_exposure": booking.use_exposure,
        "options": options,
    }
    return {key: value for key, value in keys.items() if value}


def unpending(entries: Sequence[TomlEntry]) -> list[TomlEntry]:
    """Without the reason that is asked for on saving, for where none will be filled in."""
    found = []
    for entry in entries:
        reasons = [each for each in entry.get("comment", "").split("; ") if PENDING not in each]
        others = {key: value for key, value in entry.items() if key != "comment"}
        found.append(others | ({"comment": "; ".join(reasons)} if any(reasons) else {}))
    return found


def choice_in(entry: TomlEntry) -> TomlEntry:
    """The method that an entry of `by_origin` books, without its origins and its weight."""
    keys = {key: value for key, value in content(entry).items() if key not in _OF_THE_PLACE}
    if keys.get("basis") == "paid":
        del keys["basis"]
    return {"method": "chain_ladder"} | {key: value for key, value in keys.items() if value}


def covers(entry: TomlEntry, origin: str, origins: Sequence[str]) -> bool:
    if "newest" in entry:
        return origin in origins[-entry["newest"] :]
    return origin in map(str, entry.get("origins", origins))


def methods(judgement: Judgement, place: Place, part: ValuedPart) -> list[TomlEntry]:
    """The part's own method first, and then the others that are set or that its data allows."""
    own = as_choice(part.booking, inherits=True)
    if "ultimate" in part.booking.options:
        return [own]
    saved = Judgement(judgement.reviewed, judgement.saved).entries(place, "by_origin").in_force()
    compared = (
        as_choice(each)
        for each in judgement.reviewed.compared(judgement.saved)
        if not (each.by_origin or each.berquist_sherman)
    )
    booked = list(map(choice_in, judgement.entries(place, "by_origin").in_force()))
    # One whose judgement this review has changed would stand under the same name.
    names = set(map(method_name, booked))
    earlier = (c for c in map(choice_in, saved) if c in booked or method_name(c) not in names)
    found: list[TomlEntry] = []
    for choice in (own, *_usual_methods(part, place), *earlier, *compared, *booked):
        if choice not in found:
            found.append(choice)
    return found


def _usual_methods(part: ValuedPart, place: Place) -> Iterator[TomlEntry]:
    has_volume = part.exposure is not None and part.exposure.volume is not None
    has_prior = part.exposure is not None and part.exposure.prior_ultimate is not None
    yield {"method": "chain_ladder"}
    if part.incurred is not None:
        yield {"method": "chain_ladder", "basis": "incurred"}
    # The prior is that of the whole line, and says nothing of a storm or of large claims.
    if has_prior and place.part == REST:
        yield {"method": "bornhuetter_ferguson"}
        yield {"method": "expected_loss"}
    if has_volume:
        yield {"method": "cape_cod"}
    if part.booking.method != "blend":
        yield {"method": "blend"} | ({"use_exposure": True} if has_volume else {})
    if part.counts is not None:
        yield {"method": "frequency_severity"}
    if part.incurred is not None:
        yield {"method": "no_development"}


def method_name(choice: TomlEntry) -> str:
    details: list[Any] = ["incurred"] if choice.get("basis") == "incurred" else []
    details += [option.replace("_", " ") for option in choice.get("options", ())]
    name = choice["method"].replace("_", " ").capitalize()
    name = name.replace("Bornhuetter ferguson", "Bornhuetter-Ferguson").replace(" cod", " Cod")
    return f"{name} ({', '.join(details)})" if details else name
