"""Reads the library's docstrings, which are in numpydoc form."""

import inspect
import re
import textwrap
from typing import NamedTuple

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
# An entry starts at the margin, and its explanation is indented below it.
_START_OF_ENTRY = re.compile(r"^(?=\S)", re.MULTILINE)


class Entry(NamedTuple):
    """One item of a section such as Parameters. Several names may share an explanation."""

    names: list[str]
    kind: str
    explanation: str


def sections(owner: object) -> dict[str, str]:
    """The text under each heading. What comes before the first heading is under ""."""
    introduction, *rest = _HEADING.split(inspect.getdoc(owner) or "")
    by_heading = {"": introduction} | dict(zip(rest[::2], rest[1::2], strict=True))
    return {heading: text.strip("\n") for heading, text in by_heading.items()}


def entries(section: str) -> list[Entry]:
    """The items of a section, each written as `name : type` above its explanation."""
    items = []
    for text in filter(str.strip, _START_OF_ENTRY.split(section)):
        header, _, explanation = text.partition("\n")
        names, _, kind = header.partition(" : ")
        listed = [name.strip() for name in names.split(",")]
        items.append(Entry(listed, kind.strip(), textwrap.dedent(explanation).strip()))
    return items


def explanations(owner: object) -> dict[str, str]:
    """Each parameter's explanation, on one line."""
    return {
        name.lstrip("*"): " ".join(entry.explanation.split())
        for entry in entries(sections(owner).get("Parameters", ""))
        for name in entry.names
    }
