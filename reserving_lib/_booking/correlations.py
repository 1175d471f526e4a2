"""Assumed correlations between named totals: a line's parts, or a company's portfolios."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np

from reserving_lib._base.errors import ReservingError, some, unknown
from reserving_lib._base.options import Range
from reserving_lib._base.types import Array

Coefficient = Annotated[float, Range(-1, 1)]
# One number for every pair, or a matrix by name: {"rest": {"salvage": -0.5}}.
Correlations = Coefficient | Mapping[str, Mapping[str, Coefficient]]
DEFAULT = 0.5
_ROUNDING = 1e-9


def check_correlations(
    given: Correlations | None, names: Sequence[str], key: str, *, is_signed: bool = False
) -> None:
    """Refuses what can be told without data. `key` names the setting.

    is_signed: whether a pair that is not given takes its sign from the data.
    """
    if given is None:
        return
    if not isinstance(given, Mapping):
        _check_number(given, len(names), key)
        return
    known = set(names)
    for name in (*given, *(other for row in given.values() for other in row)):
        if name not in known:
            raise ReservingError(f"{key}: {unknown('name', name, names)}")
    if not is_signed or not np.isnan(_stated(given, names, key)).any():
        correlation_matrix(given, names, key)


def correlation_matrix(
    given: Correlations | None, names: Sequence[str], key: str, signs: Array | None = None
) -> Array:
    """The matrix between these names, which may be only some of those that are given.

    signs: -1 for a total of recoveries, and else 1. A pair that is not given has `DEFAULT`, times
        the signs of both.
    """
    stated = _stated({} if given is None else given, names, key)
    defaults = DEFAULT if signs is None else DEFAULT * np.outer(signs, signs)
    matrix = np.where(np.isnan(stated), defaults, stated)
    if isinstance(given, Mapping):
        _check_matrix(matrix, names, key, has_defaults=bool(np.isnan(stated).any()))
    elif given is not None:
        _check_number(given, len(names), key)
    return matrix


def _stated(given: Correlations, names: Sequence[str], key: str) -> Array:
    """NaN for the pairs that are not given."""
    is_matrix = isinstance(given, Mapping)
    matrix = np.full((len(names), len(names)), np.nan if is_matrix else given, dtype=float)
    np.fill_diagonal(matrix, 1.0)
    place = {name: position for position, name in enumerate(names)}
    for name, row in given.items() if isinstance(given, Mapping) else ():
        for other, value in row.items():
            if name not in place or other not in place:
                continue
            pair = place[name], place[other]
            if not np.isnan(matrix[pair]) and matrix[pair] != value:
                reason = "1" if name == other else f"the same as {key}.{other}.{name}"
                raise ReservingError(f"{key}.{name}.{other} must be {reason}, not {value:g}")
            matrix[pair] = matrix[pair[::-1]] = value
    return matrix


def _check_number(value: float, count: int, key: str) -> None:
    if 1 + (count - 1) * value < -_ROUNDING:
        raise ReservingError(
            f"{key} is not positive semi-definite: one correlation between any two of {count} "
            f"must be at least {-1 / (count - 1):.3g}, not {value:g}"
        )


def _check_matrix(matrix: Array, names: Sequence[str], key: str, *, has_defaults: bool) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= -_ROUNDING:
        return
    # The fewest names, of those that weigh most in the negative variance, that still give one.
    order = np.argsort(-np.abs(vectors[:, 0]), kind="stable")
    subsets = (order[:count] for count in range(3, len(names) + 1))
    culprits = next(
        (s for s in subsets if np.linalg.eigvalsh(matrix[np.ix_(s, s)])[0] < -_ROUNDING), order
    )
    message = (
        f"{key} is not positive semi-definite: the correlations between "
        f"{some(repr(names[place]) for place in sorted(culprits))} cannot all hold"
    )
    if has_defaults:
        message += f"; a pair that is not given has its default, of size {DEFAULT:g}"
    raise ReservingError(message)
