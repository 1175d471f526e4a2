"""The arithmetic of Berquist and Sherman's adjustments, on arrays of (lines, origins, ages).

Both bring each age's older cells into line with its newest cell, the age's benchmark. That is on
the latest diagonal, unless development is finer than origins: the diagonal then passes over some
ages, whose benchmarks are less than one origin period old.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, at_age, divide, last_true
from reserving_lib._development.cells import Cells
from reserving_lib._development.link_ratios import LinkRatios
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import Triangle, with_provenance

Interpolation = Literal["exponential", "linear"]

# Numbers of claims that differ by less than this share are the same.
_SAME_COUNT = 1e-9


class Restatement:
    """A history while it is restated. `notes` lists the cells and lines that could not be.

    paid, incurred, closed: as restated so far.
    lines: those to restate. The others keep their amounts and take no notes.
    """

    def __init__(
        self,
        paid: Triangle,
        incurred: Triangle | None,
        reported: Triangle,
        closed: Triangle,
        lines: Mask,
    ) -> None:
        self.notes = Notes(paid)
        self._triangle = paid
        self._lines = lines
        self._recorded_paid = paid.cumulative
        self._recorded_incurred = None if incurred is None else incurred.cumulative
        self._recorded_closed = closed.cumulative
        self._reported = reported.cumulative
        self._has_counts: Mask = ~np.isnan(self._reported + self._recorded_closed)
        self.paid: Array = self._recorded_paid
        self.incurred: Array | None = self._recorded_incurred
        self.closed: Array = self._recorded_closed
        self._check_counts()

    @property
    def _active(self) -> Mask:
        """The lines to restate that have not failed, shaped to mask cells."""
        return (self._lines & ~self.notes.failed)[:, None, None]

    def _check_counts(self) -> None:
        too_many = self._recorded_closed > self._reported * (1 + _SAME_COUNT)
        self.notes.add(
            "failed",
            "not_restated",
            "berquist_sherman cannot restate the line: the number of closed claims is negative, "
            "or above the number reported",
            cells=self._active & (too_many | (self._recorded_closed < 0)),
        )

    def _older_cells(self, known: Mask) -> Mask:
        """The known cells that are to be restated: all but the benchmarks.

        A line fails if a benchmark has no counts, since an older cell would show the old handling.
        """
        benchmarks = known & (np.arange(known.shape[1])[:, None] == _newest_origin(known))
        older = known & ~benchmarks
        self.notes.add(
            "failed",
            "not_restated",
            "berquist_sherman cannot restate the line: the numbers of claims are unknown in an "
            "age's newest cell",
            cells=self._active & benchmarks & ~self._has_counts & older.any(axis=1, keepdims=True),
        )
        return older & self._active

    def to_todays_speed(self, interpolation: Interpolation) -> None:
        """Gives every origin the benchmarks' disposal rates, and the payments that go with them."""
        paid = self._recorded_paid
        closed = self._recorded_closed
        known = ~np.isnan(paid)
        older = self._older_cells(known)
        ultimate = self._ultimate_counts(known)[..., None]
        disposal_rate = _at_benchmark(divide(closed, ultimate, np.nan), known)
        wanted = disposal_rate * ultimate
        # An origin cannot have closed claims that were not yet reported, and nothing shows what it
        # pays on more claims than it has closed so far.
        points = known & self._has_counts
        most_closed = np.max(closed, axis=2, where=points, initial=0.0, keepdims=True)
        target = np.minimum(wanted, np.minimum(self._reported, most_closed))

        counted = older & self._has_counts
        restated = counted & ~np.isnan(target)
        self._note_kept(
            counted & ~restated & (paid != 0),
            restated & (paid != 0),
            "settlement_speed",
            "no claim is reported from which to take a disposal rate",
        )
        restated &= self._active
        self.notes.add(
            "warning",
            "restatement_capped",
            "today's disposal rate would close more claims than were then reported, or than are "
            "closed by now; the payments are restated only up to that number",
            cells=restated & (wanted > target * (1 + _SAME_COUNT)),
        )
        curve = _PaymentCurve(closed, paid, points, interpolation)
        self.paid = np.where(restated, curve.at(target), paid)
        self.closed = np.where(restated, target, closed)
        self.paid = self._completed(self.paid, paid, older & ~counted, "paid")

    def _ultimate_counts(self, known: Mask) -> Array:
        """(lines, origins): by the chain ladder on reported claims; NaN where it has no factor.

        An unfinished origin gets its whole period's number, as the older origins have at its age.
        """
        reported = np.where(known, self._reported, np.nan)
        if np.isnan(reported).all():
            return np.full(known.shape[:2], np.nan)
        cells = Cells(with_provenance(replace(self._triangle, cumulative=reported), borrowed={}))
        ratios = LinkRatios(cells)
        ultimate = at_age(ratios.project(ratios.factor), cells.last_age[:, None])
        without_factor = (ratios.volume == 0) & (ratios.from_zero > 0)
        return np.where((cells.future & without_factor[:, None]).any(axis=2), np.nan, ultimate)

    def to_todays_adequacy(self, yearly_trend: Array) -> None:
        """Gives every open claim its benchmark's average case reserve, less the trend since."""
        incurred = self._recorded_incurred
        assert incurred is not None
        case = incurred - self._recorded_paid
        known = ~np.isnan(case)
        older = self._older_cells(known)
        were_open = self._open_claims(self._recorded_closed)
        todays_average = _at_benchmark(divide(case, were_open, np.nan), known)
        origins_back = _newest_origin(known) - np.arange(known.shape[1])[:, None]
        years_back = origins_back * self._triangle.calendar.origin_months / 12
        average = todays_average / (1 + yearly_trend[:, None, None]) ** years_back
        # After the adjustment for speed, other claims are open than were recorded.
        are_open = self._open_claims(self.closed)
        new_case = np.where(are_open == 0, 0.0, average * are_open)

        counted = older & self._has_counts
        without_claims = (were_open == 0) & (case != 0)
        restated = counted & ~np.isnan(new_case) & ~without_claims
        self._note_kept(
            counted & ~restated,
            restated & (are_open > 0),
            "case_adequacy",
            "no claim is open, in the cell or in its age's newest, to give an average case reserve",
        )
        restated &= self._active
        moved = np.where(restated, self.paid + new_case, incurred)
        without_paid = ~np.isnan(incurred) & ~known & self._active
        unknown = (older & ~counted) | without_paid
        self.incurred = self._completed(moved, incurred, unknown, "incurred")

    def _open_claims(self, closed: Array) -> Array:
        still_open = self._reported - closed
        return np.where(still_open <= _SAME_COUNT * self._reported, 0.0, still_open)

    def _note_kept(self, kept: Mask, restated: Mask, adjustment: str, reason: str) -> None:
        """Notes the cells that stay as recorded, and fails a line in which all do."""
        self.notes.add(
            "failed",
            "not_restated",
            f"berquist_sherman.{adjustment} cannot restate the line: {reason}",
            lines=kept.any(axis=(1, 2)) & ~restated.any(axis=(1, 2)),
        )
        message = f"berquist_sherman.{adjustment} leaves these cells as recorded: {reason}"
        self.notes.add("warning", "restatement_partial", message, cells=kept)

    def _completed(self, amounts: Array, recorded: Array, unknown: Mask, name: str) -> Array:
        """Without the `unknown` cells, and with each origin's latest amount as recorded."""
        known = ~np.isnan(recorded)
        latest_age = last_true(known)
        is_latest = np.arange(known.shape[2]) == latest_age[..., None]
        # Among restated cells, one that is not would distort both of its link ratios.
        left_out = unknown & ~is_latest
        self.notes.add(
            "warning",
            "restatement_partial",
            f"these {name} amounts are left out, since a number of claims or an amount that is "
            "needed to restate them is unknown",
            cells=left_out,
        )
        # An origin that is past the last age, or behind the diagonal, has its latest amount
        # restated too. Scaling the origin puts that back, and keeps its restated link ratios.
        scale = divide(at_age(recorded, latest_age), at_age(amounts, latest_age), 1.0)
        scale = np.where(scale > 0, scale, 1.0)
        self.notes.add(
            "info",
            "restatement_scaled",
            f"the latest {name} amount is not the newest of its age, so the origin's restated "
            "amounts are scaled to end at it",
            origins=np.abs(scale - 1) > _SAME_COUNT,
        )
        amounts = np.where(is_latest, recorded, amounts * scale[..., None])
        return np.where(self._active, np.where(left_out, np.nan, amounts), recorded)

    def note_negative_case_reserves(self) -> None:
        """Settling faster moves amounts from case reserves to payments, which may exceed them."""
        if self.incurred is not None and self._recorded_incurred is not None:
            self.notes.add(
                "warning",
                "restated_above_incurred",
                "the restated payments are above the incurred amounts",
                cells=(self.paid > self.incurred) & (self._recorded_paid < self._recorded_incurred),
            )


