"""The flags that choose a method and give it its inputs."""

import argparse
import re
import tomllib
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from reserving_jobs._cli import files
from reserving_lib import (
    METHODS,
    BerquistSherman,
    Booking,
    Counts,
    Exposure,
    ReservingError,
    Triangle,
    checked,
    read_exposure,
)
from reserving_lib._internal import AMOUNTS, declared

_OF_THE_BOOKING = (
    "use_exposure",
    "basis",
    "berquist_sherman",
    "by_origin",
    "adjustments",
    "pattern_from",
    "history_starts",
)
_COUNTS = ("reported", "closed")
_WITH_CLOSED_CLAIMS = ("fisher_lange", "berquist_sherman")


def add_inputs(command: argparse.ArgumentParser) -> None:
    command.add_argument("--exposure", metavar="FILE", help="volumes or prior ultimates by origin")
    command.add_argument("--incurred", metavar="FILE", help="paid amounts plus case reserves")
    command.add_argument("--reported", metavar="FILE", help="the numbers of reported claims")
    command.add_argument("--closed", metavar="FILE", help="the numbers of closed claims")
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=TOML_VALUE",
        help=f"an option of the method, or {', '.join(_OF_THE_BOOKING)}; may be repeated",
    )
    for name in ("exposure", "incurred", *_COUNTS):
        command.add_argument(
            f"--{name}-column",
            action="append",
            default=[],
            metavar="OURS=THEIRS",
            help="as --column",
        )
    for name in ("incurred", *_COUNTS):
        command.add_argument(
            f"--{name}-is",
            choices=("cumulative", "incremental"),
            help="by default as that file says, or else as FILE is",
        )
    files.add_triangle(command)


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    """Each is a line of TOML, but a bare word needs no quotes."""
    options: dict[str, Any] = {}
    for setting in settings:
        key, _, value = setting.partition("=")
        try:
            parsed = tomllib.loads(setting)
        except tomllib.TOMLDecodeError as error:
            try:
                if not re.fullmatch(r"[A-Za-z][\w-]*", value.strip()):
                    raise
                parsed = tomllib.loads(f'{key} = "{value.strip()}"')
            except tomllib.TOMLDecodeError:
                raise ReservingError(f"--set {setting!r} is not KEY=TOML_VALUE: {error}") from None
        _merge(options, parsed)
    return options


def _merge(into: dict[str, Any], new: dict[str, Any]) -> None:
    for key, value in new.items():
        if isinstance(value, dict) and isinstance(into.get(key), dict):
            _merge(into[key], value)
        else:
            into[key] = value


def as_table(method: str, settings: dict[str, Any]) -> dict[str, Any]:
    """As a portfolio's table of the configuration has them."""
    options = {key: value for key, value in settings.items() if key not in _OF_THE_BOOKING}
    given = {key: settings[key] for key in _OF_THE_BOOKING if key in settings}
    return given | {"method": method, "options": options}


def booking_of(method: str, settings: dict[str, Any]) -> Booking:
    return checked(as_table(method, settings), Booking, "")


def for_files(arguments: argparse.Namespace, method: str, settings: dict[str, Any]) -> Booking:
    """The booking for these flags, whose inputs must all be given.

    A method for which exposure is optional gets it, unless it is there for another.
    """
    booking = booking_of(method, settings)
    if arguments.exposure and METHODS[method].exposure == "optional" and not booking.takes_exposure:
        booking = booking_of(method, {"use_exposure": True} | settings)
    if booking.takes_exposure and not arguments.exposure:
        needs_prior = METHODS[method].exposure == "prior_ultimate" and "loss_ratio" not in settings
        wanted = "prior_ultimate" if needs_prior else "volume"
        detail = f", with a column {wanted!r}" if not booking.by_origin else ""
        raise ReservingError(f"{method} needs --exposure FILE{detail}")
    if booking.takes_incurred and not arguments.incurred:
        raise ReservingError(f"{method} needs --incurred FILE")
    for choice in (booking, *booking.by_origin):
        if METHODS[choice.method].claims:
            raise ReservingError(
                f"{choice.method} needs single claims, which a triangle does not hold: load the "
                "payments and run a close, or pass rl.Claims to it in Python"
            )
        _require_counts(arguments, choice.method, choice.berquist_sherman)
    return booking


