"""Checks values against type hints, so that Python, `--set` and the configuration agree."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from functools import cache
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._base.errors import ReservingError, some, unknown

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class Range:
    """Bounds on a number, for a type hint such as `Annotated[float, Range(0, 1)]`.

    Parameters
    ----------
    low, high : float, optional
        The least and the greatest value that is allowed. By default there is no bound.
    above : bool, default False
        Whether `low` itself is refused.

    Examples
    --------
    >>> from typing import Annotated
    >>> import reserving_lib as rl
    >>> try:
    ...     rl.checked(1.5, Annotated[float, rl.Range(0, 1)], "share")
    ... except rl.ReservingError as error:
    ...     print(error)
    share must be a number of at least 0 and at most 1, not 1.5
    """

    low: float = -math.inf
    high: float = math.inf
    above: bool = False

    def __str__(self) -> str:
        lower = f"above {self.low:g}" if self.above else f"of at least {self.low:g}"
        return lower if self.high == math.inf else f"{lower} and at most {self.high:g}"


@dataclasses.dataclass(frozen=True)
class Dimensions:
    """Marks an array of finite numbers."""

    count: int


Positive = Annotated[float, Range(0, above=True)]
NonNegative = Annotated[float, Range(0)]
Share = Annotated[float, Range(0, 1)]
Count = Annotated[int, Range(1)]
Whole = Annotated[int, Range(0)]
Vector = Annotated[ArrayLike, Dimensions(1)]
Matrix = Annotated[ArrayLike, Dimensions(2)]

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    date: "a date",
    NoneType: "unset",
}


class _WrongTypeError(ReservingError):
    """The value is not of the hint's kind at all, so another arm of a union may take it."""

    def __init__(self, message: str, place: str) -> None:
        super().__init__(message, place)
        self.message = message
        self.place = place


@cache
def hints_of(owner: Any) -> dict[str, Any]:
    """The type hints of a function or a dataclass."""
    return get_type_hints(owner, include_extras=True)


def _convert(value: Any, hint: Any, place: str) -> Any:
    origin = get_origin(hint)
    arguments = get_args(hint)
    if hint is Any:
        return value
    if origin in (Union, UnionType):
        failures = []
        for arm in arguments:
            try:
                return _convert(value, arm, place)
            except _WrongTypeError as error:
                failures.append(error)
        # The arm that got furthest into the value has the most useful message.
        deepest = max(failures, key=lambda error: len(error.place))
        if deepest.place != place:
            raise deepest
    elif origin is Annotated:
        return _annotated(value, hint, place)
    elif origin is Literal:
        if isinstance(value, str) and value in arguments:
            return value
        if isinstance(value, str):
            raise _WrongTypeError(f"{place}: {unknown('value', value, arguments)}", place)
    elif origin is Mapping:
        if isinstance(value, Mapping):
            return {str(k): _convert(v, arguments[1], f"{place}.{k}") for k, v in value.items()}
    elif origin is Sequence:
        if isinstance(value, list | tuple | np.ndarray):
            return tuple(_convert(v, arguments[0], f"{place}[{n}]") for n, v in enumerate(value))
    elif dataclasses.is_dataclass(hint) and isinstance(value, Mapping):
        return _dataclass(value, hint, place)
    elif _is_plain(value, hint):
        return hint(value) if hint in (int, float, bool) else value
    elif hint is date and isinstance(value, str):
        try:
            return date.fromisoformat(value)
        except ValueError:
            pass
    raise _wrong(value, hint, place)


def checked(value: Any, hint: Any, place: str) -> Any:
    """Converts a value to the type that a hint names, or says what is wrong with it.

    This is how every option is read. A mapping becomes the dataclass that the hint names, so a
    TOML or JSON table gives a `Booking`.

    Parameters
    ----------
    value : object
        What the user gave.
    hint : type hint
        The type that is wanted, such as `float | None`, `Sequence[str]` or `Tail`.
    place : str
        The value's name. An error's message starts with it.

    Returns
    -------
    object
        The converted value. A list becomes a tuple, and text such as "2025-12-31" a date.

    Raises
    ------
    ReservingError
        If the value is of another type, or out of range.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> tail = rl.checked({"factor": 1.05, "since": "2025-12-31"}, rl.Tail, "tail")
    >>> tail.factor, tail.since
    (1.05, datetime.date(2025, 12, 31))
    """
    try:
        return _convert(value, hint, place)
    except _WrongTypeError as error:
        raise ReservingError(error.message) from error