def _newest_origin(known: Mask) -> Index:
    """(lines, 1, ages): the origin of each age's benchmark."""
    return known.shape[1] - 1 - known[:, ::-1].argmax(axis=1, keepdims=True)


def _at_benchmark(values: Array, known: Mask) -> Array:
    return np.take_along_axis(values, _newest_origin(known), axis=1)


class _PaymentCurve:
    """Each origin's payments as a function of its closed claims, through the cells in `points`."""

    def __init__(
        self, closed: Array, paid: Array, points: Mask, interpolation: Interpolation
    ) -> None:
        self._closed = np.where(points, closed, np.nan)
        self._paid = np.where(points, paid, np.nan)
        self._exponential = interpolation == "exponential"
        ages = np.arange(points.shape[2])
        # For each cell, the column of the next point, or its own if there is none.
        ahead = np.minimum.accumulate(np.where(points, ages, len(ages))[..., ::-1], axis=2)
        ahead = np.roll(ahead[..., ::-1], -1, axis=2)
        self._next = np.where((ahead > ages) & (ahead < len(ages)), ahead, ages)
        # And that of the point before.
        behind = np.roll(np.maximum.accumulate(np.where(points, ages, -1), axis=2), 1, axis=2)
        self._before = np.where((behind < ages) & (behind >= 0), behind, ages)
        self._first = points.argmax(axis=2)

    def at(self, target: Array) -> Array:
        """What each cell would have paid with so many claims closed."""
        ages = range(target.shape[2])
        return np.stack([self._at_age(target[..., age], age) for age in ages], axis=2)

    def _at_age(self, target: Array, age: int) -> Array:
        # Closed claims can stand still or fall while payments go on, so several segments may hold
        # the target. The one nearest to the cell's own age is taken.
        ages = np.arange(self._closed.shape[2])
        slack = _SAME_COUNT * target
        reached = (ages > age) & (self._closed >= (target - slack)[..., None])
        not_passed = (ages < age) & (self._closed <= (target + slack)[..., None])
        own = self._closed[..., age]
        forward = target > own
        later_end = reached.argmax(axis=2)
        earlier_start = ages[-1] - not_passed[..., ::-1].argmax(axis=2)
        start = np.where(forward, at_age(self._before, later_end), earlier_start)
        end = np.where(forward, later_end, at_age(self._next, earlier_start))

        paid = self._between(start, end, target)
        paid = np.where(~forward & ~not_passed.any(axis=2), self._below_first(target), paid)
        # After claims reopen, no later cell may reach the target.
        stays = (np.abs(target - own) <= slack) | (forward & ~reached.any(axis=2))
        return np.where(stays, self._paid[..., age], paid)

    def _between(self, start: Index, end: Index, target: Array) -> Array:
        """On paid = a·exp(b·closed) through two points, or on the line if that cannot be."""
        closed_start = at_age(self._closed, start)
        closed_end = at_age(self._closed, end)
        paid_start = at_age(self._paid, start)
        paid_end = at_age(self._paid, end)
        share = divide(target - closed_start, closed_end - closed_start)
        linear = paid_start + share * (paid_end - paid_start)
        growth = divide(paid_end, paid_start)
        curved = self._exponential & (growth > 0)
        exponential = paid_start * np.where(curved, growth, 1.0) ** share.clip(max=1)
        return np.where(curved, exponential, linear)

    def _below_first(self, target: Array) -> Array:
        """The first segment's curve, continued back if it rises; or else the line from zero."""
        first = self._first
        second = at_age(self._next, first)
        closed = at_age(self._closed, first)
        paid = at_age(self._paid, first)
        growth = divide(at_age(self._paid, second), paid)
        rises = self._exponential & (growth > 1) & (at_age(self._closed, second) > closed)
        curve = self._between(first, np.where(rises, second, first), target)
        return np.where(rises, curve, paid * divide(target, closed))
