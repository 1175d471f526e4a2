"""Puts tables into the text of a TOML file, and keeps its layout and its comments."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, InlineTable

from reserving_jobs._review.dated_entries import TomlEntry
from reserving_jobs._review.judgement import KeyPath, Written, at, put
from reserving_lib import ReservingError

# A string of any of the four kinds, or else a comment, which is the one group.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\])*"|\'[^\']*\'|(#[^\r\n]*)', re.DOTALL
)
_HEADING = re.compile(
    r"(?P<above>(?:^[ \t]*(?:#.*)?\n)*)^(?P<heading>[ \t]*\[.*\][ \t]*(?:#.*)?)$", re.MULTILINE
)
_SPACE_AFTER_DATE = re.compile(r"(?<=\d{4}-\d\d-\d\d) (?= *[,}\]])")
_DATE_AT_THE_END = re.compile(r"(?<=\d{4}-\d\d-\d\d)},?$")
_MARK = "#\uf8ff"


def comments(text: str) -> Counter[str]:
    return Counter(comment.rstrip() for comment in _STRING_OR_COMMENT.findall(text) if comment)


def with_value(text: str, path: KeyPath, value: Written) -> str:
    """The text in which that key holds this value.

    TOML has many ways to write one table, and tomlkit does not edit them all rightly. So each
    attempt is read back, and the first that says exactly what it should is taken.
    """
    expected = tomllib.loads(text)
    put(expected, path, value)
    shielded = _Shielded(text)
    for attempt in (_edited_in_place, _replaced, _appended):
        try:
            edited = shielded.restored(attempt(shielded.text, path, value))
            edited = _with_comments_of(text, _with_spaces_of(text, edited))
            if tomllib.loads(edited) == expected:
                return edited
        except (TOMLKitError, tomllib.TOMLDecodeError, _DoesNotApplyError):
            continue
    raise ReservingError(
        f"cannot write {dotted(path)} into the file as it is laid out. Give the table a heading of "
        f"its own, or set the key by hand:\n{dotted(path)} = {inline(value)}"
    )


def dotted(path: KeyPath) -> str:
    return tomlkit.key(list(path)).as_string()


def inline(value: Any) -> str:
    """As TOML, on one line."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{dotted((key,))} = {inline(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, str):
        return _quoted(value)
    return tomlkit.item(value).as_string()


