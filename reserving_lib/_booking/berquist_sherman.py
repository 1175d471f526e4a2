"""Berquist and Sherman's (1977) restatement of a history to today's claims handling."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np

from reserving_lib._base.arrow import Table, labels, table
from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Range, check_fields, checked, per_line
from reserving_lib._base.types import Array, Mask
from reserving_lib._booking.restatement import Interpolation, Restatement
from reserving_lib._development.counts import Counts, matched_counts
from reserving_lib._development.judgement import described
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import matching
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import Triangle, provenance

Trend = Annotated[float, Range(-0.5, 1)]


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class BerquistSherman:
    """Restates the history as if claims had always been handled as they are today.

    The method is then fitted to that history. Each origin's latest amounts stay as recorded.
    Both adjustments need the numbers of reported and of closed claims. Set an adjustment to false,
    and none to true, to say that a method takes the recorded history.

    Parameters
    ----------
    case_adequacy : bool, optional
        Whether to give every past open claim the newest average case reserve of its age, taken
        back by `severity_trend`. It changes the incurred amounts.
    severity_trend : float or mapping of str to float, optional
        The yearly growth in the cost of a claim, for all lines or by line; 0.05 is 5 %.
        `case_adequacy` needs it, and takes any further growth of case reserves as strengthening.
    settlement_speed : bool, optional
        Whether to give every origin the newest disposal rates, and what it had paid with so many
        claims closed. A disposal rate is the closed claims over the chain ladder's ultimate number.
        It changes the paid amounts. With both adjustments, case reserves are put on the claims that
        are then open.
    interpolation : {"exponential", "linear"}, optional
        How `settlement_speed` reads payments off between two numbers of closed claims. The default
        is "exponential". It is linear where an amount is zero or changes sign.
    %(lines)s
    %(comment)s

    References
    ----------
    Berquist and Sherman (1977), "Loss reserve adequacy testing: a comprehensive, systematic
    approach".

    Examples
    --------
    The newer origin has closed more of its claims by 12 months, so the chain ladder's factor of 2
    overstates what it has left to pay:

    >>> import reserving_lib as rl
    >>> triangle = rl.Triangle.from_cumulative
    >>> paid = triangle([[500, 1000], [800, None]])
    >>> counts = rl.Counts(
    ...     reported=triangle([[100, 100], [100, None]]), closed=triangle([[50, 100], [80, None]])
    ... )
    >>> faster = rl.BerquistSherman(settlement_speed=True, interpolation="linear")
    >>> rl.book(paid, counts=counts, berquist_sherman=faster).total()["reserve"].to_pylist()
    [200.0]
    """

    case_adequacy: bool | None = None
    severity_trend: Trend | Mapping[str, Trend] | None = None
    settlement_speed: bool | None = None
    interpolation: Interpolation | None = None
    lines: Sequence[str] | None = None
    comment: str | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.case_adequacy is None and self.settlement_speed is None:
            raise ReservingError("set case_adequacy, settlement_speed or both to true")
        if self.case_adequacy and self.severity_trend is None:
            raise ReservingError(
                "case_adequacy needs severity_trend, the yearly growth in the cost of a claim, "
                "such as 0.05"
            )
        if self.severity_trend is not None and not self.case_adequacy:
            raise ReservingError("severity_trend goes with case_adequacy = true")
        if self.interpolation is not None and not self.settlement_speed:
            raise ReservingError("interpolation goes with settlement_speed = true")
        if self.lines is not None and not self.lines:
            raise ReservingError("lines is empty")

    def restate(self, paid: Triangle, counts: Counts, incurred: Triangle | None = None) -> Restated:
        """The triangles that a method would be fitted to.

        Parameters
        ----------
        paid : Triangle
            The payments as recorded.
        counts : Counts
            The numbers of reported and of closed claims.
        incurred : Triangle, optional
            Payments plus case reserves as recorded. `case_adequacy` needs them.

        Returns
        -------
        Restated
            It has `paid`, `incurred` and `counts`, and the table `notes`. A line that cannot be
            restated is NaN in the restated triangles.

        Examples
        --------
        >>> import reserving_lib as rl
        >>> triangle = rl.Triangle.from_cumulative
        >>> paid = triangle([[500, 1000], [800, None]])
        >>> reported = triangle([[100, 100], [100, None]])
        >>> counts = rl.Counts(reported, closed=triangle([[50, 100], [80, None]]))
        >>> faster = rl.BerquistSherman(settlement_speed=True, interpolation="linear")
        >>> faster.restate(paid, counts).paid.cumulative.tolist()
        [[[800.0, 1000.0], [800.0, nan]]]
        """
        paid = checked(paid, Triangle, "paid")
        counts = checked(counts, Counts | None, "counts")
        incurred = checked(incurred, Triangle | None, "incurred")
        found, notes = restated_history(self, paid, counts, incurred, lines_named(self, paid))

        def blanked(triangle: Triangle) -> Triangle:
            values = np.where(notes.failed[:, None, None], np.nan, triangle.cumulative)
            return replace(triangle, cumulative=values)

        closed = found.counts.closed
        return Restated(
            blanked(found.paid),
            found.incurred and blanked(found.incurred),
            Counts(found.counts.reported, closed and blanked(closed)),
            notes,
        )


@dataclass(frozen=True, eq=False)
class Restated:
    """A history as `BerquistSherman` restates it.

    paid, incurred: the amounts. `incurred` is None unless it was given.
    counts: the reported claims as recorded, and the closed ones as restated.
    """

    paid: Triangle
    incurred: Triangle | None
    counts: Counts
    _notes: Notes = field(repr=False)

    @property
    def notes(self) -> Table:
        """What was done, and the cells and lines that could not be restated."""
        return self._notes.table()


def lines_named(adjustments: BerquistSherman, triangle: Triangle) -> Mask:
    for line in adjustments.lines or ():
        if line not in triangle.lines:
            raise ReservingError(f"berquist_sherman: {unknown('line', line, triangle.lines)}")
    return np.isin(triangle.lines, adjustments.lines or triangle.lines)


def _trends(adjustments: BerquistSherman, triangle: Triangle, lines: Mask) -> Array:
    name = "berquist_sherman.severity_trend"
    trends = per_line(adjustments.severity_trend, triangle.lines, name)
    for line, trend, chosen in zip(triangle.lines, trends, lines, strict=True):
        if chosen and trend is None:
            raise ReservingError(f"{name} has no value for line {line!r}")
    return np.array([trend or 0.0 for trend in trends])


def restated_history(
    adjustments: BerquistSherman,
    paid: Triangle,
    counts: Counts | None,
    incurred: Triangle | None,
    lines: Mask,
) -> tuple[Restated, Notes]:
    """A line that fails keeps amounts, so that a method can still be fitted to the others."""
    counts = matched_counts(paid, counts, "berquist_sherman", closed=True)
    assert counts.closed is not None
    if incurred or adjustments.case_adequacy:
        incurred = matching(paid, incurred, "berquist_sherman.case_adequacy")
    history = Restatement(paid, incurred, counts.reported, counts.closed, lines)
    if adjustments.settlement_speed:
        if provenance(paid).unrecorded is not None:
            raise ReservingError(
                "berquist_sherman.settlement_speed needs all that each origin has paid and "
                "closed, so it does not go with history_starts"
            )
        history.to_todays_speed(adjustments.interpolation or "exponential")
    if adjustments.case_adequacy:
        history.to_todays_adequacy(_trends(adjustments, paid, lines))
    history.note_negative_case_reserves()
    notes = history.notes
    if notes.failed.all():
        raise ReservingError(f"line {paid.lines[0]!r}: {notes.reasons('failed')[0]}")
    message = (
        f"the history is restated by Berquist and Sherman's method ({described(adjustments)}); "
        "the latest amounts stay as recorded"
    )
    notes.add("info", "berquist_sherman", message, lines=lines)
    if incurred and history.incurred is not None:
        incurred = replace(incurred, cumulative=history.incurred)
    restated = Restated(
        replace(paid, cumulative=history.paid),
        incurred,
        Counts(counts.reported, replace(counts.closed, cumulative=history.closed)),
        notes,
    )

    return restated, notes


def on_recorded(
    fit: Fit, restated: Restated, notes: Notes, paid: Triangle, incurred: Triangle | None
) -> Fit:
    """A fit of the restated history, as one that shows the recorded triangles.

    Both histories have the same latest amounts, so the payments and the errors carry over.
    """
    cells = copy(fit.cells)
    cells.triangle = replace(fit.cells.triangle, cumulative=paid.cumulative)
    # The restatement's notes come first, since a line's first reason to fail is the cause.
    cells.notes = Notes(cells.triangle, cells.ages)
    cells.notes.adopt(notes)
    for note in notes.items:
        if note.code == "berquist_sherman":
            cells.notes.add(
                "warning",
                "restated_errors",
                "the errors take the restated history as observed, and count no error in the "
                "restatement, so they may be well too small",
                lines=note.lines,
            )
    cells.notes.adopt(fit.cells.notes)
    return replace(
        fit,
        cells=cells,
        projected=np.nan_to_num(fit.payments),
        as_reserved=True,
        model=fit.model or fit,
        incurred=fit.incurred and incurred,
        tables={
            **fit.tables,
            "restated": lambda: _beside_recorded(restated, notes.failed, paid, incurred),
        },
    )


def _beside_recorded(
    restated: Restated, failed: Mask, paid: Triangle, incurred: Triangle | None
) -> Table:
    """One row for each recorded cell of the lines that did not fail."""
    shown = ~np.isnan(paid.cumulative) & ~failed[:, None, None]
    line, origin, age = np.nonzero(shown)
    triangles = {
        "paid": paid,
        "restated_paid": restated.paid,
        "incurred": restated.incurred and incurred,
        "restated_incurred": restated.incurred,
        "restated_closed": restated.counts.closed,
    }
    return table(
        line=labels(paid.lines, line),
        origin=labels(paid.origins, origin),
        age=np.array(paid.ages)[age],
        **{name: each.cumulative[shown] for name, each in triangles.items() if each},
    )
