"""A triangle as every method sees it: which cells are past, which are future, and when."""

from functools import cached_property

import numpy as np

from reserving_lib._calendar import development_months, origin_months
from reserving_lib._errors import ReservingError
from reserving_lib._judgement.inflation import Inflation, index_start, log_prices
from reserving_lib._notes import Notes
from reserving_lib._timeline import first_month
from reserving_lib._triangle import Triangle
from reserving_lib._types import Array, Index, Mask, at_age, previous, sum_from

MAX_JOINED = 4_000


class Cells:
    """Settles a triangle's irregular shapes once, for all methods.

    values:     cumulative amounts in today's money, with 0 where `observed` is false
    present:    (lines, origins) the origins that a line has
    latest_age: (lines, origins) the column of each origin's newest observation
    last_age:   (lines,) a line's last observed column
    final_age:  (lines,) the column after which nothing develops: the last, or the tail's end
    future:     the cells to predict
    """

    def __init__(
        self, triangle: Triangle, inflation: Inflation | None = None, tail_periods: Index | int = 0
    ) -> None:
        self.triangle = triangle
        cumulative, step = triangle.cumulative, development_months(triangle.calendar)
        if added := int(np.max(tail_periods)):
            cumulative = np.pad(cumulative, ((0, 0), (0, 0), (0, added)), constant_values=np.nan)
        lines, origins, ages = cumulative.shape
        self.shape = lines, origins, ages
        self.ages = tuple(range(triangle.ages[0], triangle.ages[0] + step * ages, step))
        self.notes = Notes(triangle, self.ages)
        self.per_year, self.origins_per_year = 12 // step, 12 // origin_months(triangle.calendar)
        self.observed: Mask = ~np.isnan(cumulative)
        self.values: Array = np.where(self.observed, cumulative, 0.0)
        self._columns = np.arange(ages)
        self._locate()
        self.final_age: Index = self.last_age + tail_periods
        self.in_tail: Mask = (self._columns > self.last_age[:, None]) & (
            self._columns <= self.final_age[:, None]
        )
        self.future: Mask = (self._columns > self.latest_age[..., None]) & (
            self._columns <= np.where(self.present, self.final_age[:, None], -1)[..., None]
        )
        self.open: Mask = self.present & (self.latest_age < self.final_age[:, None])
        self.empty: Mask = ~self.values.any(axis=(1, 2))
        self._note_shape()
        self.prices: Array | None = None if inflation is None else self._deflate(inflation)
        self.latest: Array = at_age(self.values, self.latest_age)

    def _locate(self) -> None:
        """Finds each line's newest diagonal, and fills the origins that are missing before it."""
        calendar = self.triangle.calendar
        start = np.arange(self.shape[1]) * (origin_months(calendar) // development_months(calendar))
        present = self.observed.any(axis=2)
        latest_age = np.where(present, self.shape[2] - 1 - self.observed[..., ::-1].argmax(2), 0)
        self.last_age: Index = latest_age.max(axis=1)
        self.diagonal: Index = np.where(present, start + latest_age, 0).max(axis=1)
        self._due_age: Index = self.diagonal[:, None] - start
        self._missing = ~present & np.logical_or.accumulate(present, axis=1) & (self._due_age >= 0)
        if self._missing.any():
            due = np.minimum(self._due_age, self.last_age[:, None])
            latest_age = np.where(self._missing, due, latest_age)
            self.observed |= self._missing[..., None] & (self._columns <= due[..., None])
        self.present: Mask = present | self._missing
        self.latest_age: Index = latest_age

    def _deflate(self, inflation: Inflation) -> Array:
        """Restates `values` in the money of the last period, and gives each cell's price level."""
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
        self.values = ((carried - previous(carried)) / prices).cumsum(axis=2) * self.observed
        return prices

    def _note_shape(self) -> None:
        add = self.notes.add
        for severity, remark in self.triangle._remarks:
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
            add(
                "warning",
                "unobserved_cells",
                "not observed; the link ratios and increments that need them are left out",
                cells=~self.observed & (self._columns < self.latest_age[..., None]),
            )
        add(
            "warning",
            "short_history",
            "the line's history ends before the other lines'; nothing is projected past its end",
            ages=(self._columns == self.last_age[:, None])
            & (self._columns < self.last_age.max())
            & (self.final_age == self.last_age)[:, None],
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
        latest, due = (a.astype(np.int16)[..., None] for a in (self.latest_age, self._due_age))
        return self._columns.astype(np.int16) - np.where(
            self.future, latest, np.maximum(latest, due)
        )

    @cached_property
    def nominal_latest(self) -> Array:
        """`latest` as it was paid, before any restatement in today's money."""
        return np.nan_to_num(at_age(self.triangle.cumulative, self.latest_age))

    @cached_property
    def horizon(self) -> int:
        """How many periods ahead the last payment falls."""
        return int(np.where(self.open, self.final_age[:, None] - self.latest_age, 0).max())

    @cached_property
    def stepped(self) -> Mask:
        """The cells whose increment is known. A first column's is its cumulative amount."""
        known = self.observed.copy()
        known[..., 1:] &= self.observed[..., :-1]
        return known

    @cached_property
    def increments(self) -> Array:
        """The known increments, and 0 elsewhere."""
        return (self.values - previous(self.values)) * self.stepped

    @cached_property
    def partial(self) -> Mask:
        """The origins whose accident period has not ended by the valuation date."""
        age = np.array(self.ages)[self.latest_age]
        unfinished = age < origin_months(self.triangle.calendar)
        return self.open & unfinished & (self.latest_age == self._due_age)

    @cached_property
    def earned(self) -> Array | None:
        """The share of each future cumulative amount that is for accidents before today."""
        if not self.partial.any():
            return None
        exposed = np.minimum(self.ages, origin_months(self.triangle.calendar))
        share = exposed[self.latest_age][..., None] / exposed
        return np.where(self.partial[..., None], np.minimum(share, 1.0), 1.0)

    @cached_property
    def weights(self) -> Array | None:
        """What one unit of each modelled future payment adds to the reserve; None if always 1."""
        prices = self.future * (1.0 if self.prices is None else self.prices)
        if self.earned is None:
            return None if self.prices is None else prices
        lost = prices * (self.earned - previous(self.earned, 1.0))
        return (prices * self.earned + sum_from(lost) - lost) * self.future

    @cached_property
    def reserve_weights(self) -> Array:
        """`weights`, or 1 in each future cell."""
        return 1.0 * self.future if self.weights is None else self.weights

    def reserved(self, projected: Array, to_date: Array | None = None) -> Array:
        """The payments to reserve for, from the future increments that a model projects.

        `to_date` is what the model expects to be paid by now, if that is not the latest amount.
        """
        payments = np.where(self.future, projected, 0.0)
        if self.earned is not None:
            payments = self._elapsed_share(payments, self.earned, to_date)
        return payments if self.prices is None else payments * self.prices

    def _elapsed_share(self, payments: Array, earned: Array, to_date: Array | None) -> Array:
        start = (self.latest if to_date is None else to_date)[..., None]
        cut = np.diff((start + payments.cumsum(axis=2)) * earned, prepend=start) * self.future
        self.notes.add(
            "warning",
            "partial_origin_negative",
            "the elapsed share of the ultimate is less than what is paid, as when claims are "
            "seasonal; rolling origins avoid the share",
            origins=self.partial & (cut.sum(axis=2) < 0) & (payments.sum(axis=2) > 0),
        )
        return np.where(self.partial[..., None], cut, payments)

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
