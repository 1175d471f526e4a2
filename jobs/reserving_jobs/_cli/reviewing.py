"""The command that opens the review page."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from reserving_jobs._cli import method_flags
from reserving_jobs._config.periods import valuation_date
from reserving_lib import ReservingError

if TYPE_CHECKING:
    from reserving_jobs._review.review import Review

_WITH_A_CONFIGURATION = ("config", "as_of", "serve", "host", "port", "no_browser", "debug", "run")


def register(commands: argparse._SubParsersAction) -> None:
    review = commands.add_parser(
        "review",
        help="choose factors, tails and methods in a browser",
        description="Reviews the newest published close, or that of --as-of; or a file.",
    )
    source = review.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="triangles, as `fit` reads them")
    source.add_argument("--config", metavar="FILE", help="review a close, and save into this file")
    review.add_argument("--serve", action="store_true", help="for a team, whose people sign in")
    review.add_argument("--host", metavar="ADDRESS", help="where --serve listens (127.0.0.1)")
    review.add_argument("--port", type=int, default=0, metavar="N", help="by default, a free one")
    review.add_argument("--no-browser", action="store_true", help="only print the address")
    review.add_argument("--method", metavar="NAME", help="for a file; see: reserving methods")
    method_flags.add_inputs(review)
    review.set_defaults(run=partial(_review, review))


def _review(command: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    if arguments.host and not arguments.serve:
        raise ReservingError("--host needs --serve: without sign-in, the page stays on loopback")
    if arguments.config:
        _refuse_file_flags(command, arguments)
    if arguments.serve:
        return _serve_team(arguments)

    from reserving_jobs._review.server import serve

    review = _of_a_close(arguments) if arguments.config else _of_a_file(arguments)
    # The review of a file records nobody.
    name = _person(arguments.config) if arguments.config else "you"
    serve(review, arguments.port, name, opens_browser=not arguments.no_browser)


def _serve_team(arguments: argparse.Namespace) -> None:
    if not arguments.config:
        raise ReservingError("--serve reviews a close, so it needs --config and not a file")

    from reserving_jobs._review.service import serve_team

    day = arguments.as_of and valuation_date(arguments.as_of)
    serve_team(arguments.config, day, arguments.host, arguments.port)


def _person(path: str) -> str:
    from reserving_jobs._config import load_config
    from reserving_jobs._publishing.history import published_warehouse
    from reserving_jobs._warehouse.people import person

    with published_warehouse(load_config(path)) as database:
        return person(database)


def _refuse_file_flags(command: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    for name, value in vars(arguments).items():
        if name not in _WITH_A_CONFIGURATION and value != command.get_default(name):
            flag = "incremental" if value is False else name.replace("_", "-")
            raise ReservingError(f"--{flag} is for a file, and does not go with --config")


def _of_a_close(arguments: argparse.Namespace) -> Review:
    from reserving_jobs._review.review import Review

    return Review.of_closes(arguments.config, arguments.as_of and valuation_date(arguments.as_of))


def _of_a_file(arguments: argparse.Namespace) -> Review:
    from reserving_jobs._review.single import FileSubject, file_review

    method = arguments.method or "chain_ladder"
    given = method_flags.parse_settings(arguments.set)
    chosen = method_flags.for_files(arguments, method, given)
    settings = method_flags.as_table(method, given | {"use_exposure": chosen.use_exposure})
    inputs = method_flags.inputs_of(arguments)
    counts = method_flags.read_counts(arguments)
    return file_review(FileSubject(Path(arguments.file).name, settings, inputs, counts), settings)
