"""The commands that need only the library."""

from __future__ import annotations

import argparse
import logging
import re
import tomllib
from collections.abc import Sequence
from typing import Any

from reserving_jobs._cli import files
from reserving_jobs._cli.output import FORMATS, print_table
from reserving_lib import ReservingError, Result, read_exposure
from reserving_lib._errors import some
from reserving_lib._methods.table import method_named
from reserving_lib._results.result import TABLES

log = logging.getLogger("reserving")
_WITH_TOTALS = ("reserves", "cashflows", "cdr_runoff", "quantiles")
_MOST_WARNINGS = 10


def register(commands: argparse._SubParsersAction) -> None:
    fit = commands.add_parser("fit", help="apply a method to the triangles in a file")
    fit.add_argument("file", metavar="FILE")
    fit.add_argument(
        "--method", default="chain_ladder", metavar="NAME", help="see: reserving methods"
    )
    fit.add_argument("--exposure", metavar="FILE", help="volumes or prior ultimates by origin")
    fit.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=TOML_VALUE",
        help="an option of the method; may be repeated",
    )
    fit.add_argument("--table", default="reserves", metavar="NAME", help=", ".join(TABLES))
    fit.add_argument("--format", choices=FORMATS, default="table")
    fit.add_argument("--plot", metavar="FILE", help="also draw the table, as .png, .svg or .pdf")
    fit.add_argument(
        "--exposure-column", action="append", default=[], metavar="OURS=THEIRS", help="as --column"
    )
    files.add_triangle(fit)
    fit.set_defaults(run=_fit)


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    """Each is a line of TOML, but a bare word needs no quotes."""
    options: dict[str, Any] = {}
    for setting in settings:
        key, _, value = setting.partition("=")
        try:
            parsed = tomllib.loads(setting)
        except tomllib.TOMLDecodeError as error:
            try:
                if not re.fullmatch(r"[A-Za-z][\w-]*", value.strip()):
                    raise
                parsed = tomllib.loads(f'{key} = "{value.strip()}"')
            except tomllib.TOMLDecodeError:
                raise ReservingError(f"--set {setting!r} is not KEY=TOML_VALUE: {error}") from None
        _merge(options, parsed)
    return options


def _merge(into: dict[str, Any], new: dict[str, Any]) -> None:
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(into.get(key), dict):
            _merge(into[key], value)
        else:
            into[key] = value


def _fit(arguments: argparse.Namespace) -> None:
    options = parse_settings(arguments.set)
    method = method_named(arguments.method, options)
    if arguments.exposure and method.exposure is None:
        log.warning("%s uses no exposure, so %s is ignored", arguments.method, arguments.exposure)
    elif arguments.exposure:
        options["exposure"] = read_exposure(
            arguments.exposure, dialect=files.dialect_of(arguments, arguments.exposure_column)
        )
    elif method.exposure not in (None, "optional"):
        column = "volume" if "loss_ratio" in options else method.exposure
        raise ReservingError(f"{arguments.method} needs --exposure FILE, with a column {column!r}")
    result = method.function(files.triangle_of(arguments, arguments.file), **options)
    table = result.table(arguments.table)
    _warn(result, arguments.table)
    if arguments.plot:
        if not arguments.plot.lower().endswith((".png", ".svg", ".pdf")):
            raise ReservingError(f"--plot {arguments.plot} must end in .png, .svg or .pdf")
        result.plot(arguments.table).savefig(arguments.plot, dpi=130)
    print_table(table, arguments.format, totals=arguments.table in _WITH_TOTALS)


def _warn(result: Result, table: str) -> None:
    notes = result.table("notes").to_pylist()
    for note in notes:
        if (note["severity"], note["code"]) == ("info", "file"):
            log.info("%s", note["message"])
    notes = [note for note in notes if note["severity"] != "info"]
    notes.sort(key=lambda note: note["severity"] == "warning")
    for note in notes[:_MOST_WARNINGS] if table != "notes" else ():
        line = f"line {note['line']!r}: " if note["line"] else ""
        cells = f" ({some(note['cells'].split(', '))})" if note["cells"] else ""
        log.warning("%s%s%s", line, note["message"], cells)
    if len(notes) > _MOST_WARNINGS and table != "notes":
        log.warning("%s more notes: see --table notes", len(notes) - _MOST_WARNINGS)
