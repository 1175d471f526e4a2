"""The flags that say how to read a file."""

import argparse
from collections.abc import Sequence
from typing import get_args

from reserving_jobs._config.periods import valuation_date
from reserving_lib import Dialect, ReservingError, Triangle, read_triangle
from reserving_lib._internal import Grain


def add_dialect(command: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = command.add_argument_group("reading the file")
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="OURS=THEIRS",
        help="the file's name for a column, such as origin=AY or line=company,lob; may be repeated",
    )
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--date-order", choices=("day-first", "month-first"))
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    return group


def add_triangle(command: argparse.ArgumentParser) -> None:
    group = add_dialect(command)
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--cumulative", action="store_const", const=True, help="the amounts are")
    kind.add_argument("--incremental", action="store_const", const=False, dest="cumulative")
    group.add_argument("--grain", choices=get_args(Grain), help="the length of numbered origins")
    group.add_argument("--year-end-month", type=int, metavar="1-12", help="of fiscal origins")
    group.add_argument(
        "--as-of", metavar="DATE", help="the month end of the newest diagonal to read"
    )


def dialect_of(arguments: argparse.Namespace, columns: Sequence[str]) -> Dialect:
    for setting in columns:
        if "=" not in setting.strip("="):
            raise ReservingError(f"--column {setting!r} is not OURS=THEIRS, such as origin=AY")
    return Dialect(
        columns=dict(setting.split("=", 1) for setting in columns),
        decimal=arguments.decimal,
        date_order=arguments.date_order,
        encoding=arguments.encoding,
    )


def triangle_of(arguments: argparse.Namespace, path: str, columns: Sequence[str] = ()) -> Triangle:
    return read_triangle(
        path,
        cumulative=arguments.cumulative,
        grain=arguments.grain,
        year_end_month=arguments.year_end_month,
        valuation_date=arguments.as_of and valuation_date(arguments.as_of),
        dialect=dialect_of(arguments, [*arguments.column, *columns]),
    )
