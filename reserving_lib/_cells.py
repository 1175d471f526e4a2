"""A triangle as every method sees it: which cells are past, which are future, and when."""

from functools import cached_property

import numpy as np

from reserving_lib._calendar import development_months, origin_months
from reserving_lib._errors import ReservingError
from reserving_lib._notes import Notes
from reserving_lib._triangle import Triangle
from reserving_lib._types import Array, Index, Mask, at_age, previous

MAX_JOINED = 4_000


class Cells:
    """Settles a triangle's irregular shapes once, for all methods.

    values:     cumulative amounts, with 0 where `observed` is false
    present:    (lines, origins) the origins that a line has
    latest_age: (lines, origins) the column of each origin's newest observation
    final_age:  (lines,) a line's last observed column; nothing develops after it
    future:     the cells to predict
    """

    def __init__(self, triangle: Triangle) -> None:
        if not isinstance(triangle, Triangle):
            raise ReservingError(
                f"a method takes a Triangle, not {type(triangle).__name__}; "
                "see Triangle.from_cumulative and read_triangle"
            )
        self.triangle = triangle
        self.notes = Notes(triangle)
        self.shape = triangle.cumulative.shape
        self.per_year = 12 // development_months(triangle.calendar)
        self.observed: Mask = ~np.isnan(triangle.cumulative)
        self.values: Array = np.where(self.observed, triangle.cumulative, 0.0)
        self._columns = np.arange(self.shape[2])
        self._locate()
        self.latest: Array = at_age(self.values, self.latest_age)
        self.future: Mask = (self._columns > self.latest_age[..., None]) & (
            self._columns <= np.where(self.present, self.final_age[:, None], -1)[..., None]
        )
        self.open: Mask = self.present & (self.latest_age < self.final_age[:, None])
        self.empty: Mask = ~self.values.any(axis=(1, 2))
        self._note_shape()

    def fresh(self) -> "Cells":
        """The same cells without a fit's notes, for another fit."""
        return Cells(self.triangle)

    def _locate(self) -> None:
        """Finds each line's newest diagonal, and fills the origins that are missing before it."""
        calendar = self.triangle.calendar
        start = np.arange(self.shape[1]) * (origin_months(calendar) // development_months(calendar))
        present = self.observed.any(axis=2)
        latest_age = np.where(present, self.shape[2] - 1 - self.observed[..., ::-1].argmax(2), 0)
        self.final_age: Index = latest_age.max(axis=1)
        self.diagonal: Index = np.where(present, start + latest_age, 0).max(axis=1)
        self._due_age: Index = self.diagonal[:, None] - start
        self._missing = ~present & np.logical_or.accumulate(present, axis=1) & (self._due_age >= 0)
        if self._missing.any():
            due = np.minimum(self._due_age, self.final_age[:, None])
            latest_age = np.where(self._missing, due, latest_age)
            self.observed |= self._missing[..., None] & (self._columns <= due[..., None])
        self.present: Mask = present | self._missing
        self.latest_age: Index = latest_age

    def _note_shape(self) -> None:
        add = self.notes.add
        for remark in self.triangle._remarks:
            add("warning", "file", remark)
        add("failed", "no_data", "the line has no observed cell", lines=~self.present.any(axis=1))
        add("warning", "all_zero", "every amount is zero", lines=self.empty)
        add("warning", "missing_origin", "no data; taken as no claims", origins=self._missing)
        add(
            "warning",
            "behind_diagonal",
            "the latest amount is older than the newest diagonal; it is projected from its own "
            "age, as if valued today",
            origins=self.open & (self.latest_age < self._due_age),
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
            ages=(self._columns == self.final_age[:, None])
            & (self._columns < self.final_age.max()),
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
        now = np.where(self.open, self.latest_age, np.maximum(self.latest_age, self._due_age))
        return self._columns.astype(np.int16) - now.astype(np.int16)[..., None]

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
        age = np.array(self.triangle.ages)[self.latest_age]
        unfinished = age < origin_months(self.triangle.calendar)
        return self.open & unfinished & (self.latest_age == self._due_age)

    @cached_property
    def earned(self) -> Array | None:
        """The share of each future cumulative amount that is for accidents before today."""
        if not self.partial.any():
            return None
        exposed = np.minimum(self.triangle.ages, origin_months(self.triangle.calendar))
        share = exposed[self.latest_age][..., None] / exposed
        return np.where(self.partial[..., None], np.minimum(share, 1.0), 1.0)

    @cached_property
    def weights(self) -> Array | None:
        """What one unit of each modelled future payment adds to the reserve; None if always 1."""
        if self.earned is None:
            return None
        final = np.broadcast_to(self.final_age[:, None], self.latest_age.shape)
        return at_age(self.earned, final)[..., None] * self.future

    def reserved(self, projected: Array) -> Array:
        """The payments to reserve for, from the future increments that a model projects."""
        payments = np.where(self.future, projected, 0.0)
        if self.earned is None:
            return payments
        cumulative = (self.latest[..., None] + payments.cumsum(axis=2)) * self.earned
        cut = np.diff(cumulative, axis=2, prepend=self.latest[..., None]) * self.future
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
