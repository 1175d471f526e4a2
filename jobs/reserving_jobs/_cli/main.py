"""The command `reserving`."""

import argparse
import io
import logging
import os
import sys
import time
from collections.abc import Sequence

from reserving_jobs._cli import backtesting, closing, fitting, loading, methods, operating
from reserving_jobs._errors import TransientError
from reserving_lib import ReservingError

_EXTRAS = dict.fromkeys(
    ("adbc_driver_postgresql", "duckdb", "great_expectations", "pandas", "py4j", "pyspark"),
    "pipeline",
) | {"matplotlib": "plot"}


class _Progress(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.time()

    def format(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.WARNING:
            return f"warning: {record.getMessage()}"
        return f"[{record.created - self._start:5.1f} s] {record.getMessage()}"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(version("reserving"))
        parser.exit()


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="reserving", description="Non-life claims reserving.")
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)
    fitting.register(commands)
    methods.register(commands)
    backtesting.register(commands)
    closing.register(commands)
    loading.register(commands)
    operating.register(commands)
    for command in commands.choices.values():
        command.allow_abbrev = False
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding in (
        "ascii",
        "ANSI_X3.4-1968",
    ):
        sys.stdout.reconfigure(encoding="utf-8")
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser().parse_args(arguments)
    log, handler = logging.getLogger("reserving"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Progress())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ReservingError, TransientError, OSError) as error:
        return _fail(str(error))
    except ModuleNotFoundError as error:
        if (extra := _EXTRAS.get((error.name or "").split(".")[0])) is None:
            raise
        return _fail(f"this needs {error.name}: install the package with its extra [{extra}]")
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    finally:
        log.removeHandler(handler)
    return 0


def _fail(message: str, status: int = 1) -> int:
    print(f"error: {message}", file=sys.stderr)
    return status
