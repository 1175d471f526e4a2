"""Checks a method's options against its signature."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.help import filled_in
from reserving_lib._base.options import checked, hints_of
from reserving_lib._methods.shared_help import SHARED_HELP
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle

P = ParamSpec("P")


def option_hints(function: Callable[..., Result]) -> dict[str, Any]:
    hints = hints_of(function)
    return {
        name: hint for name, hint in hints.items() if name not in ("triangle", "paid", "return")
    }


def check_options(function: Callable[..., Result], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as the types that the method declares."""
    hints = option_hints(function)
    for name in options:
        if name not in hints:
            raise unknown(f"{function.__name__} option", name, hints)
    return {name: checked(value, hints[name], name) for name, value in options.items()}


def method(function: Callable[P, Result]) -> Callable[P, Result]:
    """Makes a function check its options, and take tables for its groups of options."""

    signature = inspect.signature(function)
    first, *others = signature.parameters
    positional = [name for name in others if signature.parameters[name].kind.name != "KEYWORD_ONLY"]

    @wraps(function)
    def checking(*given_in_order: P.args, **options: P.kwargs) -> Result:
        arguments: list[Any] = list(given_in_order)
        for name in positional:
            if len(arguments) > 1 and name not in options:
                options[name] = arguments.pop(1)
        triangle = [options.pop(first)] if first in options else []
        for found in (*arguments, *triangle)[:1]:
            if not isinstance(found, Triangle):
                raise ReservingError(
                    f"a method takes a Triangle, not {type(found).__name__}; "
                    "see Triangle.from_cumulative and read_triangle"
                )
        # What overflows is found on the result, and given a reason there.
        with np.errstate(over="ignore", invalid="ignore"):
            given = check_options(function, options)
            result = function(*arguments, *triangle, **given)  # type: ignore[arg-type]
        (result._fit.model or result._fit).options = given
        result._fit.exposure = given.get("exposure")
        return result

    checking.__doc__ = filled_in(function.__doc__, SHARED_HELP)
    return checking
