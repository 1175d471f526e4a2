"""The correlations between log link ratios of one calendar period."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help import filled_in
from reserving_lib._base.options import Matrix, Range, check_fields, for_every_line
from reserving_lib._base.types import Array
from reserving_lib._methods.shared_help import SHARED_HELP

Dependence = Literal["calendar", "cell", "combined"]
Rho = Annotated[float, Range(-1, 1)]
_SMALLEST_EIGENVALUE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Correlation:
    """Correlations between two log link ratios of the same calendar period, for `lognormal`.

    Matrices follow the order of the triangle's lines.

    Parameters
    ----------
    calendar : float or dict
        The correlation within one line, between different origins. Give one number, or a dict with
        one for each line.
    cell : float or matrix
        The correlation between different lines, at the same origin. Give one number, or a
        correlation matrix.
    cross : float or matrix
        The correlation between different lines, at different origins. Give one number, or a
        symmetric matrix whose diagonal is not used.

    References
    ----------
    %(merz_wuthrich_hashorva)s
      (6.3), (6.6) and (6.7) are special cases.

    Examples
    --------
    %(example_imports)s
    %(example_two_lines)s
    >>> correlation = rl.Correlation(calendar=0.2, cell=0.3, cross=0.1)
    >>> total = rl.lognormal(portfolio, correlation=correlation).total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (5776, 501)
    """

    calendar: Rho | Mapping[str, Rho] = 0.0
    cell: Rho | Matrix = 0.0
    cross: Rho | Matrix = 0.0

    def __post_init__(self) -> None:
        check_fields(self)


Correlation.__doc__ = filled_in(Correlation.__doc__, SHARED_HELP)


@dataclass(frozen=True)
class Structure:
    """A diagonal's correlation matrix, as I ⊗ own + 11' ⊗ shared; both are (lines, lines)."""

    own: Array
    shared: Array

    @classmethod
    def named(cls, dependence: Dependence, rho: float, lines: int) -> "Structure":
        """The paper's (6.3), (6.6) and (6.7)."""
        identity = np.eye(lines)
        ones = np.ones((lines, lines))
        same_cell = identity if dependence == "calendar" else identity + rho * (ones - identity)
        shared = rho * {"calendar": identity, "cell": 0 * ones, "combined": ones}[dependence]
        return cls(same_cell - shared, shared)

    @classmethod
    def given(cls, correlation: Correlation, lines: Sequence[str]) -> "Structure":
        same_cell = correlation_matrix(correlation.cell, len(lines), "correlation.cell")
        shared = _between_lines(correlation.cross, len(lines), "correlation.cross")
        within_line = for_every_line(correlation.calendar, lines, "correlation.calendar")
        np.fill_diagonal(shared, within_line)
        return cls(same_cell - shared, shared)

    def part(self, lines: slice) -> "Structure":
        return Structure(self.own[lines, lines], self.shared[lines, lines])

    def check(self, origins: int, name: str) -> None:
        """Refuses a structure that is no correlation matrix on a diagonal of so many origins."""
        smallest = min(
            np.linalg.eigvalsh(part)[0] for part in (self.own, self.own + origins * self.shared)
        )
        if smallest < _SMALLEST_EIGENVALUE:
            raise ReservingError(
                f"{name} is not positive definite on a calendar period of {origins} origins and "
                f"{len(self.own)} lines: its smallest eigenvalue is {smallest:.3g}"
            )


def correlation_matrix(value: float | Matrix, lines: int, name: str) -> Array:
    matrix = _between_lines(value, lines, name)
    if np.ndim(value) and not np.allclose(matrix.diagonal(), 1):
        raise ReservingError(f"{name} must have 1 on its diagonal")
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _between_lines(value: float | Matrix, lines: int, name: str) -> Array:
    matrix = np.array(value, dtype=float)
    if matrix.ndim == 0:
        return np.full((lines, lines), matrix)
    return symmetric(matrix, lines, name)


def symmetric(matrix: Array, size: int, name: str) -> Array:
    if matrix.shape != (size, size):
        raise ReservingError(f"{name} must be {size} × {size}, not {matrix.shape}")
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=1e-12 * np.abs(matrix).max()):
        raise ReservingError(f"{name} is not symmetric")
    return matrix


def positive_definite(value: Matrix, size: int, name: str) -> Array:
    matrix = symmetric(np.asarray(value, dtype=float), size, name)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ReservingError(f"{name} is not positive definite") from None
    return matrix
