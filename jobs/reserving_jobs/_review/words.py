"""Judgement and messages in the page's words, and not in the configuration's keys."""

import re
from collections.abc import Iterator, Sequence

from reserving_jobs._report.formats import amount
from reserving_jobs._review.choices import CURVES, choice_in, method_name
from reserving_jobs._review.dated_entries import TomlEntry, content
from reserving_jobs._review.judgement import as_entries
from reserving_jobs._review.toml_text import inline

KIND_NAMES = {
    "selection": "Selection",
    "incurred_selection": "Incurred selection",
    "net_selection": "Net selection",
    "tail": "Tail",
    "net_tail": "Net tail",
    "by_origin": "Method",
    "adjustments": "Adjustment",
    "ultimate": "Ultimate",
}
_AVERAGES = {"volume": "weighted", "simple": "simple", "regression": "regression"}
_PHRASES = {
    "latest": "the latest {}",
    "drop_high": "without the {:d} highest",
    "drop_low": "without the {:d} lowest",
    "factor": "factor {}",
    "from_age": "fitted from {} months",
    "years": "paid over {} years",
}
_OWNER = r"(?<![\w'.])(?:parts\.[\w-]+[.:] ?)?(?:by_origin\[\d+\][.:] ?)?(?:options\.|net\.)?"
_SELECTION = rf"{_OWNER}(?:incurred_)?selection(?:\[\d+\])?"
_KEYS = (
    (rf"{_SELECTION}\.factors\.(\d+)", r"the factor from \1 months"),
    (rf"{_SELECTION}\.factors", "factors by hand"),
    (rf"{_SELECTION}\.exclude(?:\[\d+\])?", "an exclusion"),
    (rf"{_SELECTION}\.(?:average|latest)", "choice of average"),
    (rf"{_OWNER}tail(?:\[\d+\])?\.factor", "the tail factor"),
    (rf"{_OWNER}tail(?:\[\d+\])?\.from_age", "the age to fit from"),
    (rf"{_OWNER}by_origin(?:\[\d+\])?(?=[: ])", "a method by origin"),
    (rf"{_OWNER}(selection|tail|adjustment|ultimate)s?\[\d+\]", r"the \1"),
)


def plain(message: str) -> str:
    """A message of the library, which names a setting by its place in the file."""
    for key, words in _KEYS:
        message = re.sub(key, words, message)
    return message


def in_words(kind: str, what: TomlEntry) -> str:
    if kind == "adjustments":
        return f"{amount(what['amount'], signed=True)} on {what['origin']}: {what['reason']}"
    if kind == "ultimate":
        names = [str(what[key]) for key in ("origin", "accident_date") if key in what]
        return f"{amount(what['amount'])} for the event of {', '.join(names)}: {what['reason']}"
    if kind == "by_origin":
        return "; ".join(_of_a_method(what))
    return "; ".join(_phrase(key, value) for key, value in what.items())


def _of_a_method(what: TomlEntry) -> Iterator[str]:
    share = f"{what['weight']:g} of " if "weight" in what else ""
    origins = ", ".join(map(str, what.get("origins", ["all origins"])))
    if "newest" in what:
        origins = f"the newest {what['newest']}"
    yield f"{share}{method_name(choice_in(what) | {'options': {}})} for {origins}"
    for option, value in what.get("options", {}).items():
        if option not in KIND_NAMES:
            yield _phrase(option, value)
            continue
        for entry in as_entries(value):
            ends = f" until {entry['until']}" if "until" in entry else ""
            yield f"{KIND_NAMES[option].lower()}{ends}: {in_words(option, content(entry))}"
    if "berquist_sherman" in what:
        yield _phrase("berquist_sherman", what["berquist_sherman"])


def _phrase(key: str, value: object) -> str:
    if key == "exclude" and isinstance(value, Sequence):
        return f"excludes {', '.join(map(_exclusion, value))}"
    if key == "factors" and isinstance(value, dict):
        return ", ".join(f"{factor} from {age} months" for age, factor in value.items())
    if key == "average":
        return f"{_AVERAGES[str(value)]} average"
    if key == "curve":
        return f"{CURVES.get(str(value), value)} curve"
    if key in _PHRASES and isinstance(value, int | float):
        return _PHRASES[key].format(value)
    return f"{key.replace('_', ' ')} {inline(value)}"


def _exclusion(what: TomlEntry) -> str:
    forms = {"origin": "{}", "age": "from {} months", "diagonal": "the diagonal {}"}
    return " ".join(form.format(what[key]) for key, form in forms.items() if key in what)
