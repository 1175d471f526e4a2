"""The back-test of a method, and its scores."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from reserving_lib._backtest.history import MOST_YEARS, Diagonals, History, default_years
from reserving_lib._backtest.outcomes import Row, outcomes
from reserving_lib._base.arrow import from_rows
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Count, checked
from reserving_lib._base.types import Array
from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.choice import Basis
from reserving_lib._development.counts import Counts, matched_counts
from reserving_lib._development.exposure import Exposure
from reserving_lib._methods.runoff.claims import Claims
from reserving_lib._results.incurred_basis import matching
from reserving_lib._triangles.triangle import Triangle

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure

_KEYS = dict.fromkeys(("method", "view", "level"), "string")
_OUTCOMES = (
    _KEYS
    | {"line": "string", "years_back": "int64", "origins": "int64"}
    | dict.fromkeys(("latest", "reserve", "actual", "reserve_error", "se", "percentile"), "float64")
    | {"note": "string", "crps": "float64"}
)
_SUMMARY = (
    _KEYS
    | dict.fromkeys(("cases", "scored"), "int64")
    | dict.fromkeys(("median_error", "inside_50", "inside_90", "above_99_5", "ks"), "float64")
    | {"median_crps": "float64"}
)


@with_shared_help
@dataclass(frozen=True, eq=False)
class Backtest:
    """Predictions beside their outcomes, as `backtest` gives them. All shares are fractions.

    Parameters
    ----------
    outcomes : pyarrow.Table
        One row for each method, view, line and cut, and rows for the total of several lines.
        `actual` is what the reserve turned out to be: in the view "ultimate" the later payments,
        and in the view "cdr" a year's payments plus the reserve then. `percentile` and `crps` score
        it on the method's own distribution. The CRPS (continuous ranked probability score) is an
        amount, and is lower for a better forecast. It is the absolute error if the method claims
        certainty.
    summary : pyarrow.Table
        One row for each method, view and level. `median_error` is the median absolute
        `reserve_error`. `scored` counts the cases that have a percentile. Of those, `inside_50`
        and `inside_90` are the shares inside the central intervals, `above_99_5` is the share
        above that quantile, and `ks` is the Kolmogorov-Smirnov distance from the uniform
        distribution. `median_crps` is the median of `crps` over `actual`, where that is positive.

    Examples
    --------
    %(example_square)s
    >>> tested = rl.backtest(completed)
    >>> tested.summary.select(["view", "cases"]).to_pylist()
    [{'view': 'ultimate', 'cases': 1}, {'view': 'cdr', 'cases': 1}]
    """

    outcomes: pa.Table
    summary: pa.Table

    # The cuts, in years, that a history is tried at unless others are given.
    YEARS_BACK: ClassVar[range] = range(1, MOST_YEARS + 1)

    @classmethod
    @with_shared_help
    def from_outcomes(cls, outcomes: pa.Table) -> Backtest:
        """Scores a table of outcomes, such as those of several back-tests together.

        Parameters
        ----------
        outcomes : pyarrow.Table
            As `Backtest.outcomes`. It may have further columns, which are kept.

        Returns
        -------
        Backtest

        Examples
        --------
        %(example_square)s
        >>> import pyarrow as pa
        >>> tables = [rl.backtest(completed, name).outcomes for name in ("chain_ladder", "glm")]
        >>> both = rl.Backtest.from_outcomes(pa.concat_tables(tables))
        >>> both.summary["method"].unique().to_pylist()
        ['chain_ladder', 'glm']
        """
        rows = outcomes.to_pylist()
        if all(row["reserve"] is None for row in rows):
            raise ReservingError(f"nothing can be back-tested: {rows[0]['note']}")
        groups = defaultdict(list)
        for row in rows:
            groups[tuple(row[key] for key in _KEYS)].append(row)
        summary = [
            dict(zip(_KEYS, keys, strict=True)) | _summary(group) for keys, group in groups.items()
        ]
        return cls(outcomes, from_rows(summary, **_SUMMARY))

    @with_shared_help
    def plot(self) -> Figure:
        """Draws the percentiles of the lines' outcomes against those that were expected.

        A method whose intervals hold lies on the diagonal. It needs Matplotlib, which the extra
        `plot` installs.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        %(example_square)s
        >>> [panel.get_title() for panel in rl.backtest(completed).plot().axes]
        ['Ultimate', 'One year']
        """
        from reserving_lib._display.plots import percentiles

        return percentiles(self.outcomes)


@with_shared_help
def backtest(
    triangle: Triangle,
    method: str | Mapping[str, Booking] = "chain_ladder",
    *,
    options: Mapping[str, Any] | None = None,
    use_exposure: bool = False,
    basis: Basis = "paid",
    years_back: Sequence[int] | None = None,
    exposure: Exposure | None = None,
    incurred: Triangle | None = None,
    counts: Counts | None = None,
    berquist_sherman: BerquistSherman | None = None,
    claims: Claims | None = None,
) -> Backtest:
    """Cuts the triangle back, refits a method, and scores it on the diagonals that were cut.

    Incurred amounts and counts are cut back with the paid amounts, and `berquist_sherman` restates
    each cut to its own latest diagonal.

    Parameters
    ----------
    triangle : Triangle
        The paid amounts as they are known today.
    method : str or mapping of str to Booking, default "chain_ladder"
        The name of a method, as in `METHODS`. Or several bookings by name, which then hold their
        own `options`, `use_exposure`, `basis` and `berquist_sherman`.
    %(choice)s
    years_back : sequence of int, optional
        How many years to cut off, for each cut. By default a completed square is cut to its
        triangle, and a triangle by each of 1 to 5 years that leaves at least four.
    exposure : Exposure, optional
        Premiums and prior ultimates, for the methods that need them. Every cut takes them as they
        are given.
    incurred : Triangle, optional
        Payments plus case reserves, for the methods and the basis that need them.
    counts : Counts, optional
        The numbers of claims, for the methods that need them and for `berquist_sherman`.
    claims : Claims, optional
        The single claims, for `claim_runoff`. Each cut sees only the rows up to its date.

    Returns
    -------
    Backtest

    Examples
    --------
    %(example_square)s
    >>> outcome = rl.backtest(completed, "chain_ladder").outcomes.to_pylist()[0]
    >>> outcome["years_back"], round(outcome["reserve"]), round(outcome["actual"])
    (3, 1180, 1240)
    """
    if isinstance(method, str):
        given = {
            "method": method,
            "options": options or {},
            "use_exposure": use_exposure,
            "basis": basis,
            "berquist_sherman": berquist_sherman,
        }
        method = {method: checked(given, Booking, "")}
    elif options or use_exposure or basis != "paid":
        raise ReservingError("bookings leave no use for options, use_exposure or basis")
    elif berquist_sherman is not None:
        raise ReservingError("bookings hold their own berquist_sherman")
    paid = checked(triangle, Triangle, "triangle")
    if incurred is not None:
        incurred = matching(paid, incurred, "a back-test")
    if counts is not None:
        counts = checked(counts, Counts, "counts")
        counts = matched_counts(paid, counts, "a back-test", closed=False)
    history = Diagonals(paid, exposure, incurred, counts, claims)
    return Backtest.from_outcomes(backtest_outcomes(history, method, years_back))


def backtest_outcomes(
    history: History, bookings: Mapping[str, Booking], years_back: Sequence[int] | None = None
) -> pa.Table:
    """The table `Backtest.outcomes`, where the past is more than a triangle's older diagonals.

    A close uses it, since a payment that is booked late changes diagonals that were already known.

    Parameters
    ----------
    history : object
        Has two methods. `paid(years_back)` gives the paid triangle as it was known then.
        `fit(booking, years_back, shape)` gives the booking's result on what was known then, in the
        origins and ages of the triangle `shape`. Either raises `ReservingError` if it has no data.
    bookings : mapping of str to Booking
        What to test, by the name that the column `method` gives it.
    years_back : sequence of int, optional
        The cuts, as in `backtest`.

    Returns
    -------
    pyarrow.Table

    Examples
    --------
    >>> import reserving_lib as rl
    >>> class Snapshots:
    ...     rows = {1: [[100, 150], [110, None]], 0: [[100, 150], [110, 170]]}
    ...     def paid(self, years_back):
    ...         return rl.Triangle.from_cumulative(self.rows[years_back])
    ...     def fit(self, booking, years_back, shape):
    ...         return booking.apply(self.paid(years_back).within(shape))
    >>> outcome = rl.backtest_outcomes(Snapshots(), {"plain": rl.Booking()}, [1]).to_pylist()[0]
    >>> round(outcome["reserve"]), round(outcome["actual"])
    (55, 60)
    """
    cuts = checked(years_back, Sequence[Count] | None, "years_back")
    rows = [
        row | {"method": name, "years_back": years}
        for name, booking in checked(bookings, Mapping[str, Booking], "bookings").items()
        for years in sorted(set(cuts or default_years(history.paid(0))))
        for row in outcomes(history, booking, years)
    ]
    return from_rows(rows, **_OUTCOMES)


def _sorted_values(rows: Sequence[Row], column: str) -> Array:
    return np.sort([row[column] for row in rows if row.get(column) is not None])


def _summary(rows: Sequence[Row]) -> Row:
    errors = _sorted_values(rows, "reserve_error")
    percentiles = _sorted_values(rows, "percentile")
    summary: Row = {"cases": len(rows), "scored": len(percentiles)}
    if len(errors):
        summary["median_error"] = np.median(np.abs(errors))
    relative_crps = [
        row["crps"] / row["actual"]
        for row in rows
        if row.get("crps") is not None and row.get("reserve_error") is not None
    ]
    if relative_crps:
        summary["median_crps"] = np.median(relative_crps)
    if len(percentiles):
        uniform = np.linspace(0, 1, len(percentiles) + 1)
        summary |= {
            "inside_50": (np.abs(percentiles - 0.5) <= 0.25).mean(),
            "inside_90": (np.abs(percentiles - 0.5) <= 0.45).mean(),
            "above_99_5": (percentiles > 0.995).mean(),
            "ks": max((uniform[1:] - percentiles).max(), (percentiles - uniform[:-1]).max()),
        }
    return summary
