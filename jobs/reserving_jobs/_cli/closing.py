"""The commands that run a close."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import get_args

from reserving_jobs._cli.output import FORMATS, print_table
from reserving_jobs._config import Config, Engine, load_config
from reserving_jobs._config.periods import month_ends, valuation_date
from reserving_lib import ReservingError

log = logging.getLogger("reserving")
_HEADLINE = ["valuation_date", "portfolio", "method", "latest", "reserve", "se", "cdr_se"]
_GROSS = "the figures below are gross of reinsurance"


def register(commands: argparse._SubParsersAction) -> None:
    demo = commands.add_parser("demo", help="make a warehouse and a configuration, and close it")
    demo.add_argument("--dir", default="demo", metavar="DIR", help="where; by default ./demo")
    demo.add_argument(
        "--payments", type=int, metavar="N", help="simulate about N payments in 200 lines"
    )
    demo.set_defaults(run=_demo)

    close = commands.add_parser("close", help="close one month")
    close.add_argument("--as-of", required=True, metavar="DATE", help="a month end")
    backfill = commands.add_parser("backfill", help="close many months, each as it was known then")
    backfill.add_argument("--from", required=True, dest="first", metavar="DATE")
    backfill.add_argument("--to", required=True, dest="as_of", metavar="DATE")
    for command in (close, backfill):
        command.add_argument("--config", required=True, metavar="FILE")
        command.add_argument("--portfolio", action="append", metavar="NAME", help="only this one")
        command.add_argument("--restate", metavar="REASON", help="replace a locked month")
        command.add_argument("--engine", choices=get_args(Engine), help="in place of runs.engine")
        command.add_argument(
            "--dry-run",
            action="store_true",
            help="print the change against what is published, and store nothing",
        )
        command.add_argument(
            "--with",
            action="append",
            default=[],
            dest="trying",
            metavar="ID",
            help="in a dry run, take this waiting entry of judgement as approved",
        )
        command.add_argument("--format", choices=FORMATS, default="table")
        command.set_defaults(run=_close)


def _close(arguments: argparse.Namespace) -> None:
    last = valuation_date(arguments.as_of)
    first = valuation_date(arguments.first) if "first" in arguments else last
    dates = month_ends(first, last)
    config = load_config(arguments.config).with_engine(arguments.engine)
    if arguments.trying and not arguments.dry_run:
        raise ReservingError("--with goes with --dry-run: only approved entries are published")
    run = partial(_dry_run, trying=arguments.trying) if arguments.dry_run else _run
    run(config, dates, arguments.portfolio, arguments.restate, arguments.format)


def _dry_run(
    config: Config,
    dates: Sequence[date],
    portfolios: list[str] | None,
    restatement: str | None,
    style: str,
    trying: Sequence[str],
) -> None:
    from reserving_jobs._commands.dry_run import dry_run

    trial = dry_run(config, dates, portfolios, restatement, trying)
    if trial.changes.num_rows:
        log.info(_GROSS)
        print_table(trial.changes, style, totals=True)
    if trial.failures:
        raise ReservingError("\n".join(trial.failures))


def _run(
    config: Config,
    dates: Sequence[date],
    portfolios: list[str] | None = None,
    restatement: str | None = None,
    style: str = "table",
) -> None:
    from reserving_jobs._commands.close import begin, close, raise_failures
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._warehouse.published import attempts, sums_by_run

    outcomes = []
    run_ids = []
    for judged, run in begin(config, dates, portfolios, restatement):
        outcomes += close(judged, run)
        run_ids.append(run.id)
    if any(outcome.failure is None for outcome in outcomes):
        with published_warehouse(config) as database:
            rows = attempts(database, run_id=run_ids)
            net = sums_by_run(
                database,
                "net_reserves_history",
                ["reserve"],
                valuation_date=run.dates[-1],
                run_id=run.id,
            )
        for row in sorted(net, key=lambda row: row["portfolio"]):
            reserve = "unknown" if row["reserve"] is None else f"{row['reserve']:z,.0f}"
            log.info("the net reserve of %r on %s is %s", row["portfolio"], run.dates[-1], reserve)
        log.info(_GROSS)
        print_table(rows.filter(rows["note"].is_null()).select(_HEADLINE), style)
    raise_failures(outcomes)


def _demo(arguments: argparse.Namespace) -> None:
    from reserving_jobs._demo.build import DATES, build_demo, next_steps

    if arguments.payments is not None and arguments.payments < 1:
        raise ReservingError("--payments must be at least 1")
    _run(load_config(build_demo(Path(arguments.dir), arguments.payments)), DATES)
    print(next_steps(Path(arguments.dir)))