def _quoted(text: str) -> str:
    """tomlkit writes escapes of TOML 1.1, which Python does not read."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda found: f"\\u{ord(found[0]):04x}", escaped) + '"'


class _Shielded:
    """The text without the comments and blank lines above its headings, and at its end.

    tomlkit takes them for the end of the table before, and would put new keys below them. Each
    heading is marked instead, so that they can be put back above it.
    """

    def __init__(self, text: str) -> None:
        self._blocks: list[str] = []
        lines = [f"{line}\n" for line in text.removesuffix("\n").split("\n")]
        end = len(lines)
        while end and lines[end - 1].lstrip()[:1] in ("", "#"):
            end -= 1
        self._end = "".join(lines[end:])
        self.text = _HEADING.sub(self._marked, "".join(lines[:end]))

    def _marked(self, found: re.Match[str]) -> str:
        self._blocks.append(found["above"])
        return f"{found['heading']}{_MARK}{len(self._blocks) - 1}"

    def restored(self, edited: str) -> str:
        def above(found: re.Match[str]) -> str:
            heading, mark, number = found["heading"].partition(_MARK)
            block = self._blocks[int(number)] if mark else "\n"
            return block + found["above"].lstrip("\n") + heading

        return _HEADING.sub(above, edited) + self._end


class _DoesNotApplyError(Exception):
    """This way of editing is not for the way in which the key is written."""


def _laid_out(value: Written) -> str:
    """A list has a line for each entry."""
    if isinstance(value, dict) or not value:
        return inline(value)
    rows = "".join(f"    {inline(entry)},\n" for entry in value)
    return f"[\n{rows}]"


def _edited_in_place(text: str, path: KeyPath, value: Written) -> str:
    """A list that has a line or a heading for each entry keeps the entries that stay."""
    document = tomlkit.parse(text)
    items = at(document, path)
    is_on_several_lines = isinstance(items, Array) and "\n" in items.as_string()
    if isinstance(value, dict) or not (is_on_several_lines or (isinstance(items, AoT) and value)):
        raise _DoesNotApplyError
    before = [inline(entry) for entry in at(tomllib.loads(text), path)]
    matcher = SequenceMatcher(a=before, b=[inline(entry) for entry in value], autojunk=False)
    for change, start, end, new_start, new_end in reversed(matcher.get_opcodes()):
        if change == "equal":
            continue
        wanted = [_item(entry, items) for entry in value[new_start:new_end]]
        for position in range(start, end):
            if wanted:
                _overwrite(items, position, wanted.pop(0))
            else:
                del items[start + new_end - new_start]
        for position, item in enumerate(wanted, start=end):
            items.insert(position, item)
    return document.as_string()


def _item(entry: TomlEntry, items: Array | AoT) -> Any:
    if isinstance(items, Array):
        return tomlkit.value(inline(entry))
    table = tomlkit.table()
    for key, value in entry.items():
        table[key] = tomlkit.value(inline(value))
    return table


def _overwrite(items: Array | AoT, position: int, new: Any) -> None:
    if isinstance(items, Array):
        items[position] = new
        return
    table = items[position]
    for key in [key for key in table if key not in new]:
        del table[key]
    for key in new:
        if key not in table or table[key] != new[key]:
            table[key] = new.item(key)


def _replaced(text: str, path: KeyPath, value: Written) -> str:
    """Sets the key in the deepest table on its path that is there."""
    document = tomlkit.parse(text)
    depth = max(n for n in range(len(path)) if at(document, path[:n]) is not None)
    table, keys = at(document, path[:depth]), path[depth:]
    if isinstance(table, InlineTable):
        nested: Any = value
        for key in reversed(keys[1:]):
            nested = {key: nested}
        table[keys[0]] = tomlkit.value(inline(nested))
    elif len(keys) == 1:
        table[keys[0]] = tomlkit.value(_laid_out(value))
    else:
        table[tomlkit.key(list(keys))] = tomlkit.value(_laid_out(value))
    return document.as_string()


def _appended(text: str, path: KeyPath, value: Written) -> str:
    """At the end of the file, a heading can add to any table that is not inline."""
    document = tomlkit.parse(text)
    if at(document, path) is not None:
        del at(document, path[:-1])[path[-1]]
    return document.as_string().rstrip("\n") + "\n" + "".join(_headed(path, value))


def _headed(path: KeyPath, value: Written) -> Iterator[str]:
    heading = f"[{dotted(path)}]" if isinstance(value, dict) else f"[[{dotted(path)}]]"
    for entry in [value] if isinstance(value, dict) else value:
        yield f"\n{heading}\n"
        yield from (f"{dotted((key,))} = {inline(each)}\n" for key, each in entry.items())


def _with_spaces_of(before: str, after: str) -> str:
    """tomlkit drops the space after a date in an inline table, in every line of the file."""
    as_written = {_SPACE_AFTER_DATE.sub("", line): line for line in before.split("\n")}
    lines = (
        as_written.get(_SPACE_AFTER_DATE.sub("", line)) or _DATE_AT_THE_END.sub(r" \g<0>", line)
        for line in after.split("\n")
    )
    return "\n".join(lines)


def _with_comments_of(before: str, after: str) -> str:
    """A comment that went with a replaced key is put back above the first line that changed."""
    return with_remarks(before, after, list((comments(before) - comments(after)).elements()))


def with_remarks(before: str, after: str, remarks: list[str]) -> str:
    """Puts lines of comment above the first line that changed, or failing that at the end."""
    if not remarks:
        return after
    old_lines, new_lines = before.split("\n"), after.split("\n")
    pairs = enumerate(zip(old_lines, new_lines, strict=False))
    first_change = next((n for n, (old, new) in pairs if old != new), len(new_lines))
    remarked = "\n".join([*new_lines[:first_change], *remarks, *new_lines[first_change:]])
    # That line may be within a string of several lines.
    is_harmless = comments(remarked).total() == comments(after).total() + len(remarks)
    return remarked if is_harmless else "\n".join([after.rstrip("\n"), *remarks, ""])
