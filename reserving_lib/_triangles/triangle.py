"""The triangle: cumulative amounts by line, origin and age."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._base.arrow import labels, table
from reserving_lib._base.errors import ReservingError, some, unknown
from reserving_lib._base.options import Vector, checked
from reserving_lib._base.types import Array, Mask, previous
from reserving_lib._triangles.calendar import Calendar, development_months, origin_months

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure

MAX_LINES = 100_000
MAX_PERIODS = 1_200
MAX_CELLS = 50_000_000


def check_size(lines: int, origins: int, ages: int) -> None:
    """Refuses a shape beyond the stated limits, before any memory is taken for it."""
    for count, limit, name in (
        (lines, MAX_LINES, "lines"),
        (origins, MAX_PERIODS, "origins"),
        (ages, MAX_PERIODS, "ages"),
        (lines * origins * max(origins, ages), MAX_CELLS, "lines × origins × max(origins, ages)"),
    ):
        if count > limit:
            raise ReservingError(f"the triangle has {count:,} {name}; the limit is {limit:,}")


@dataclass(frozen=True)
class Borrowed:
    """Another line's development, by the column at which each step ends."""

    lender: str
    factor: Array
    variance: Array  # σ²; this and the next are NaN if the lender has no errors
    factor_variance: Array