def _require_counts(
    arguments: argparse.Namespace, method: str, adjustment: BerquistSherman | None
) -> None:
    if adjustment and (adjustment.case_adequacy or adjustment.settlement_speed):
        method = "berquist_sherman"
    elif not METHODS[method].counts:
        return
    needed = _COUNTS if method in _WITH_CLOSED_CLAIMS else ("reported",)
    if lacking := [f"--{name} FILE" for name in needed if not getattr(arguments, name)]:
        raise ReservingError(f"{method} needs {' and '.join(lacking)}")


def gives_counts(arguments: argparse.Namespace) -> bool:
    flags = (*_COUNTS, *(f"{name}_{flag}" for name in _COUNTS for flag in ("column", "is")))
    return any(getattr(arguments, flag) for flag in flags)


def _needs_closed(booking: Booking) -> bool:
    choices = (booking, *booking.by_origin)
    return any(
        declared(choice.method).closed_counts or choice.berquist_sherman for choice in choices
    )


def counts_of(arguments: argparse.Namespace, bookings: Collection[Booking]) -> Counts | None:
    """The numbers of claims that the flags name. They are refused if no booking takes them."""
    if not gives_counts(arguments):
        return None
    if not any(booking.takes_counts for booking in bookings):
        methods = ", ".join(name for name, method in METHODS.items() if method.counts)
        raise ReservingError(f"--reported and --closed go with {methods} or berquist_sherman")
    if arguments.closed and not any(map(_needs_closed, bookings)):
        raise ReservingError("--closed goes with fisher_lange or berquist_sherman")
    return read_counts(arguments)


def read_counts(arguments: argparse.Namespace) -> Counts | None:
    if not gives_counts(arguments):
        return None
    if not arguments.reported:
        raise ReservingError("the numbers of claims need --reported FILE")
    _refuse_flags_without_file(arguments, "closed")
    _refuse_one_column_twice(arguments)
    paid = files.paid_of(arguments)
    reported = files.companion_of(arguments, "reported", paid)
    if not arguments.closed:
        return Counts(reported)
    return Counts(reported, files.companion_of(arguments, "closed", paid))


def _refuse_flags_without_file(arguments: argparse.Namespace, name: str) -> None:
    for flag in ("column", "is"):
        if getattr(arguments, f"{name}_{flag}", None) and not getattr(arguments, name):
            raise ReservingError(f"--{name}-{flag} goes with --{name}")


def _refuse_one_column_twice(arguments: argparse.Namespace) -> None:
    """Where one file holds all, a forgotten flag would read the amounts as numbers of claims."""
    sources: list[tuple[Path, list[str]]] = [(Path(arguments.file).resolve(), [])]
    for name in _COUNTS:
        if path := getattr(arguments, name):
            source = Path(path).resolve(), getattr(arguments, f"{name}_column")
            if source in sources:
                raise ReservingError(
                    f"--{name} would read a column of {path} that is read already; name its own, "
                    f"as in --{name}-column cumulative={name.title()}"
                )
            sources.append(source)


def inputs_of(arguments: argparse.Namespace) -> tuple[Triangle, Exposure | None, Triangle | None]:
    _refuse_flags_without_file(arguments, "exposure")
    _refuse_flags_without_file(arguments, "incurred")
    paid = files.paid_of(arguments)
    exposure = incurred = None
    if arguments.exposure:
        # Where one file holds both, its keys need to be named only once.
        keys = []
        if arguments.exposure == arguments.file:
            keys = [name for name in arguments.column if name.startswith(("line=", "origin="))]
        dialect = files.dialect_of(arguments, [*keys, *arguments.exposure_column])
        with files.advising_flags_of("exposure"):
            exposure = read_exposure(arguments.exposure, dialect=dialect)
    if arguments.incurred:
        incurred = files.companion_of(arguments, "incurred", paid)
        _refuse_paid_as_incurred(arguments, paid, incurred)
    return paid, exposure, incurred


def _refuse_paid_as_incurred(
    arguments: argparse.Namespace, paid: Triangle, incurred: Triangle
) -> None:
    one_file = Path(arguments.incurred).resolve() == Path(arguments.file).resolve()
    named = any(each.partition("=")[0] in AMOUNTS for each in arguments.incurred_column)
    alike = np.array_equal(paid.cumulative, incurred.cumulative, equal_nan=True)
    if one_file and alike and not named:
        raise ReservingError(
            f"--incurred would read the paid amounts of {arguments.file} again; name its own "
            "column, as in --incurred-column amount=NAME"
        )
