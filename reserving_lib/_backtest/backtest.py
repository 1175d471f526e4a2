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
from reserving_lib._base.options import Count, checked
from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.choice import Basis
from reserving_lib._development.counts import Counts, matched_counts
from reserving_lib._development.exposure import Exposure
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


@dataclass(frozen=True, eq=False)
class Backtest:
    """Predictions beside their outcomes, as Arrow tables. All shares are fractions.

    outcomes: a row for each view, line and cut. `actual` is what the reserve turned out to be: the
        later payments, or in the view "cdr" a year's payments plus the reserve then.
        `percentile` and `crps` score it on the method's own distribution. The CRPS is an amount:
        the absolute error if the method claims certainty, and lower for a better forecast.
    summary: the median absolute `reserve_error`; and of the `scored` cases, which have a
        percentile, the shares inside the central 50 % and 90 % intervals and above the 99.5 %
        quantile, and the Kolmogorov-Smirnov distance from the uniform distribution; and the median
        of `crps` over `actual`, where that is positive.
    """

    outcomes: pa.Table
    summary: pa.Table

    # The cuts, in years, that a history is tried at unless others are given.
    YEARS_BACK: ClassVar[range] = range(1, MOST_YEARS + 1)

    @classmethod
    def from_outcomes(cls, outcomes: pa.Table) -> Backtest:
        """Scores these outcomes, which may come from several books and have further columns."""
        rows = outcomes.to_pylist()
        if all(row["reserve"] is None for row in rows):
            raise ReservingError(f"nothing can be back-tested: {rows[0]['note']}")
        groups = defaultdict(list)
        for row in rows:
            groups[tuple(row[key] for key in _KEYS)].append(row)
        summary = [dict(zip(_KEYS, k, strict=True)) | _summary(each) for k, each in groups.items()]
        return cls(outcomes, from_rows(summary, **_SUMMARY))

    def plot(self) -> Figure:
        """A Matplotlib figure of the lines' PP plots."""
        from reserving_lib._display.plots import percentiles

        return percentiles(self.outcomes)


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
) -> Backtest:
    """Cuts the triangle back, refits the method, and scores it on the diagonals that were cut.

    method: its name; or several bookings by name, which then hold their own options.
    years_back: the cuts. By default a completed triangle is cut to the triangle, and any other by
        each of the last five years that leaves four.

    The other arguments are those of `book`. Incurred amounts and counts are cut back with the paid
    amounts, and `berquist_sherman` restates each cut to its own latest diagonal.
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
    incurred = incurred and matching(paid, incurred, "a back-test")
    if counts is not None:
        counts = checked(counts, Counts, "counts")
        counts = matched_counts(paid, counts, "a back-test", closed=False)
    history = Diagonals(paid, exposure, incurred, counts)
    return Backtest.from_outcomes(backtest_outcomes(history, method, years_back))


def backtest_outcomes(
    history: History, bookings: Mapping[str, Booking], years_back: Sequence[int] | None = None
) -> pa.Table:
    """The table `Backtest.outcomes`, for a book whose past is more than its triangle's diagonals.

    history: has `paid(years_back)`, the triangle as it was known then, and
        `fit(booking, years_back, shape)`, the result on that data within the triangle `shape`.
    """
    cuts = checked(years_back, Sequence[Count] | None, "years_back")
    rows = [
        row | {"method": name, "years_back": years}
        for name, booking in checked(bookings, Mapping[str, Booking], "bookings").items()
        for years in sorted(set(cuts or default_years(history.paid(0))))
        for row in outcomes(history, booking, years)
    ]
    return from_rows(rows, **_OUTCOMES)


def _summary(rows: Sequence[Row]) -> Row:
    errors, found = (
        np.sort([row[name] for row in rows if row.get(name) is not None])
        for name in ("reserve_error", "percentile")
    )
    summary: Row = {"cases": len(rows), "scored": len(found)}
    if len(errors):
        summary["median_error"] = np.median(np.abs(errors))
    relative_crps = [
        row["crps"] / row["actual"]
        for row in rows
        if row.get("crps") is not None and row.get("reserve_error") is not None
    ]
    if relative_crps:
        summary["median_crps"] = np.median(relative_crps)
    if len(found):
        steps = np.linspace(0, 1, len(found) + 1)
        summary |= {
            "inside_50": (np.abs(found - 0.5) <= 0.25).mean(),
            "inside_90": (np.abs(found - 0.5) <= 0.45).mean(),
            "above_99_5": (found > 0.995).mean(),
            "ks": max((steps[1:] - found).max(), (found - steps[:-1]).max()),
        }
    return summary
