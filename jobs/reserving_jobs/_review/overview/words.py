"""What differs between two sets of settings, in words."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import zip_longest
from typing import Any

NOTHING = "none"
_NAMES = {"by_origin": "method by origin", "selection": "development factors"}
# Keys that only group others, and tell a reader nothing.
_SILENT = ("options", "portfolio")


@dataclass(frozen=True)
class Change:
    what: str
    before: str
    after: str


def changes(before: Any, after: Any, path: tuple[str, ...] = ()) -> Iterator[Change]:
    """Of settings as TOML or JSON holds them. Of a list of tables, only those that differ."""
    if before == after:
        return
    if _is_table(before) and _is_table(after):
        before, after = before or {}, after or {}
        for key in dict.fromkeys([*before, *after]):
            yield from changes(before.get(key), after.get(key), (*path, key))
        return
    old, new = _each_in_words(before), _each_in_words(after)
    for tag, start, end, new_start, new_end in SequenceMatcher(None, old, new, False).get_opcodes():
        if tag != "equal":
            pairs = zip_longest(old[start:end], new[new_start:new_end], fillvalue=NOTHING)
            yield from (Change(_title(path), *pair) for pair in pairs)


def in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        given = ((key, item) for key, item in value.items() if _is_given(item))
        return ", ".join(f"{_name(key)} {_nested(item)}" for key, item in given) or NOTHING
    if isinstance(value, list | tuple):
        separator = "; " if any(isinstance(item, Mapping) for item in value) else ", "
        return separator.join(map(in_words, value)) or NOTHING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        # Every digit is kept, or two settings could read the same. A year takes no separator.
        return (f"{value:,}" if abs(value) >= 10_000 else str(value)).removesuffix(".0")
    return NOTHING if value is None else str(value)


def _nested(value: Any) -> str:
    if isinstance(value, list | tuple) and len(value) == 1:
        return _nested(value[0])
    if isinstance(value, Mapping | list | tuple):
        return f"({in_words(value)})"
    is_prose = isinstance(value, str) and " " in value
    return json.dumps(value, ensure_ascii=False) if is_prose else in_words(value)


def _each_in_words(value: Any) -> list[str]:
    if isinstance(value, list | tuple) and all(isinstance(item, Mapping) for item in value):
        return [in_words(item) for item in value]
    return [] if value is None else [in_words(value)]


def _is_table(value: Any) -> bool:
    return value is None or isinstance(value, Mapping)


def _is_given(value: Any) -> bool:
    return value is not None and value not in ("", [], (), {})


def _name(key: str) -> str:
    return _NAMES.get(key) or str(key).replace("_", " ").strip()


def _title(path: tuple[str, ...]) -> str:
    words = ", ".join(_name(key) for key in path if key not in _SILENT)
    return words[:1].upper() + words[1:]
