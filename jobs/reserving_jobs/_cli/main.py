"""The command `reserving`."""

import argparse
import io
import logging
import os
import sys
import time
import traceback
from collections.abc import Sequence

from reserving_jobs._base.errors import InternalError, TransientError
from reserving_jobs._cli import (
    backtesting,
    closing,
    fitting,
    judging,
    loading,
    methods,
    operating,
    overviewing,
    process,
    reviewing,
)
from reserving_lib import ReservingError

_EXTRAS = dict.fromkeys(
    (
        "adbc_driver_postgresql",
        "authlib",
        "deltalake",
        "duckdb",
        "great_expectations",
        "joserfc",
        "pandas",
        "psycopg",
        "py4j",
        "pyspark",
        "requests",
        "sqlalchemy",
        "sqlglot",
        "threadpoolctl",
    ),
    "pipeline",
) | {"matplotlib": "plot"}
_EXTRAS |= dict.fromkeys(("starlette", "tomlkit", "uvicorn"), "review")

_DEBUG = "show each error's traceback and causes, and further detail"


class _Progress(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.time()

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if record.levelno >= logging.WARNING:
            return f"warning: {text}"
        return f"[{record.created - self._start:5.1f} s] {text}"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from reserving_lib._internal import VERSION

        print(VERSION)
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="reserving", description="Non-life claims reserving.")
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    top.add_argument("--debug", action="store_true", help=_DEBUG)
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    fitting.register(commands)
    methods.register(commands)
    backtesting.register(commands)
    closing.register(commands)
    reviewing.register(commands)
    judging.register(commands)
    overviewing.register(commands)
    loading.register(commands)
    operating.register(commands)
    for command in commands.choices.values():
        command.allow_abbrev = False
        command.add_argument("--debug", action="store_true", default=argparse.SUPPRESS, help=_DEBUG)
    return top


def _options(arguments: Sequence[str]) -> argparse.Namespace:
    top = parser()
    if not arguments:
        # argparse would ask for a command without naming any.
        top.exit(2, top.format_help())
    return top.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        if sys.stdout.encoding in ("ascii", "ANSI_X3.4-1968"):
            sys.stdout.reconfigure(encoding="utf-8")
        else:
            sys.stdout.reconfigure(errors="backslashreplace")
    options = _options(sys.argv[1:] if arguments is None else arguments)
    log = logging.getLogger("reserving")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Progress())
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if options.debug else logging.INFO)
    log.propagate = False
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ReservingError, TransientError, OSError) as error:
        return _fail(str(error), traced=options.debug)
    except InternalError as error:
        return _fail(
            f"this is a fault of the program, and not of your data: {error}", 70, traced=True
        )
    except ModuleNotFoundError as error:
        if (extra := _EXTRAS.get((error.name or "").split(".")[0])) is None:
            raise
        return _fail(
            f"this needs {error.name}: install the package with its extra [{extra}]",
            traced=options.debug,
        )
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    finally:
        log.removeHandler(handler)
    return 0


def program() -> int:
    """`main`, in a process of its own."""
    process.tune()
    status = main()
    process.skip_last_collection()
    return status


def _fail(message: str, status: int = 1, *, traced: bool = False) -> int:
    if traced:
        traceback.print_exc()
    print(f"error: {message}", file=sys.stderr)
    return status
