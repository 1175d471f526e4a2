"""The command that describes the methods."""

from __future__ import annotations

import argparse
import inspect

from reserving_jobs._cli.output import FORMATS, print_table
from reserving_lib import METHODS
from reserving_lib._arrow import from_rows
from reserving_lib._methods.checking import option_hints
from reserving_lib._methods.table import INPUTS, Method, method_named
from reserving_lib._options import describe

_NEEDS = {None: "", "optional": "exposure, if given"}
_MSEP = {"full": "MSEP", "known_pattern": "MSEP for a known pattern"}


def register(commands: argparse._SubParsersAction) -> None:
    methods = commands.add_parser("methods", help="list the methods, or describe one")
    methods.add_argument("name", nargs="?", metavar="NAME")
    methods.add_argument("--format", choices=FORMATS, default="table")
    methods.set_defaults(run=_methods)


def overview(name: str, method: Method) -> dict[str, str]:
    gives = (
        "reserve",
        method.msep and _MSEP[method.msep],
        method.cdr and "CDR",
        method.joins_lines and "dependence",
    )
    needs = ("triangle", _NEEDS.get(method.exposure, method.exposure), "incurred" * method.incurred)
    return {
        "method": name,
        "needs": ", ".join(filter(None, needs)),
        "gives": ", ".join(item for item in gives if item),
        "summary": method.summary,
    }


def options(method: Method) -> list[dict[str, str]]:
    defaults = inspect.signature(method.function).parameters
    return [
        {
            "option": name,
            "default": ""
            if defaults[name].default is None
            else str(defaults[name].default).lower(),
            "takes": describe(hint),
        }
        for name, hint in option_hints(method.function).items()
        if name not in INPUTS
    ]


def _methods(arguments: argparse.Namespace) -> None:
    if arguments.name:
        method = method_named(arguments.name, {})
        rows = options(method)
        if arguments.format == "table":
            print(inspect.getdoc(method.function), end="\n\n")
    else:
        rows = [overview(*item) for item in METHODS.items()]
    print_table(from_rows(rows, **dict.fromkeys(rows[0], "string")), arguments.format)
