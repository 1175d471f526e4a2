"""Writes the pages that follow from the code: python -m docs.generate"""

import dataclasses
import inspect
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

import reserving_expectations
import reserving_lib as rl
from docs.surface import surface
from reserving_jobs._cli.methods import options, overview
from reserving_jobs._tables import COMPANY, EVENTS, KEYS, PUBLISHED, RUN_HISTORY
from reserving_lib._base.options import describe, hints_of

HERE = Path(__file__).parent
MARK = "<!-- The rest of this page is written by docs/generate.py. -->\n"
_EXAMPLES = {"bayesian_poisson_gamma": ", draws=1000"}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _prose(owner: object) -> str:
    """A docstring, with its options as a list."""
    return re.sub(r"^([a-z_, ]+): ", r"- `\1`: ", inspect.getdoc(owner) or "", flags=re.M)


def methods() -> str:
    rows = (overview(*item) for item in rl.METHODS.items())
    parts = [
        _table(
            ("Method", "Needs", "Gives"),
            ((f"[`{r['method']}`](#{r['method']})", r["needs"], r["gives"]) for r in rows),
        )
    ]
    for name, method in rl.METHODS.items():
        inputs = "paid" if method.exposure in (None, "optional") else "paid, exposure=exposure"
        if "incurred" in hints_of(method.function):
            inputs = "usaa_paid, incurred=usaa_incurred"
        if method.counts:
            inputs = "auto_paid, counts=auto_counts"
        listed = ((f"`{o['option']}`", o["default"], o["takes"]) for o in options(method))
        parts += [
            f"## {name}",
            _prose(method.function),
            _table(("Option", "Default", "Takes"), listed),
            f"```python\nrl.{name}({inputs}{_EXAMPLES.get(name, '')}).total()\n```",
        ]
    for name in rl.__all__:
        group = getattr(rl, name)
        if dataclasses.is_dataclass(group) and re.search(
            r"_development\.(?!exposure)|_methods|_booking\.booking", group.__module__
        ):
            listed = ((f"`{key}`", "", describe(hint)) for key, hint in hints_of(group).items())
            parts += [
                f"## {name}",
                _prose(group),
                _table(("Key", "Takes"), (r[::2] for r in listed)),
            ]
    return "\n\n".join(parts)


def tables() -> str:
    parts = []
    for table in (*PUBLISHED, RUN_HISTORY, COMPANY, EVENTS):
        own = table.columns[len(KEYS) :] if table.columns[: len(KEYS)] == KEYS else table.columns
        columns = ((f"`{c.name}`", c.kind.split()[0], c.comment) for c in own)
        name = "runs" if table is RUN_HISTORY else table.name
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
    rows = (
        (suite.name, f"`{rule.name}`", "blocks" if rule.blocking else "warns", rule.meaning)
        for suite in suites
        if isinstance(suite, reserving_expectations.Suite)
        for rule in suite.rules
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
