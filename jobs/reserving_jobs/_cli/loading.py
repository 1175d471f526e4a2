"""The command that fills the embedded warehouse."""

from __future__ import annotations

import argparse

from reserving_jobs._cli import files
from reserving_jobs._config import load_config


def register(commands: argparse._SubParsersAction) -> None:
    load = commands.add_parser("load", help="put a file of payments into the embedded warehouse")
    load.add_argument("file", metavar="FILE")
    load.add_argument("--config", required=True, metavar="FILE")
    load.add_argument(
        "--into", choices=("payments", "exposure", "case_reserves"), default="payments"
    )
    mode = load.add_mutually_exclusive_group()
    mode.add_argument("--replace", action="store_true", help="drop what the table holds")
    mode.add_argument("--update", action="store_true", help="correct the rows that it holds")
    files.add_dialect(load)
    load.set_defaults(run=_load)


def _load(arguments: argparse.Namespace) -> None:
    from reserving_jobs._commands.load import load
    from reserving_jobs._warehouse.loading import Mode

    dialect = files.dialect_of(arguments, arguments.column)
    config = load_config(arguments.config)
    mode: Mode = "add"
    if arguments.replace:
        mode = "replace"
    elif arguments.update:
        mode = "update"
    load(config, arguments.file, arguments.into, dialect, mode)
