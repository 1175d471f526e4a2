"""A triangle as every method sees it: which cells are past, which are future, and when."""

from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import (
    Array,
    Index,
    Mask,
    at_age,
    divide,
    last_true,
    previous,
    sum_from,
)
from reserving_lib._development.early_ages import stand_ins
from reserving_lib._development.inflation import Inflation, index_start, log_prices
from reserving_lib._development.uneven import Uneven, uneven_origins
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.provenance import JudgedSteps
from reserving_lib._triangles.timeline import first_month
from reserving_lib._triangles.triangle import (
    Triangle,
    latest_amounts,
    provenance,
)

MAX_JOINED = 4_000
# A line is one of recoveries if its negative amounts outweigh its positive ones so many times.
_MOSTLY_NEGATIVE = 10


class Cells:
    """Settles a triangle's irregular shapes once, for all methods.

    values:     cumulative amounts in today's money, with 0 where `observed` is false
    present:    (lines, origins) the origins that a line has
    latest_age: (lines, origins) the column of each origin's newest observation
    last_age:   (lines,) a line's last observed column
    final_age:  (lines,) the column after which nothing develops: the last, or the tail's end
    future:     the cells to predict
    in_tail:    (lines, ages) the steps that a tail or a borrowed pattern gives, and not the data
    sign:       (lines,) −1 in a line of recoveries, whose `values` are its mirror image
    early:      (lines, ages) the columns whose `values` are stand-ins; see `early_ages`
    growth:     (lines,) the factor by which accidents grow over one origin, if a method estimates
                it. It shapes an unfinished origin whose accident months are not known.
    judged:     by the option that sets any by hand, the (lines, ages) factors without and with it
    has_pattern: whether the user gave the whole pattern, so that the data need not show its end

    `stand_in` names the lines that may have stand-ins: those that a method develops by multiplying.
    """

    def __init__(
        self,
        triangle: Triangle,
        inflation: Inflation | None = None,
        tail_periods: Index | int = 0,
        stand_in: Mask | bool = False,
    ) -> None:
        self.triangle = triangle
        cumulative = triangle.cumulative
        step = triangle.calendar.development_months
        if added := int(np.max(tail_periods)):
            cumulative = np.pad(cumulative, ((0, 0), (0, 0), (0, added)), constant_values=np.nan)
        lines, origins, ages = cumulative.shape
        self.shape = lines, origins, ages
        self.ages = tuple(range(triangle.ages[0], triangle.ages[0] + step * ages, step))
        self.notes = Notes(triangle, self.ages)
        self.per_year = 12 // step
        self.origins_per_year = 12 // triangle.calendar.origin_months
        self.observed: Mask = ~np.isnan(cumulative)
        self.values: Array = np.where(self.observed, cumulative, 0.0)
        self._columns = np.arange(ages)
        self._locate()
        self.final_age: Index = self.last_age + tail_periods
        self.borrowing: Mask = np.zeros(lines, dtype=bool)
        if borrowed := provenance(triangle).borrowed:
            self.borrowing = np.isin(triangle.lines, list(borrowed))
        # A line that borrows its pattern takes none of its steps from its own data.
        last_own_age = np.where(self.borrowing, 0, self.last_age)
        past_own_data = self._columns > last_own_age[:, None]
        self.in_tail: Mask = past_own_data & (self._columns <= self.final_age[:, None])
        final_column = np.where(self.present, self.final_age[:, None], -1)
        after_latest = self._columns > self.latest_age[..., None]
        self.future: Mask = after_latest & (self._columns <= final_column[..., None])
        self.open: Mask = self.present & (self.latest_age < self.final_age[:, None])
        self.empty: Mask = ~self.values.any(axis=(1, 2))
        self._note_shape()
        self.sign: Array = self._mirror()
        self.prices: Array | None = None if inflation is None else self._deflate(inflation)
        self.has_pattern = False
        self.judged: dict[str, JudgedSteps] = {}
        self.growth: Array = np.ones(lines)
        self.early: Mask = np.zeros((lines, ages), dtype=bool)
        self._real_less_stand_in: Array | None = None
        if np.any(stand_in):
            self._stand_in(np.broadcast_to(stand_in, lines))
        self.latest: Array = at_age(self.values, self.latest_age)

    def _locate(self) -> None:
        """Finds each line's newest diagonal, and fills the origins that are missing before it."""
        calendar = self.triangle.calendar
        columns_per_origin = calendar.origin_months // calendar.development_months
        start = np.arange(self.shape[1]) * columns_per_origin
        present = self.observed.any(axis=2)
        latest_age = np.where(present, last_true(self.observed), 0)
        self.last_age: Index = latest_age.max(axis=1)
        self.diagonal: Index = np.where(present, start + latest_age, 0).max(axis=1)
        # The column in which each origin meets its line's newest diagonal.
        self._due_age: Index = self.diagonal[:, None] - start
        line_has_begun = np.logical_or.accumulate(present, axis=1)
        self._missing = ~present & line_has_begun & (self._due_age >= 0)
        if self._missing.any():
            due = np.minimum(self._due_age, self.last_age[:, None])
            latest_age = np.where(self._missing, due, latest_age)
            self.observed |= self._missing[..., None] & (self._columns <= due[..., None])
        self.present: Mask = present | self._missing
        self.latest_age: Index = latest_age

    def _mirror(self) -> Array:
        """Turns the lines of recoveries over, and gives each line's sign."""
        sign = np.ones(self.shape[0])
        if self.values.min() < 0:
            positive = self.values.clip(min=0).sum(axis=(1, 2))
            negative = self.values.clip(max=0).sum(axis=(1, 2))
            mirrored = -negative > _MOSTLY_NEGATIVE * positive
            sign[mirrored] = -1.0
            # A plain minus sign would turn 0 into −0.
            self.values[mirrored] = 0.0 - self.values[mirrored]
            message = "the amounts are negative, so the line is fitted as its mirror image"
            self.notes.add("info", "mirrored", message, lines=mirrored)
        return sign

    def _stand_in(self, lines: Mask) -> None:
        if (found := stand_ins(self, lines)) is None:
            return
        self.early = found.ages
        self._real_less_stand_in = found.expected - found.amounts
        self.values = np.where(found.ages[:, None] & self.observed, found.amounts, self.values)
        self.notes.add(
            "warning",
            "too_young",
            "the older origins had paid little or nothing at this age, so it has no sound factor; "
            "the origin is reserved at what they went on to pay, scaled by the trend in volume",
            origins=self.open & at_age(found.ages[:, None], self.latest_age),
        )

    def _deflate(self, inflation: Inflation) -> Array:
        """Turns `values` into the money of the last period, and gives each cell's price level.

        Wüthrich and Merz's lecture notes, (1.2).
        """
        step = 12 // self.per_year
        start = first_month(self.triangle, "an inflation index") if inflation.index else 0
        today = (start + self.ages[0] + (self.diagonal - 0.5) * step)[:, None, None]
        months = today + self.periods * float(step)
        prices = np.exp(log_prices(inflation, months) - log_prices(inflation, today))
        self.notes.add(
            "warning",
            "index_extended",
            "the inflation index starts later than the payments; its rate is used before",
            lines=(self.observed & (months < index_start(inflation) - 12)).any(axis=(1, 2)),
        )
        # What was paid during a hole in the history is priced as if paid at its end.
        known = np.maximum.accumulate(np.where(self.observed, self._columns, 0), axis=2)
        carried = np.take_along_axis(self.values, known, axis=2)
        deflated_increments = (carried - previous(carried)) / prices
        self.values = deflated_increments.cumsum(axis=2) * self.observed
        return prices

    def _note_shape(self) -> None:
        add = self.notes.add
        for severity, remark in provenance(self.triangle).remarks:
            add(severity, "file", remark)
        add("failed", "no_data", "the line has no observed cell", lines=~self.present.any(axis=1))
        add("warning", "all_zero", "every amount is zero", lines=self.empty)
        add("warning", "missing_origin", "no data; taken as no claims", origins=self._missing)
        add(
            "warning",
            "behind_diagonal",
            "the latest amount is older than the newest diagonal; it is projected from its own "
            "age, as if valued today",
            origins=self.present
            & (self.latest_age < np.minimum(self._due_age, self.last_age[:, None])),
        )
        if (self.observed.sum(axis=2) <= self.latest_age)[self.present].any():
            holes = ~self.observed & (self._columns < self.latest_age[..., None])
            if provenance(self.triangle).unrecorded is not None:
                # The cells before a history's start have a remark of their own.
                holes &= np.logical_or.accumulate(self.observed, axis=2)
            add(
                "warning",
                "unobserved_cells",
                "not observed; the link ratios and increments that need them are left out",
                cells=holes,
            )
        add(
            "warning",
            "short_history",
            "the line's history ends before the other lines'; nothing is projected past its end",
            ages=(self._columns == self.last_age[:, None])
            & (self._columns < self.last_age.max())
            & ((self.final_age == self.last_age) & ~self.borrowing)[:, None],
        )
        add(
            "info",
            "partial_origin",
            "only accidents up to the valuation date are reserved: the ultimate and its errors "
            "are the elapsed share of the whole origin's",
            origins=self.partial,
        )

    @cached_property
    def periods(self) -> Index:
        """Each cell's calendar period, counted from the valuation: 1 is the next, 0 the last."""
        latest = self.latest_age.astype(np.int16)[..., None]
        due = self._due_age.astype(np.int16)[..., None]
        # An origin that is behind the diagonal is projected as if it were valued today.
        todays_column = np.where(self.future, latest, np.maximum(latest, due))
        return self._columns.astype(np.int16) - todays_column

    @cached_property
    def nominal_latest(self) -> Array:
        """The latest amounts as they were paid and recorded."""
        latest = latest_amounts(self.triangle)
        unrecorded = provenance(self.triangle).unrecorded
        return latest if unrecorded is None else latest - unrecorded

    @cached_property
    def oldest_claims_age(self) -> Index:
        """(lines,) as `last_age`, but the empty origins from before a line began do not count."""
        if (at_age(self.values, self.latest_age) != 0)[self.present].all():
            return self.last_age
        return np.where(self.values.any(axis=2), self.latest_age, 0).max(axis=1)

    @cached_property
    def horizon(self) -> int:
        """How many periods ahead the last payment falls."""
        return int(np.where(self.open, self.final_age[:, None] - self.latest_age, 0).max())

    @cached_property
    def stepped(self) -> Mask:
        """The cells whose increment is known. A first column's is its cumulative amount."""
        known = self.observed.copy()
        known[..., 1:] &= self.observed[..., :-1]
        if (unlinked := provenance(self.triangle).unlinked_diagonal) is not None:
            origin_starts = np.arange(self.shape[1]) * (self.per_year // self.origins_per_year)
            on_diagonal = (origin_starts[:, None] + self._columns == unlinked) & (self._columns > 0)
            age_has_other_steps = (known & ~on_diagonal).any(axis=1, keepdims=True)
            known &= ~(on_diagonal & age_has_other_steps)
        return known

    @cached_property
    def increments(self) -> Array:
        """The known increments, and 0 elsewhere."""
        return (self.values - previous(self.values)) * self.stepped

    @cached_property
    def partial(self) -> Mask:
        """The origins whose accident period has not ended by the valuation date."""
        age = np.array(self.ages)[self.latest_age]
        unfinished = age < self.triangle.calendar.origin_months
        return self.open & unfinished & (self.latest_age == self._due_age)

    @cached_property
    def elapsed_share(self) -> Array:
        """(lines, origins): the share of each origin's months that has passed."""
        age = self.ages[0] + self._due_age * (12 // self.per_year)
        return (age / self.triangle.calendar.origin_months).clip(0, 1)

    @cached_property
    def _uneven(self) -> dict[tuple[int, int], Uneven]:
        return uneven_origins(self, self.triangle)

    @cached_property
    def reshaped(self) -> Mask:
        """The origins that lack some of a usual origin's months.

        Those are the unfinished ones, and those in which a line has begun or stopped.
        """
        reshaped = self.partial.copy()
        for place in self._uneven:
            reshaped[place] = True
        return reshaped

    @cached_property
    def earned(self) -> Array | None:
        """The share of each future cumulative amount that is for the origin's accidents so far.

        Methods project each origin as a usual one: see docs/calendars.md, "The newest origin".
        """
        if not self.reshaped.any():
            return None
        length = self.triangle.calendar.origin_months
        ages = np.array(self.ages)
        exposed = np.minimum(ages, length)
        accidents = self.growth[:, None] ** (np.arange(length) / length)
        happened = accidents.cumsum(axis=1)[:, None, exposed - 1]
        share = np.minimum(at_age(happened, self.latest_age)[..., None] / happened, 1.0)
        for (line, origin), uneven in self._uneven.items():
            share[line, origin] = uneven.shares(ages, self._columns < self.final_age[line])
        return np.where(self.reshaped[..., None] & (self.periods > 0), share, 1.0)

    @cached_property
    def exposure_scale(self) -> Array:
        """(lines, origins): turns an exposure into that of the usual origin which is projected."""
        scale = np.ones(self.present.shape)
        for place, uneven in self._uneven.items():
            scale[place] = uneven.exposure_scale
        return scale

    @cached_property
    def accident_share(self) -> Array:
        """(lines, origins): the share of that usual origin which is reserved for."""
        share = np.broadcast_to(self.elapsed_share, self.present.shape).copy()
        for place, uneven in self._uneven.items():
            share[place] = uneven.share
        return share

    @cached_property
    def weights(self) -> Array | None:
        """What one unit of each modelled future payment adds to the reserve; None if always 1."""
        if self.earned is None and self.prices is None and (self.sign > 0).all():
            return None
        return self.mean_weights * self.future

    @cached_property
    def worth(self) -> Array:
        """What one unit of each future payment is in the triangle's own money and sign."""
        signed = self.future * self.sign[:, None, None]
        return signed if self.prices is None else signed * self.prices

    @cached_property
    def mean_weights(self) -> Array:
        """What one unit of each cell's modelled mean adds to the reserve.

        A past cell counts only in an unfinished origin, whose reserve is a share of its whole
        ultimate less all that is expected so far.
        """
        if self.earned is None:
            return self.worth
        lost = self.worth * (self.earned - previous(self.earned, 1.0))
        return self.worth * self.earned + sum_from(lost) - lost

    def past_share(self, means: Array) -> Array:
        """The share of each cell's mean payment that is for accidents before today.

        Where payments are independent, it is also their share of the cell's variance.
        """
        if self.earned is None:
            return np.ones(self.shape)
        cumulative = means.cumsum(axis=2) * self.earned
        share = divide(cumulative - previous(cumulative), means).clip(0, 1)
        return np.where(self.reshaped[..., None] & (means > 0), share, self.earned)

    @cached_property
    def reserve_weights(self) -> Array:
        """`weights`, or 1 in each future cell."""
        return 1.0 * self.future if self.weights is None else self.weights

    def reserved(self, projected: Array, to_date: Array | None = None) -> Array:
        """The payments to reserve for, from the future increments that a model projects.

        `to_date` is what the model expects to be paid by now, if that is not the latest amount.
        """
        payments = np.where(self.future, projected, 0.0)
        start = self.latest if to_date is None else to_date
        if (gap := self._real_less_stand_in) is not None:
            payments += (gap - previous(gap)) * self.future
            start = start + at_age(gap, self.latest_age)
        if self.earned is not None:
            payments = self._elapsed_share(payments, self.earned, start[..., None])
        if self.weights is None:
            return payments
        return payments * self.worth + 0.0  # adding 0 turns −0 into 0

    def _elapsed_share(self, payments: Array, earned: Array, start: Array) -> Array:
        """The payments for past accidents: the steps of the earned cumulative amounts."""
        earned_cumulative = (start + payments.cumsum(axis=2)) * earned
        earned_payments = np.diff(earned_cumulative, prepend=start) * self.future
        self.notes.add(
            "warning",
            "partial_origin_negative",
            "the elapsed share of the ultimate is less than what is paid, as when claims are "
            "seasonal; rolling origins avoid the share",
            origins=self.partial & (earned_payments.sum(axis=2) < 0) & (payments.sum(axis=2) > 0),
        )
        return np.where(self.reshaped[..., None], earned_payments, payments)

    def groups(self, independent: bool) -> int:
        """How many independent groups of lines a model has. Joined lines must be in step."""
        lines, origins, ages = self.shape
        if independent or lines == 1:
            return lines
        if lines * max(origins, ages) > MAX_JOINED:
            raise ReservingError(
                f"{lines:,} lines of {origins} origins and {ages} ages are too many to model "
                f"together: lines × max(origins, ages) may be at most {MAX_JOINED:,}. "
                "Set independent = true, or split the portfolio."
            )
        self.notes.add(
            "failed",
            "out_of_step",
            "the latest amount is older than that of another line, and joined lines need one "
            "valuation date; set independent = true to fit each alone",
            origins=self.open & (self.latest_age < self.latest_age.max(axis=0)),
        )
        return 1

    def by_period(self, values: Array) -> Array:
        """Future cells rearranged as (lines, origins, periods ahead)."""
        age = self.latest_age[..., None] + np.arange(1, self.horizon + 1)
        inside = age < self.shape[2]
        return np.take_along_axis(values * self.future, np.where(inside, age, 0), axis=2) * inside
