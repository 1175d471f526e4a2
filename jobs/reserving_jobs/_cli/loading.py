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
    load.add_argument("--replace", action="store_true", help="drop what the table holds")
    files.add_dialect(load)
    load.set_defaults(run=_load)


def _load(arguments: argparse.Namespace) -> None:
    from reserving_jobs._commands.load import load

    dialect = files.dialect_of(arguments, arguments.column)
    config = load_config(arguments.config)
    load(config, arguments.file, arguments.into, dialect, replacing=arguments.replace)