def check_fields(instance: Any) -> None:
    """Converts the fields of a frozen dataclass in place; for `__post_init__`."""
    for name, hint in hints_of(type(instance)).items():  # type: ignore[arg-type]
        object.__setattr__(instance, name, checked(getattr(instance, name), hint, name))


def describe(hint: Any) -> str:
    """The hint in a user's words."""
    origin = get_origin(hint)
    arguments = get_args(hint)
    if origin in (Union, UnionType):
        arms = (describe(arm) for arm in arguments if arm is not NoneType)
        return " or ".join(dict.fromkeys(arms))
    if origin is Annotated:
        mark = arguments[1]
        if isinstance(mark, Dimensions):
            return "a list of numbers" if mark.count == 1 else "a matrix of numbers"
        return f"{describe(arguments[0])} {mark}"
    if origin is Literal:
        return " or ".join(f'"{word}"' for word in arguments)
    if origin is Mapping:
        return "a table by name"
    if origin is Sequence:
        nested = dataclasses.is_dataclass(arguments[0])
        return "a list of such tables" if nested else f"a list, each item {describe(arguments[0])}"
    if dataclasses.is_dataclass(hint):
        keys = map(_key, dataclasses.fields(hint))
        return f"a table of {', '.join(key for key in keys if not key.startswith('_'))}"
    return _WORDS.get(hint) or f"an instance of {hint.__name__}"


def per_line(value: T | Mapping[str, T], lines: Sequence[str], name: str) -> list[T | None]:
    """One value for each line, from one value for all or a table by name; None where absent."""
    if not isinstance(value, Mapping):
        return [value] * len(lines)
    for line in value.keys() - set(lines):
        raise ReservingError(f"{name}: {unknown('line', line, lines)}")
    return [value.get(line) for line in lines]


def for_every_line(value: T | Mapping[str, T], lines: Sequence[str], name: str) -> list[T]:
    """As `per_line`, but a table must name every line."""
    values = per_line(value, lines, name)
    if missing := [line for line, item in zip(lines, values, strict=True) if item is None]:
        raise ReservingError(f"{name} has no value for line {some(map(repr, missing))}")
    return [item for item in values if item is not None]


def _is_plain(value: Any, hint: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return hint is bool
    if hint is float:
        return isinstance(value, Real) and math.isfinite(value)
    if hint is date:
        return isinstance(value, date) and not isinstance(value, datetime)
    return isinstance(value, Integral if hint is int else hint)


def _annotated(value: Any, hint: Any, place: str) -> Any:
    base, mark = get_args(hint)
    if isinstance(mark, Dimensions):
        try:
            array = np.asarray(value)
        except ValueError:
            raise _wrong(value, hint, place) from None
        if array.dtype.kind not in "iuf" or array.ndim != mark.count:
            raise _wrong(value, hint, place)
        if not np.isfinite(array).all():
            raise ReservingError(f"{place} must hold finite numbers")
        return array.astype(float)
    if not _is_plain(value, base):
        raise _wrong(value, hint, place)
    if not mark.low <= value <= mark.high or (mark.above and value == mark.low):
        raise ReservingError(f"{place} must be {describe(hint)}, not {value!r}")
    return base(value)


def _key(field: dataclasses.Field) -> str:
    """A key that is one of Python's own words, such as `from`, is the field `from_`."""
    return field.name.removesuffix("_")


def _dataclass(value: Mapping[str, Any], kind: Any, place: str) -> Any:
    hints = hints_of(kind)
    fields = {_key(field): field for field in dataclasses.fields(kind) if field.init}
    prefix = f"{place}." if place else ""
    heading = f"{place}: " if place else ""
    for key in value:
        if key not in fields:
            raise ReservingError(f"{heading}{unknown('key', key, fields)}")
    for name, field in fields.items():
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and name not in value:
            raise ReservingError(f"{prefix}{name} is missing")
    values = {
        fields[key].name: checked(item, hints[fields[key].name], f"{prefix}{key}")
        for key, item in value.items()
    }
    try:
        return kind(**values)
    except ReservingError as error:
        raise ReservingError(f"{heading}{error}") from error


def _wrong(value: Any, hint: Any, place: str) -> _WrongTypeError:
    shown = repr(value)
    if len(shown) > 60:
        shown = shown[:57] + "..."
    return _WrongTypeError(f"{place} must be {describe(hint)}, not {shown}", place)
