"""What an entry sets: some keys of a portfolio's table, each for some of its lines or for all."""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from reserving_jobs._judgement.toml import inline, key_text
from reserving_lib import ReservingError

# A portfolio's table of the configuration, as TOML reads it.
Settings = dict[str, Any]
KeyPath = tuple[str, ...]
Element = dict[str, Any]

# The lists whose elements name their lines, in a portfolio or in a part.
_OPTIONS = ("selection", "incurred_selection", "tail")
_INHERITED = (*(("options", option) for option in _OPTIONS), ("by_origin",))
_OF_ONE_LINE = (("items",), ("ultimate",))
_BY_LINE = (
    *_INHERITED,
    *_OF_ONE_LINE,
    *(("adjustments",), ("margin",), ("factors_from_rest",)),
    *(("net", "selection"), ("net", "tail")),
)


@dataclass(frozen=True)
class Change:
    """path: the key, within the portfolio's table.

    value: as TOML reads it. None removes the key.
    lines: for a list whose elements name their lines: the lines whose elements `value` replaces.
        Those of other lines stay. None replaces the whole value.
    """

    path: KeyPath
    value: Any
    lines: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not self.path or self.path[0] == "lines":
            raise ReservingError("a portfolio's lines are set in the file, and not by an entry")
        if self.lines is None:
            return
        if not is_by_line(self.path):
            raise ReservingError(f"{self.key} holds for the whole portfolio, and not for one line")
        for element in _elements(self.value, self.path):
            if others := set(_named(element) or ()) - set(self.lines):
                raise ReservingError(f"{self.key} names line {min(others)!r}, which it is not for")

    @classmethod
    def of(cls, path: KeyPath, value: Any, lines: Sequence[str] | None = None) -> "Change":
        """Unless `lines` are given, it is for those that its elements name, if each names some."""
        if not lines and is_by_line(path):
            named = [_named(element) for element in _elements(value, path)]
            lines = [line for each in named for line in each or ()] if all(named) else None
        return cls(path, value, tuple(dict.fromkeys(lines)) if lines else None)

    @property
    def key(self) -> str:
        return key_text(self.path)

    def __str__(self) -> str:
        text = f"{self.key} " + ("is removed" if self.value is None else f"= {inline(self.value)}")
        return f"{text} for {', '.join(self.lines)}" if self.lines else text

    def overlaps(self, other: "Change") -> bool:
        """Whether they set the same key of the same line."""
        shorter = min(len(self.path), len(other.path))
        if self.path[:shorter] != other.path[:shorter] or () in (self.lines, other.lines):
            return False
        return self.lines is None or other.lines is None or bool({*self.lines} & {*other.lines})

    def clashes_with(self, other: "Change") -> bool:
        """Whether they do so with different values."""
        if not self.overlaps(other) or self == other:
            return False
        if self.lines is None or other.lines is None:
            return True
        mine, theirs = (_elements(each.value, each.path) for each in (self, other))
        shared = set(self.lines) & set(other.lines)
        return any(_of_line(mine, line) != _of_line(theirs, line) for line in shared)


def is_by_line(path: KeyPath) -> bool:
    return _within_part(path) in _BY_LINE


def applied(settings: Settings, changes: Sequence[Change]) -> Settings:
    """A copy of the settings with these changes."""
    settings = deepcopy(settings)
    for change in changes:
        value = change.value if change.lines is None else _merged(settings, change)
        table = settings
        for depth, key in enumerate(change.path[:-1], 1):
            table = table.setdefault(key, {}) if value is not None else table.get(key, {})
            if not isinstance(table, dict):
                raise ReservingError(f"{change.key}: {key_text(change.path[:depth])} is no table")
        if value is None:
            table.pop(change.path[-1], None)
        else:
            table[change.path[-1]] = deepcopy(value)
    return settings


def changes_between(before: Settings, after: Settings) -> list[Change]:
    """The changes that lead from one to the other. They name only the lines that differ."""
    changes: list[Change] = []
    # The parts come last, since they inherit from the portfolio.
    for path in sorted(_paths(before, after, ()), key=lambda path: path[0] == "parts"):
        if at(before, path) != (value := at(after, path)):
            changes += _change_to(applied(before, changes), path, value)
    return changes


def at(settings: Mapping[str, Any], path: KeyPath) -> Any:
    """None if there is no such key."""
    found: Any = settings
    for key in path:
        found = found.get(key) if isinstance(found, Mapping) else None
    return found


def replaced_by(settings: Settings, change: Change) -> Any:
    """What the settings hold in the place of this change."""
    if change.lines is None:
        return at(settings, change.path)
    return _narrowed(_list_at(settings, change.path), change.lines, settings["lines"])


def extended(settings: Settings, addition: Change) -> Change:
    """The change that keeps a list's elements, and adds those of `addition`."""
    old = _elements(replaced_by(settings, addition), addition.path)
    if addition.lines is None and is_by_line(addition.path):
        old = _list_at(settings, addition.path)
    return replace(addition, value=[*old, *_elements(addition.value, addition.path)])


