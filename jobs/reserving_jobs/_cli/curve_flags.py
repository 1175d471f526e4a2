"""The flags of `fit` that give a yield curve."""

import argparse
import logging
from dataclasses import replace
from datetime import date
from typing import get_args

from reserving_jobs._cli import files
from reserving_lib import ReservingError, YieldCurve, read_yield_curve
from reserving_lib._internal import Yields

log = logging.getLogger("reserving")


def add(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("discounting")
    group.add_argument(
        "--yield-curve", metavar="FILE", help="rates by maturity, or a folder of such files"
    )
    group.add_argument("--rates", choices=("fraction", "percent"), help="3 %% is 0.03, or 3")
    group.add_argument(
        "--curve-column",
        action="append",
        default=[],
        metavar="OURS=THEIRS",
        help="the curve's name for a column, such as rate=Euro; may be repeated",
    )
    group.add_argument("--curve-currency", metavar="CODE", help="of several curves, such as EUR")
    group.add_argument(
        "--yields", choices=get_args(Yields), help="what the rates are; par has half-yearly coupons"
    )


def check(arguments: argparse.Namespace) -> None:
    for name in ("rates", "curve_column", "curve_currency", "yields"):
        if getattr(arguments, name) and not arguments.yield_curve:
            raise ReservingError(f"--{name.replace('_', '-')} goes with --yield-curve")


def curve_of(arguments: argparse.Namespace, day: date | None) -> YieldCurve | None:
    if not arguments.yield_curve:
        return None
    dialect = files.dialect_of(arguments, arguments.curve_column)
    curve = read_yield_curve(
        arguments.yield_curve,
        valuation_date=day,
        currency=arguments.curve_currency,
        dialect=replace(dialect, rates=arguments.rates, yields=arguments.yields),
    )
    if curve.curve_date:
        log.info("discounting with the curve of %s", curve.curve_date)
    return curve
