"""The command that describes the methods."""

from __future__ import annotations

import argparse
import inspect
from typing import Any

from reserving_jobs._cli.output import FORMATS, print_table
from reserving_lib import METHODS, ReservingError

_NEEDS = {None: "", "optional": "exposure, if given"}
_MSEP = {"full": "MSEP", "known_pattern": "MSEP for a known pattern"}


def register(commands: argparse._SubParsersAction) -> None:
    methods = commands.add_parser("methods", help="list the methods, or describe one")
    methods.add_argument("name", nargs="?", metavar="NAME")
    methods.add_argument("--format", choices=FORMATS, default="table")
    methods.set_defaults(run=_methods)


def overview(name: str, method: Any) -> dict[str, str]:
    gives = (
        "reserve",
        method.msep and _MSEP[method.msep],
        method.cdr and "CDR",
        method.joins_lines and "dependence",
    )
    needs = (
        "triangle",
        _NEEDS.get(method.exposure, method.exposure),
        "incurred" * method.incurred,
        "incurred, if given" * method.optional_incurred,
        "counts" * method.counts,
    )
    return {
        "method": name,
        "needs": ", ".join(filter(None, needs)),
        "gives": ", ".join(item for item in gives if item),
        "summary": method.summary,
    }


def options(method: Any) -> list[dict[str, str]]:
    return [
        {"option": name, "default": "" if default is None else str(default).lower(), "takes": takes}
        for name, (default, takes) in method.options.items()
    ]


def _methods(arguments: argparse.Namespace) -> None:
    import pyarrow as pa

    if arguments.name:
        if arguments.name not in METHODS:
            raise ReservingError.unknown("method", arguments.name, METHODS)
        method = METHODS[arguments.name]
        rows = options(method)
        if arguments.format == "table":
            print(inspect.getdoc(method.function), end="\n\n")
    else:
        rows = [overview(*item) for item in METHODS.items()]
    print_table(pa.Table.from_pylist(rows), arguments.format)