def lines_of(changes: Sequence[Change]) -> tuple[str, ...] | None:
    """None if any is for the whole portfolio."""
    if not changes or any(change.lines is None for change in changes):
        return None
    return tuple(dict.fromkeys(line for change in changes for line in change.lines or ()))


def as_text(changes: Sequence[Change]) -> str:
    tables = []
    for change in changes:
        fields = {"key": change.path, "lines": change.lines, "value": change.value}
        tables.append({name: each for name, each in fields.items() if each is not None})
    return inline(tables)


def from_text(text: str) -> tuple[Change, ...]:
    return from_tables(tomllib.loads(f"changes = {text}")["changes"])


def from_tables(tables: Sequence[Mapping[str, Any]]) -> tuple[Change, ...]:
    return tuple(
        Change(tuple(t["key"]), t.get("value"), tuple(t["lines"]) if "lines" in t else None)
        for t in tables
    )


def _within_part(path: KeyPath) -> KeyPath:
    return path[2:] if path[0] == "parts" else path


def _paths(before: Any, after: Any, path: KeyPath) -> Iterator[KeyPath]:
    """The keys of both, down to single values and lists."""
    if after is None and before and path[-1] == "options":
        # Another person may have set an option for another line meanwhile.
        after = {}
    is_removed = after is None and before is not None
    is_table = isinstance(after, Mapping) and (before is None or isinstance(before, Mapping))
    if is_removed or not is_table or (path and is_by_line(path)) or not (before or after):
        yield path
        return
    before = before or {}
    for key in {**before, **after}:
        yield from _paths(before.get(key), after.get(key), (*path, key))


def _change_to(settings: Settings, path: KeyPath, value: Any) -> list[Change]:
    is_inherited_again = value is None and path[0] == "parts"
    if not is_by_line(path) or is_inherited_again:
        return [Change(path, value)]
    all_lines = settings["lines"]
    old, new = _list_at(settings, path), _elements(value, path)
    lines = tuple(line for line in all_lines if _of_line(old, line) != _of_line(new, line))
    # Without any line, the change only gives a part as its own what it has inherited.
    return [Change(path, _narrowed(new, lines, all_lines), lines)]


def _elements(value: Any, path: KeyPath) -> list[Element]:
    """With a single element, a bare tail factor or a bare curve written out as a list."""
    if path[-1] == "tail" and isinstance(value, str | int | float):
        return [{"curve" if isinstance(value, str) else "factor": value}]
    elements = [value] if isinstance(value, Mapping) else [] if value is None else value
    if not isinstance(elements, list | tuple) or not all(isinstance(e, Mapping) for e in elements):
        raise ReservingError(f"{key_text(path)} must be a list of tables, not {inline(value)}")
    return [dict(element) for element in elements]


def _list_at(settings: Settings, path: KeyPath) -> list[Element]:
    """A part without a list of its own has the portfolio's, but for the factors chosen there."""
    own = at(settings, path)
    if own is not None or path[0] != "parts" or path[2:] not in _INHERITED:
        return _elements(own, path)
    inherited = _elements(at(settings, path[2:]), path)
    if not path[-1].endswith("selection"):
        return inherited
    rules = ({k: v for k, v in each.items() if k != "factors"} for each in inherited)
    return [each for each in rules if each.keys() - {"lines", "since", "until", "comment"}]


def _named(element: Element) -> Sequence[str] | None:
    named = [element["line"]] if "line" in element else element.get("lines")
    if named is not None and not (
        isinstance(named, list | tuple) and all(isinstance(line, str) for line in named)
    ):
        raise ReservingError(f"{inline(element)}: line takes a name, and lines a list of names")
    return named


def _of_line(elements: Sequence[Element], line: str) -> list[Element]:
    return [
        {key: value for key, value in element.items() if key not in ("line", "lines")}
        for element in elements
        if line in (_named(element) or [line])
    ]


def _narrowed(
    elements: Sequence[Element], lines: Sequence[str], all_lines: Sequence[str]
) -> list[Element]:
    """The elements, for these lines alone."""
    narrowed = []
    for element in elements:
        named = _named(element) or all_lines
        kept = [line for line in named if line in lines or line not in all_lines]
        if kept:
            narrowed.append(element if len(kept) == len(named) else element | {"lines": kept})
    return narrowed


def _merged(settings: Settings, change: Change) -> list[Element]:
    all_lines, lines = settings["lines"], change.lines or ()
    for line in lines:
        if line not in all_lines:
            raise ReservingError(f"{change.key}: {ReservingError.unknown('line', line, all_lines)}")
    others = [line for line in all_lines if line not in lines]
    elements = [
        *_narrowed(_list_at(settings, change.path), others, all_lines),
        *_narrowed(_elements(change.value, change.path), lines, all_lines),
    ]
    if _within_part(change.path) not in _OF_ONE_LINE:
        return elements
    return [each for element in elements for each in _one_for_each_line(element)]


def _one_for_each_line(element: Element) -> list[Element]:
    if "lines" not in element:
        return [element]
    content = {key: value for key, value in element.items() if key != "lines"}
    return [content | {"line": line} for line in element["lines"]]
