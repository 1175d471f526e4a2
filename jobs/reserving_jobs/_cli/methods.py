"""The command that describes the methods."""

from __future__ import annotations

import argparse
import textwrap
from typing import Any

from reserving_jobs._cli.docstrings import explanations, sections
from reserving_jobs._cli.output import FORMATS, print_table
from reserving_lib import METHODS, ReservingError

_WIDTH = 100
_MSEP = {"full": "MSEP", "known_pattern": "MSEP for a known pattern"}


def register(commands: argparse._SubParsersAction) -> None:
    methods = commands.add_parser("methods", help="list the methods, or describe one")
    methods.add_argument("name", nargs="?", metavar="NAME")
    methods.add_argument("--format", choices=FORMATS, default="table")
    methods.set_defaults(run=_methods)


def overview(name: str, method: Any) -> dict[str, str]:
    needs = ["triangle"]
    if method.exposure == "optional":
        needs.append("exposure, if given")
    elif method.exposure:
        needs.append(method.exposure)
    if method.incurred:
        needs.append("incurred")
    if method.optional_incurred:
        needs.append("incurred, if given")
    if method.counts:
        needs.append("counts")
    if method.claims:
        needs.append("single claims")

    gives = ["reserve"]
    if method.msep:
        gives.append(_MSEP[method.msep])
    if method.cdr:
        gives.append("CDR")
    if method.joins_lines:
        gives.append("dependence")
    return {
        "method": name,
        "needs": ", ".join(needs),
        "gives": ", ".join(gives),
        "summary": method.summary,
    }


def options(method: Any) -> list[dict[str, str]]:
    """What `--set` and the configuration can set, with each default as TOML writes it."""
    meanings = explanations(method.function)
    return [
        {
            "option": name,
            "default": "" if default is None else str(default).lower(),
            "takes": takes,
            "meaning": meanings.get(name, ""),
        }
        for name, (default, takes) in method.options.items()
    ]


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent=indent)


def _description(name: str, method: Any) -> str:
    """The method's help, without the parts that are only for callers in Python."""
    found = sections(method.function)
    facts = overview(name, method)
    parts = [found[""], f"Needs: {facts['needs']}\nGives: {facts['gives']}", "Options\n-------"]
    for option in options(method):
        heading = option["option"]
        if option["default"]:
            heading += f" (default: {option['default']})"
        meaning = _paragraph(option["meaning"], "    ")
        takes = _paragraph(f"Takes {option['takes']}.", "    ")
        parts.append(f"{heading}\n{meaning}\n{takes}")
    if "References" in found:
        parts.append(f"References\n----------\n{found['References']}")
    return "\n\n".join(parts)


def _methods(arguments: argparse.Namespace) -> None:
    import pyarrow as pa

    name = arguments.name
    if name and name not in METHODS:
        raise ReservingError.unknown("method", name, METHODS)
    if name and arguments.format == "table":
        print(_description(name, METHODS[name]))
        return
    rows = options(METHODS[name]) if name else [overview(*item) for item in METHODS.items()]
    print_table(pa.Table.from_pylist(rows), arguments.format)
