"""The command that fills the warehouse from a file."""

from __future__ import annotations

import argparse

from reserving_jobs._cli import files
from reserving_jobs._config import load_config
from reserving_jobs._config.periods import valuation_date
from reserving_lib import ReservingError


def register(commands: argparse._SubParsersAction) -> None:
    load = commands.add_parser(
        "load",
        help="put payments, a loss run, case reserves, exposure or triangles into the warehouse",
    )
    load.add_argument("file", metavar="FILE")
    load.add_argument("--config", required=True, metavar="FILE")
    load.add_argument(
        "--into",
        choices=("payments", "exposure", "case_reserves", "opening", "triangles"),
        default="payments",
    )
    load.add_argument(
        "--rows",
        choices=("payments", "snapshots"),
        help="single payments, or a loss run with each claim's paid to date and outstanding",
    )
    mode = load.add_mutually_exclusive_group()
    mode.add_argument("--replace", action="store_true", help="drop what the table holds")
    mode.add_argument("--update", action="store_true", help="correct the rows that it holds")
    group = files.add_dialect(load)
    group.add_argument(
        "--line",
        action="append",
        default=[],
        metavar="OURS[=THEIRS]",
        help="the line of a file without such a column, or our name for one of its lines",
    )
    group.add_argument(
        "--as-of",
        metavar="DATE",
        help="the month end of an undated list of claims, or of the newest diagonal",
    )
    group = load.add_argument_group("with --into triangles")
    files.add_layout(group)
    group.add_argument("--incurred", metavar="FILE", help="the triangle of incurred amounts")
    load.set_defaults(run=_load)


def _load(arguments: argparse.Namespace) -> None:
    from reserving_jobs._aggregation.triangle_files import Layout
    from reserving_jobs._commands.load.command import load
    from reserving_jobs._commands.load.incoming import Request
    from reserving_jobs._judgement.runs import current_config
    from reserving_jobs._warehouse.loading import Mode

    dialect = files.dialect_of(arguments, arguments.column)
    # An entry may name a further column, such as that of an event.
    config = current_config(load_config(arguments.config))
    mode: Mode = "add"
    if arguments.replace:
        mode = "replace"
    elif arguments.update:
        mode = "update"
    pairs = [setting.partition("=") for setting in arguments.line]
    whole_file = [ours for ours, sign, _ in pairs if not sign]
    if (whole_file and len(pairs) > 1) or not all(ours.strip() for ours, _, _ in pairs):
        raise ReservingError("--line takes one NAME, or any number of OURS=THEIRS")
    request = Request(
        arguments.file,
        arguments.into,
        mode,
        dialect,
        rows=arguments.rows,
        line=next(iter(whole_file), None),
        as_of=valuation_date(arguments.as_of) if arguments.as_of else None,
        renamed_lines={theirs: ours for ours, sign, theirs in pairs if sign},
        layout=Layout(
            cumulative=arguments.cumulative,
            grain=arguments.grain,
            year_end_month=arguments.year_end_month,
            incurred=arguments.incurred,
        ),
    )
    load(config, request)
