"""The command that scores methods on what happened later."""

from __future__ import annotations

import argparse
import logging
from collections import Counter

import reserving_lib
from reserving_jobs._cli import method_flags
from reserving_jobs._cli.output import FORMATS, check_figure, print_table
from reserving_jobs._config import load_config
from reserving_jobs._config.periods import valuation_date
from reserving_lib import Backtest, ReservingError

log = logging.getLogger("reserving")


def register(commands: argparse._SubParsersAction) -> None:
    test = commands.add_parser("backtest", help="cut the data back, refit, and score the outcomes")
    source = test.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="triangles, completed or not")
    source.add_argument("--config", metavar="FILE", help="the warehouse's history, up to --as-of")
    test.add_argument("--portfolio", action="append", metavar="NAME", help="only this one")
    test.add_argument("--method", action="append", metavar="NAME", help="may be repeated")
    test.add_argument(
        "--years-back", action="append", type=int, metavar="N", help="a cut; may be repeated"
    )
    test.add_argument("--table", choices=("summary", "outcomes"), default="summary")
    test.add_argument("--format", choices=FORMATS, default="table")
    test.add_argument("--plot", metavar="FILE", help="the PP plots, as .png, .svg or .pdf")
    method_flags.add_inputs(test)
    test.set_defaults(run=_backtest)


def _backtest(arguments: argparse.Namespace) -> None:
    if arguments.plot:
        check_figure(arguments.plot)
    if not all(0 < years <= 100 for years in arguments.years_back or ()):
        raise ReservingError("--years-back must be from 1 to 100")
    result = _of_file(arguments) if arguments.file else _of_warehouse(arguments)
    unscored = Counter(
        row["note"] for row in result.outcomes.to_pylist() if row["percentile"] is None
    )
    for note, count in unscored.most_common(5):
        log.warning("%s cases have no percentile: %s", count, note)
    if arguments.plot:
        result.plot().savefig(arguments.plot, dpi=130)
    print_table(getattr(result, arguments.table), arguments.format, totals=True)


def _of_file(arguments: argparse.Namespace) -> Backtest:
    if arguments.portfolio:
        raise ReservingError("--portfolio goes with --config")
    settings = method_flags.parse_settings(arguments.set)
    methods = arguments.method or ["chain_ladder"]
    bookings = {name: method_flags.for_files(arguments, name, settings) for name in methods}
    paid, exposure, incurred = method_flags.inputs_of(arguments)
    return reserving_lib.backtest(
        paid,
        bookings,
        years_back=arguments.years_back,
        exposure=exposure,
        incurred=incurred,
        counts=method_flags.counts_of(arguments, bookings.values()),
    )


def _of_warehouse(arguments: argparse.Namespace) -> Backtest:
    from reserving_jobs._commands.backtest import backtest

    if not arguments.as_of:
        raise ReservingError("--config needs --as-of DATE, the month end that gives the outcomes")
    if arguments.exposure or arguments.incurred or arguments.incurred_is:
        raise ReservingError("with --config, exposure and case reserves come from the warehouse")
    if method_flags.gives_counts(arguments):
        raise ReservingError("with --config, the numbers of claims come from the warehouse")
    if arguments.set and not arguments.method:
        raise ReservingError("with --config, --set needs --method")
    settings = method_flags.parse_settings(arguments.set)
    return backtest(
        load_config(arguments.config),
        valuation_date(arguments.as_of),
        arguments.portfolio,
        {name: method_flags.booking_of(name, settings) for name in arguments.method or ()},
        arguments.years_back,
    )
