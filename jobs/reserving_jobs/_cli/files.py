"""The flags that say how to read a file."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

from reserving_jobs._config.periods import valuation_date
from reserving_lib import Dialect, ReservingError, Triangle, read_triangle
from reserving_lib._internal import Companion, CompanionKind, Grain, read_companion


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
    add_layout(group)
    group.add_argument(
        "--as-of", metavar="DATE", help="the month end of the newest diagonal to read"
    )


def add_layout(group: argparse._ArgumentGroup) -> None:
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--cumulative", action="store_const", const=True, help="the amounts are")
    kind.add_argument("--incremental", action="store_const", const=False, dest="cumulative")
    group.add_argument("--grain", choices=get_args(Grain), help="the length of numbered origins")
    group.add_argument("--year-end-month", type=int, metavar="1-12", help="of fiscal origins")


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


def _options(arguments: argparse.Namespace, columns: Sequence[str]) -> dict[str, Any]:
    return {
        "grain": arguments.grain,
        "year_end_month": arguments.year_end_month,
        "valuation_date": arguments.as_of and valuation_date(arguments.as_of),
        "dialect": dialect_of(arguments, columns),
    }


def paid_of(arguments: argparse.Namespace) -> Triangle:
    options = _options(arguments, arguments.column)
    return read_triangle(arguments.file, cumulative=arguments.cumulative, **options)


def companion_of(arguments: argparse.Namespace, measure: CompanionKind, paid: Triangle) -> Triangle:
    """The triangle of --incurred, --reported or --closed."""
    shared = dialect_of(arguments, arguments.column).columns
    kind = getattr(arguments, f"{measure}_is")
    with advising_flags_of(measure):
        return read_companion(
            getattr(arguments, measure),
            Companion(measure, paid, shared, arguments.cumulative),
            cumulative=kind == "cumulative" if kind else None,
            **_options(arguments, getattr(arguments, f"{measure}_column")),
        )


@contextmanager
def advising_flags_of(name: str) -> Iterator[None]:
    """A reader advises the flags of the first file, which do not reach this one."""
    try:
        yield
    except ReservingError as error:
        message = str(error).replace("--column ", f"--{name}-column ")
        kinds = f"--{name}-is cumulative or --{name}-is incremental"
        raise ReservingError(message.replace("--cumulative or --incremental", kinds)) from error
