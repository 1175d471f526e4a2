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
from reserving_lib._results.result import Result, fit_of
from reserving_lib._triangles.triangle import Triangle

P = ParamSpec("P")


def option_hints(function: Callable[..., Result]) -> dict[str, Any]:
    """The hints of everything that a method takes, except its first triangle."""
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
    """Makes a function check its options, and take tables for its groups of options.

    It also fills the shared text into the docstring; see `shared_help`.
    """
    parameters = inspect.signature(function).parameters
    triangle_name = next(iter(parameters))
    positional_options = [
        name
        for name, parameter in parameters.items()
        if name != triangle_name and parameter.kind is not parameter.KEYWORD_ONLY
    ]

    @wraps(function)
    def checking(*given_in_order: P.args, **options: P.kwargs) -> Result:
        # Options are checked by name, so those that came by position are given their names.
        arguments: list[Any] = list(given_in_order)
        for name in positional_options:
            if len(arguments) > 1 and name not in options:
                options[name] = arguments.pop(1)
        if triangle_name in options:
            arguments.append(options.pop(triangle_name))
        if arguments and not isinstance(arguments[0], Triangle):
            raise ReservingError(
                f"a method takes a Triangle, not {type(arguments[0]).__name__}; "
                "see Triangle.from_cumulative and read_triangle"
            )
        # What overflows is found on the result, and given a reason there.
        with np.errstate(over="ignore", invalid="ignore"):
            given = check_options(function, options)
            result = function(*arguments, **given)
        fit = fit_of(result)
        model = fit.model or fit
        model.options = given
        fit.exposure = given.get("exposure")
        return result

    checking.__doc__ = filled_in(function.__doc__, SHARED_HELP)
    return checking
