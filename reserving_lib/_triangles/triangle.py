"""The triangle: cumulative amounts by line, origin and age."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._base.arrow import labels, table
from reserving_lib._base.errors import ReservingError, some, unknown
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Vector, checked
from reserving_lib._base.types import Array, Mask, at_age, last_true, previous
from reserving_lib._display.notebook import triangle_html
from reserving_lib._triangles import peer
from reserving_lib._triangles.calendar import Calendar
from reserving_lib._triangles.labels import short_grain
from reserving_lib._triangles.provenance import Provenance, Remark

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


@with_shared_help
@dataclass(frozen=True, eq=False, repr=False)
class Triangle:
    """Cumulative amounts by line, origin and age.

    Build one with `from_cumulative`, `from_incremental` or `read_triangle`. It cannot be changed.

    Parameters
    ----------
    cumulative : array_like
        The amounts, of shape (lines, origins, ages). NaN means "not observed", and zero is zero.
    lines : sequence of str
        The names of the lines of business.
    origins : sequence of str
        The names of the origins, which are consecutive periods, oldest first.
    calendar : Calendar
        The lengths of the origin and development periods.
    monthly_pattern : mapping of str to array_like, optional
        By line, what an accident month pays in that month and in each later one, in any unit. It
        times the newest origin's payments, and carries factors and patterns to the months between
        the triangle's ages. A close takes it from the payments.

    Examples
    --------
    %(example_paid)s
    >>> paid.cumulative.shape
    (1, 4, 4)
    >>> paid.ages
    (12, 24, 36, 48)
    """

    cumulative: Array
    lines: tuple[str, ...]
    origins: tuple[str, ...]
    calendar: Calendar
    monthly_pattern: Mapping[str, Vector] | None = field(default=None, kw_only=True)
    _provenance: Provenance = field(default_factory=Provenance, kw_only=True)

    def __post_init__(self) -> None:
        values = _as_array(self.cumulative)
        values.flags.writeable = False
        object.__setattr__(self, "cumulative", values)
        object.__setattr__(self, "lines", _names(self.lines, values.shape[0], "line"))
        object.__setattr__(self, "origins", _names(self.origins, values.shape[1], "origin"))
        if (infinite := np.isinf(values)).any():
            raise ReservingError(f"infinite amount at {_places(self, infinite)}")
        if np.isnan(values).all():
            raise ReservingError("the triangle has no observed cell")
        if self.monthly_pattern is not None:
            patterns = checked(self.monthly_pattern, Mapping[str, Vector], "monthly_pattern")
            for line in patterns.keys() - set(self.lines):
                raise ReservingError(f"monthly_pattern: {unknown('line', line, self.lines)}")
            object.__setattr__(self, "monthly_pattern", patterns)

    @classmethod
    @with_shared_help
    def from_cumulative(
        cls,
        values: ArrayLike,
        *,
        lines: Iterable[object] | None = None,
        origins: Iterable[object] | None = None,
        calendar: Calendar | None = None,
    ) -> Triangle:
        """A triangle from cumulative amounts.

        Parameters
        ----------
        values : array_like
            Of shape (lines, origins, ages), or (origins, ages) for one line. Write NaN or None
            where nothing is observed, as in the future.
        %(triangle_labels)s

        Returns
        -------
        Triangle

        Examples
        --------
        >>> import reserving_lib as rl
        >>> rl.Triangle.from_cumulative([[100, 150], [110, None]], lines=["motor"])
        <Triangle of 1 × 2 origins × 2 ages: motor>
        """
        triangle = cls(values, lines, origins, calendar or Calendar())  # type: ignore[arg-type]
        grain = short_grain(triangle.origins)
        if grain is None or grain == triangle.calendar.grain:
            return triangle
        if calendar:
            raise ReservingError(
                f"the origins {some(triangle.origins, 3)} are a {grain} apart, but the calendar's "
                f"grain is {calendar.grain!r}; give Calendar(grain={grain!r})"
            )
        return replace(triangle, calendar=Calendar(grain=grain))

    @classmethod
    @with_shared_help
    def from_incremental(
        cls,
        values: ArrayLike,
        *,
        lines: Iterable[object] | None = None,
        origins: Iterable[object] | None = None,
        calendar: Calendar | None = None,
    ) -> Triangle:
        """A triangle from the amounts of each development period.

        Parameters
        ----------
        values : array_like
            Of shape (lines, origins, ages), or (origins, ages) for one line. Write NaN or None in
            the future, and 0 where nothing was paid. A gap before a later amount is refused.
        %(triangle_labels)s

        Returns
        -------
        Triangle

        Examples
        --------
        >>> import reserving_lib as rl
        >>> rl.Triangle.from_incremental([[100, 50], [110, None]]).cumulative.tolist()
        [[[100.0, 150.0], [110.0, nan]]]
        """
        increments = cls.from_cumulative(values, lines=lines, origins=origins, calendar=calendar)
        known = ~np.isnan(increments.cumulative)
        up_to_latest = np.logical_or.accumulate(known[..., ::-1], axis=2)[..., ::-1]
        holes = ~known & up_to_latest
        if holes.any():
            raise ReservingError(
                f"no increment at {_places(increments, holes)}, so the later cumulative amounts "
                "are unknown. Write 0 where nothing was paid, or give cumulative amounts."
            )
        return cls(
            increments.cumulative.cumsum(axis=2),
            increments.lines,
            increments.origins,
            increments.calendar,
        )

    @classmethod
    def from_chainladder(cls, triangle: Any, column: str | None = None) -> Triangle:
        """A triangle from one column of a Triangle of the package `chainladder`.

        That package stores zero as missing. Here the missing cells before an origin's first
        amount become zero, unless whole diagonals are missing. Later ones stay unobserved.

        Parameters
        ----------
        triangle : chainladder.Triangle
            With evenly spaced origins and ages, and without an ultimate or a tail. Each row of its
            index becomes a line.
        column : str, optional
            The column to take. It is needed if there are several.

        Returns
        -------
        Triangle

        Examples
        --------
        The package `chainladder` is installed separately.

        >>> import chainladder
        >>> import reserving_lib as rl
        >>> raa = rl.Triangle.from_chainladder(chainladder.load_sample("raa"))
        >>> raa.origins[0], raa.cumulative.shape
        ('1981', (1, 10, 10))
        """
        values, lines, origins, calendar = peer.from_chainladder(triangle, column)
        return cls.from_cumulative(values, lines=lines, origins=origins, calendar=calendar)

    @with_shared_help
    def to_chainladder(self) -> Any:
        """The same amounts as a Triangle of the package `chainladder`.

        That package is installed separately, and needs origins that are dated, such as 2021.

        Returns
        -------
        chainladder.Triangle
            With the index `line` and the column `amount`.

        Examples
        --------
        %(example_paid)s
        >>> paid.to_chainladder().shape
        (1, 1, 4, 4)
        """
        theirs = peer.to_chainladder(self)
        back = self.from_chainladder(theirs).select(self.lines)
        if back.ages != self.ages or back.cumulative.shape != self.cumulative.shape:
            raise ReservingError(
                f"chainladder reads the ages {some(self.ages, 3)} as {some(back.ages, 3)}, so it "
                "cannot hold this calendar"
            )
        return theirs

    @property
    def incremental(self) -> Array:
        """The amounts of each period; NaN where either end of the period is not observed."""
        return self.cumulative - previous(self.cumulative)

    @property
    def ages(self) -> tuple[int, ...]:
        """The age of each column, in months since the start of the origin."""
        step = self.calendar.development_months
        first = self.calendar.first_age or step
        return tuple(range(first, first + step * self.cumulative.shape[2], step))

    def select(self, lines: Sequence[str]) -> Triangle:
        """The triangle of some of the lines.

        Parameters
        ----------
        lines : sequence of str
            Their names, in the order that is wanted.

        Returns
        -------
        Triangle

        Examples
        --------
        >>> import reserving_lib as rl
        >>> both = rl.Triangle.from_cumulative([[[100]], [[70]]], lines=["motor", "home"])
        >>> both.select(["home"]).cumulative.tolist()
        [[[70.0]]]
        """
        position = {line: n for n, line in enumerate(self.lines)}
        wanted = (lines,) if isinstance(lines, str) else tuple(lines)
        for line in wanted:
            if line not in position:
                raise unknown("line", line, self.lines)
        rows = [position[line] for line in wanted]
        patterns = self.monthly_pattern
        if patterns:
            patterns = {line: patterns[line] for line in wanted if line in patterns}
        known = self._provenance
        if known.unrecorded is not None:
            known = replace(known, unrecorded=known.unrecorded[rows])
        return replace(
            self,
            cumulative=self.cumulative[rows],
            lines=wanted,
            monthly_pattern=patterns,
            _provenance=known,
        )

    @with_shared_help
    def within(self, other: Triangle) -> Triangle:
        """These amounts, cut or padded to the origins and ages of another triangle.

        Parameters
        ----------
        other : Triangle
            Gives the shape, and has as many lines. Origins are matched by name, and ages by
            position.

        Returns
        -------
        Triangle
            With NaN in the cells that this triangle lacks.

        Examples
        --------
        %(example_paid)s
        >>> earlier = rl.Triangle.from_cumulative([[1, 1], [1, None]], origins=[2021, 2022])
        >>> paid.within(earlier).cumulative.tolist()
        [[[1000.0, 1500.0], [1100.0, 1680.0]]]
        """
        values = np.full(other.cumulative.shape, np.nan)
        ages = len(other.ages)
        position = {origin: n for n, origin in enumerate(self.origins)}
        for n, origin in enumerate(other.origins):
            if origin in position:
                row = self.cumulative[:, position[origin], :ages]
                values[:, n, : row.shape[1]] = row
        moved = replace(self, cumulative=values, origins=other.origins)
        moved = with_provenance(moved, due={}, volumes={}, claims={})
        return with_provenance(moved, unlinked_diagonal=self._unlinked_among(other.origins))

    def _unlinked_among(self, origins: Sequence[str]) -> int | None:
        """Diagonals count from the first origin, so they move when that does."""
        shared = next((origin for origin in origins if origin in self.origins), None)
        if self._provenance.unlinked_diagonal is None or shared is None:
            return None
        shift = origins.index(shared) - self.origins.index(shared)
        per_origin = self.calendar.origin_months // self.calendar.development_months
        return self._provenance.unlinked_diagonal + shift * per_origin

    @staticmethod
    def check_size(lines: int, origins: int, ages: int) -> None:
        """Refuses a shape beyond the limits, before any memory is taken for it.

        Parameters
        ----------
        lines : int
            The number of lines, at most 100,000.
        origins, ages : int
            The numbers of origins and of ages, each at most 1,200.

        Raises
        ------
        ReservingError
            If one is too large, or lines × origins × max(origins, ages) is above 50 million.

        Examples
        --------
        >>> import reserving_lib as rl
        >>> try:
        ...     rl.Triangle.check_size(1, 2000, 10)
        ... except rl.ReservingError as error:
        ...     print(error)
        the triangle has 2,000 origins; the limit is 1,200
        """
        check_size(lines, origins, ages)

    @with_shared_help
    def to_arrow(self) -> pa.Table:
        """The triangle as a long table, with one row for each observed cell.

        Returns
        -------
        pyarrow.Table
            With the columns line, origin, age, incremental and cumulative.

        Examples
        --------
        %(example_paid)s
        >>> paid.to_arrow().to_pylist()[1]
        {'line': 'motor', 'origin': '2021', 'age': 24, 'incremental': 500.0, 'cumulative': 1500.0}
        """
        where = np.nonzero(~np.isnan(self.cumulative))
        line, origin, age = where
        return table(
            line=labels(self.lines, line),
            origin=labels(self.origins, origin),
            age=np.array(self.ages)[age],
            incremental=self.incremental[where],
            cumulative=self.cumulative[where],
        )

    @with_shared_help
    def plot(self) -> Figure:
        """Draws each origin's cumulative amounts by age, for the first four lines.

        It needs Matplotlib, which the extra `plot` installs.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        %(example_paid)s
        >>> figure = paid.plot()
        >>> figure.axes[0].get_title()
        'motor'
        """
        from reserving_lib._display.plots import development

        return development(self.cumulative, self.lines, self.origins, self.ages)

    def _repr_html_(self) -> str:
        return triangle_html(self.cumulative, self.lines, self.origins, self.ages, repr(self))

    def __repr__(self) -> str:
        lines, origins, ages = self.cumulative.shape
        return f"<Triangle of {lines} × {origins} origins × {ages} ages: {some(self.lines)}>"


def provenance(triangle: Triangle) -> Provenance:
    """A function, so that users do not find it on a triangle."""
    return triangle._provenance  # noqa: SLF001


def with_provenance(triangle: Triangle, **changes: Any) -> Triangle:
    """The same amounts, which are shared and not checked again."""
    changed = copy(triangle)
    object.__setattr__(changed, "_provenance", replace(provenance(triangle), **changes))
    return changed


def with_remarks(triangle: Triangle, *remarks: Remark) -> Triangle:
    return with_provenance(triangle, remarks=(*provenance(triangle).remarks, *remarks))


def latest_amounts(triangle: Triangle) -> Array:
    """By (line, origin): the last amount that is observed, or 0 if there is none."""
    return np.nan_to_num(at_age(triangle.cumulative, last_true(~np.isnan(triangle.cumulative))))


def _places(triangle: Triangle, cells: Mask) -> str:
    lines, origins, ages = triangle.lines, triangle.origins, triangle.ages
    places = (
        f"line {lines[line]!r}, origin {origins[origin]} at {ages[age]} months"
        for line, origin, age in np.argwhere(cells)
    )
    return some(places, joint="; ")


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
    if array.ndim == 2:
        array = array[None]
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