@dataclass(frozen=True, eq=False, repr=False)
class Triangle:
    """Cumulative amounts as one read-only array of (line, origin, age), and a calendar.

    NaN is "not observed", and zero is zero. Origins are consecutive periods, oldest first.
    Build one with `from_cumulative`, `from_incremental` or `read_triangle`.

    monthly_pattern: by line name, what an accident month pays in that month and in each later one,
        in any unit. It times the newest origin's payments, and carries factors and patterns to
        the months between the triangle's ages. A close takes it from the payments.
    """

    cumulative: Array
    lines: tuple[str, ...]
    origins: tuple[str, ...]
    calendar: Calendar
    monthly_pattern: Mapping[str, Vector] | None = field(default=None, kw_only=True)
    # By (line, origin): the part of the amounts that is an estimate of payments without a record.
    _unrecorded: Array | None = field(default=None, kw_only=True)
    _borrowed: Mapping[str, Borrowed] = field(default_factory=dict, kw_only=True)
    # The diagonal whose steps start from interpolated amounts. They count only where no others do.
    _unlinked_diagonal: int | None = field(default=None, kw_only=True)
    # What a reader assumed about the file; every result repeats it in its notes.
    _remarks: tuple[tuple[Literal["info", "warning"], str], ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        values = _as_array(self.cumulative)
        values.flags.writeable = False
        object.__setattr__(self, "cumulative", values)
        object.__setattr__(self, "lines", _names(self.lines, values.shape[0], "line"))
        object.__setattr__(self, "origins", _names(self.origins, values.shape[1], "origin"))
        if (infinite := np.isinf(values)).any():
            raise ReservingError(f"infinite amount at {self._places(infinite)}")
        if np.isnan(values).all():
            raise ReservingError("the triangle has no observed cell")
        if self.monthly_pattern is not None:
            patterns = checked(self.monthly_pattern, Mapping[str, Vector], "monthly_pattern")
            for line in patterns.keys() - set(self.lines):
                raise ReservingError(f"monthly_pattern: {unknown('line', line, self.lines)}")
            object.__setattr__(self, "monthly_pattern", patterns)

    @classmethod
    def from_cumulative(
        cls,
        values: ArrayLike,
        *,
        lines: Iterable[object] | None = None,
        origins: Iterable[object] | None = None,
        calendar: Calendar | None = None,
    ) -> Triangle:
        """From an array of (lines, origins, ages), or of (origins, ages) for one line."""
        return cls(values, lines, origins, calendar or Calendar())  # type: ignore[arg-type]

    @classmethod
    def from_incremental(
        cls,
        values: ArrayLike,
        *,
        lines: Iterable[object] | None = None,
        origins: Iterable[object] | None = None,
        calendar: Calendar | None = None,
    ) -> Triangle:
        """As `from_cumulative`, from the amounts of each period."""
        steps = cls.from_cumulative(values, lines=lines, origins=origins, calendar=calendar)
        known = ~np.isnan(steps.cumulative)
        holes = ~known & np.logical_or.accumulate(known[..., ::-1], axis=2)[..., ::-1]
        if holes.any():
            raise ReservingError(
                f"no increment at {steps._places(holes)}, so the later cumulative amounts are "
                "unknown. Write 0 where nothing was paid, or give cumulative amounts."
            )
        return cls(steps.cumulative.cumsum(axis=2), steps.lines, steps.origins, steps.calendar)

    @classmethod
    def from_chainladder(cls, triangle: Any, column: str | None = None) -> Triangle:
        """From one column of a Triangle of the package `chainladder`.

        That package stores zero as missing. Here the missing cells before an origin's first
        amount become zero, unless whole diagonals are missing; later ones stay unobserved.
        """
        from reserving_lib._files.peer import from_chainladder

        return from_chainladder(triangle, column)

    def to_chainladder(self) -> Any:
        """As a Triangle of the package `chainladder`, which needs dated origins."""
        from reserving_lib._files.peer import to_chainladder

        return to_chainladder(self)

    @property
    def incremental(self) -> Array:
        """The amounts of each period; NaN where either end of the period is not observed."""
        return self.cumulative - previous(self.cumulative)

    @property
    def ages(self) -> tuple[int, ...]:
        """The age of each column, in months since the start of the origin."""
        step = development_months(self.calendar)
        first = self.calendar.first_age or step
        return tuple(range(first, first + step * self.cumulative.shape[2], step))

    def select(self, lines: Sequence[str]) -> Triangle:
        """The triangle of these lines alone, in this order."""
        position = {line: n for n, line in enumerate(self.lines)}
        wanted = (lines,) if isinstance(lines, str) else tuple(lines)
        for line in wanted:
            if line not in position:
                raise unknown("line", line, self.lines)
        rows, patterns = [position[line] for line in wanted], self.monthly_pattern
        return replace(
            self,
            cumulative=self.cumulative[rows],
            lines=wanted,
            monthly_pattern=patterns and {n: patterns[n] for n in wanted if n in patterns},
            _unrecorded=None if self._unrecorded is None else self._unrecorded[rows],
        )

    def within(self, other: Triangle) -> Triangle:
        """These amounts in the origins and ages of another triangle, with NaN where they lack."""
        values, ages = np.full(other.cumulative.shape, np.nan), len(other.ages)
        position = {origin: n for n, origin in enumerate(self.origins)}
        for n, origin in enumerate(other.origins):
            if origin in position:
                row = self.cumulative[:, position[origin], :ages]
                values[:, n, : row.shape[1]] = row
        return replace(
            self,
            cumulative=values,
            origins=other.origins,
            _unlinked_diagonal=self._unlinked_among(other.origins),
        )

    def _unlinked_among(self, origins: Sequence[str]) -> int | None:
        """Diagonals count from the first origin, so they move when that does."""
        shared = next((origin for origin in origins if origin in self.origins), None)
        if self._unlinked_diagonal is None or shared is None:
            return None
        shift = origins.index(shared) - self.origins.index(shared)
        per_origin = origin_months(self.calendar) // development_months(self.calendar)
        return self._unlinked_diagonal + shift * per_origin

    @staticmethod
    def check_size(lines: int, origins: int, ages: int) -> None:
        """Refuses a shape beyond the limits, so that no memory need be taken for it first."""
        check_size(lines, origins, ages)

    def to_arrow(self) -> pa.Table:
        """One row for each observed cell: line, origin, age, incremental, cumulative."""
        line, origin, age = where = np.nonzero(~np.isnan(self.cumulative))
        return table(
            line=labels(self.lines, line),
            origin=labels(self.origins, origin),
            age=np.array(self.ages)[age],
            incremental=self.incremental[where],
            cumulative=self.cumulative[where],
        )

    def plot(self) -> Figure:
        """A Matplotlib figure of the first lines' development curves."""
        from reserving_lib._display.plots import development

        return development(self)

    def _repr_html_(self) -> str:
        from reserving_lib._display.notebook import triangle_html

        return triangle_html(self)

    def __repr__(self) -> str:
        lines, origins, ages = self.cumulative.shape
        return f"<Triangle of {lines} × {origins} origins × {ages} ages: {some(self.lines)}>"

    def _places(self, cells: Mask) -> str:
        ages = self.ages
        return some(
            (
                f"line {self.lines[line]!r}, origin {self.origins[origin]} at {ages[age]} months"
                for line, origin, age in np.argwhere(cells)
            ),
            joint="; ",
        )


def _as_array(values: ArrayLike) -> Array:
    try:
        given = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values
        array = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ReservingError(
            f"a triangle is a rectangular array of numbers, with NaN in the future: {error}"
        ) from error
    if array.ndim not in (2, 3) or not array.size:
        raise ReservingError(
            f"a triangle has the shape (lines, origins, ages) or (origins, ages), not {array.shape}"
        )
    array = array if array.ndim == 3 else array[None]
    check_size(*array.shape)
    return array


def _names(given: Iterable[object] | None, count: int, kind: str) -> tuple[str, ...]:
    given = [given] if isinstance(given, str) else given
    names = tuple(map(str, range(count) if given is None else given))
    if len(names) != count:
        raise ReservingError(f"{len(names)} {kind} names for {count} {kind}s")
    if not all(map(str.strip, names)):
        raise ReservingError(f"a {kind} has a blank name, which is kept for totals")
    if len(set(names)) < count:
        twice = [name for name, times in Counter(names).items() if times > 1]
        raise ReservingError(f"{kind} {some(map(repr, twice))} is named more than once")
    return names
