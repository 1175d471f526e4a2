"""Writes the pages that follow from the code: python -m docs.generate"""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from numbers import Real
from pathlib import Path
from typing import Any, get_args, get_origin

import reserving_expectations
import reserving_lib as rl
from docs.surface import surface
from reserving_jobs._cli.docstrings import entries, sections
from reserving_jobs._cli.methods import options, overview
from reserving_jobs._storage.judgement import DOUBTS
from reserving_jobs._tables import KEYS, VIEWS
from reserving_lib._base.options import describe, hints_of
from reserving_lib._methods.shared_help import EXAMPLE_DATA
from reserving_lib._portfolio.verdicts import figure_checks

HERE = Path(__file__).parent
MARK = "<!-- The rest of this page is written by docs/generate.py. -->\n"
_INPUT_TYPES = {
    "triangle": "a `Triangle`",
    "paid": "a `Triangle`",
    "incurred": "a `Triangle`",
    "exposure": "an `Exposure`",
    "counts": "a `Counts`",
}
# The classes that a method's options, or a booking's, are given as.
_GROUPS_OF_OPTIONS = (
    rl.Adjustment,
    rl.Booking,
    rl.Correlation,
    rl.Counts,
    rl.Exclusion,
    rl.Inflation,
    rl.Override,
    rl.Selection,
    rl.Severity,
    rl.Tail,
    rl.Ultimate,
)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _prose(text: str) -> str:
    """A docstring's text as Markdown, in which a list needs a blank line before it."""
    paragraphs = []
    for paragraph in text.split("\n\n"):
        paragraphs += re.split(r"(?:^|\n)(?=- )", paragraph, maxsplit=1)
    return "\n\n".join(filter(None, paragraphs))


def _one_line(text: str) -> str:
    """For a cell of a table, which a bar would end."""
    return " ".join(text.split()).replace("|", "\\|")


def _references(section: str) -> str:
    """As a list, whether they are written as one or as numpydoc's `.. [1]`."""
    items = re.split(r"^(?:- |\.\. \[\w+\] )", section, flags=re.M)
    return "\n".join(f"- {_one_line(item)}" for item in items if item.strip())


def _examples(section: str) -> str:
    """The sessions as code blocks, between the sentences that lead to them."""
    return "\n\n".join(
        f"```pycon\n{paragraph}\n```" if paragraph.startswith(">>>") else paragraph
        for paragraph in section.split("\n\n")
    )


def _without_shared_data(section: str) -> str:
    for data in EXAMPLE_DATA.values():
        section = section.replace(data.lstrip("\n"), "")
    return section


def _takes(name: str, hint: Any) -> str:
    if name in _INPUT_TYPES:
        return _INPUT_TYPES[name]
    if get_origin(hint) is Sequence and get_args(hint)[0] in _GROUPS_OF_OPTIONS:
        group = get_args(hint)[0].__name__
        return f"a list of [`{group}`](#{group.lower()}) tables"
    return describe(hint)


def _parameters(owner: Any, section: str, defaults: Mapping[str, str]) -> str:
    """One row for each entry. Names that share an explanation share its row."""
    hints = hints_of(owner)
    rows = []
    for entry in entries(section):
        names = ", ".join(f"`{name}`" for name in entry.names)
        default = ", ".join(defaults[name] for name in entry.names if defaults.get(name))
        takes = dict.fromkeys(_takes(name, hints[name]) for name in entry.names)
        rows.append((names, default, _one_line(entry.explanation), "; ".join(takes)))
    return _table(("Name", "Default", "Meaning", "Takes"), rows)


def _described(owner: Any, defaults: Mapping[str, str]) -> Iterator[str]:
    """A docstring's sections in their order, under the name of its function or class."""
    yield f"## {owner.__name__}"
    for heading, text in sections(owner).items():
        if heading == "Parameters":
            yield _parameters(owner, text, defaults)
        elif heading == "Returns":
            yield from (f"**Returns.** {_one_line(item.explanation)}" for item in entries(text))
        elif heading == "References":
            yield f"**References**\n\n{_references(text)}"
        elif heading == "Examples":
            is_method = owner.__name__ in rl.METHODS
            yield _examples(_without_shared_data(text) if is_method else text)
        elif heading in ("", "Notes"):
            yield _prose(text)
        else:
            items = (f"- `{', '.join(i.names)}`: {_one_line(i.explanation)}" for i in entries(text))
            yield f"**{heading}**\n\n" + "\n".join(items)


def _field_defaults(group: Any) -> dict[str, str]:
    plain = (field for field in dataclasses.fields(group) if isinstance(field.default, str | Real))
    return {field.name: str(field.default).lower() for field in plain}


def methods() -> str:
    overviews = (overview(*item) for item in rl.METHODS.items())
    rows = ((f"[`{o['method']}`](#{o['method']})", o["needs"], o["gives"]) for o in overviews)
    parts = [
        _table(("Method", "Needs", "Gives"), rows),
        "## The data of the examples",
        "The methods' examples share these made-up amounts. In `help()`, each brings its own copy.",
        _examples("\n".join(data.strip() for data in EXAMPLE_DATA.values())),
    ]
    for method in rl.METHODS.values():
        defaults = {option["option"]: option["default"] for option in options(method)}
        parts += _described(method.function, defaults)
    for group in _GROUPS_OF_OPTIONS:
        parts += _described(group, _field_defaults(group))
    return "\n\n".join(parts)


def tables() -> str:
    parts = []
    for name, table in VIEWS.items():
        own = table.columns[len(KEYS) :] if table.columns[: len(KEYS)] == KEYS else table.columns
        columns = ((f"`{c.name}`", c.kind.split()[0], c.comment) for c in own)
        parts += [f"### {name}", table.comment, _table(("Column", "Type", "Meaning"), columns)]
    return "\n\n".join(parts)


def public_surface() -> str:
    parts = []
    for section, items in groupby(surface(), lambda item: item[0]):
        rows = ((f"`{owner}`", ", ".join(f"`{n}`" for n in names)) for _, owner, names in items)
        parts += [f"## {section}", _table(("Name", "Has"), rows)]
    return "\n\n".join(parts)


def checks() -> str:
    suites = (getattr(reserving_expectations, n) for n in reserving_expectations.__all__)
    of_data = [
        (suite.name, rule.name, rule.blocking, rule.meaning)
        for suite in suites
        if isinstance(suite, reserving_expectations.Suite)
        for rule in suite.rules
    ]
    of_judgement = [("judgement", name, False, meaning) for name, meaning in DOUBTS.items()]
    rows = (
        (suite, f"`{name}`", "blocks" if blocks else "warns", meaning)
        for suite, name, blocks, meaning in (*of_data, *of_judgement, *figure_checks())
    )
    return _table(("Suite", "Check", "Effect", "Finds that"), rows)


def pages() -> dict[Path, str]:
    writers = (methods, tables, checks, public_surface)
    made = {HERE / f"{write.__name__.replace('_', '-')}.md": write() for write in writers}
    return {
        path: f"{path.read_text(encoding='utf-8').split(MARK)[0]}{MARK}\n{text}\n"
        for path, text in made.items()
    }


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8")
