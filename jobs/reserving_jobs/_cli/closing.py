"""The commands that run a close."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from reserving_jobs._cli.output import FORMATS, print_table
from reserving_jobs._config import Config, load_config
from reserving_jobs._periods import valuation_date


def register(commands: argparse._SubParsersAction) -> None:
    demo = commands.add_parser("demo", help="make a warehouse and a configuration, and close it")
    demo.add_argument("--dir", default="demo", metavar="DIR", help="where; by default ./demo")
    demo.set_defaults(run=_demo)

    close = commands.add_parser("close", help="close one month")
    close.add_argument("--config", required=True, metavar="FILE")
    close.add_argument("--as-of", required=True, metavar="DATE", help="a month end")
    close.add_argument("--portfolio", action="append", metavar="NAME", help="only this one")
    close.add_argument("--format", choices=FORMATS, default="table")
    close.set_defaults(run=_close)


def _close(arguments: argparse.Namespace) -> None:
    dates = [valuation_date(arguments.as_of)]
    _run(load_config(arguments.config), dates, arguments.portfolio, arguments.format)


def _run(config: Config, dates: Sequence[date], portfolios: list[str] | None, style: str) -> None:
    from reserving_jobs._close import close, raise_failures
    from reserving_jobs._warehouse.connect import connect
    from reserving_jobs._warehouse.history import headline

    outcomes = close(config, dates, portfolios)
    if any(outcome.failure is None for outcome in outcomes):
        with connect(config) as database:
            print_table(headline(database, outcomes[0].key.run_id), style)
    raise_failures(outcomes)


def _demo(arguments: argparse.Namespace) -> None:
    from reserving_jobs._demo.build import VALUATION_DATE, build_demo, next_steps

    config = load_config(build_demo(Path(arguments.dir)))
    _run(config, [VALUATION_DATE], None, "table")
    print(next_steps(Path(arguments.dir)))
