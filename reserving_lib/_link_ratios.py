"""Link ratios, and the chain-ladder factors that every pattern-based method starts from.

Arrays are indexed by the age at which a step ends, so column 0 is no step.
"""

from functools import cached_property

import numpy as np

from reserving_lib._cells import Cells
from reserving_lib._sigma import SigmaTail, complete_variances
from reserving_lib._types import Array, Mask, divide, previous, product_after


class LinkRatios:
    """The volume-weighted factors of a triangle, or of the lines in `among`.

    A step from a cumulative zero has no ratio, but its payment is real: it counts in the
    factor's numerator, and not in σ. A step from a negative amount is left out of both.

    base:   the amount that each step starts from
    usable: the steps from a positive amount
    factor: (lines, ages), and 1 where there is no step
    """

    def __init__(self, cells: Cells, among: Mask | None = None) -> None:
        self.cells = cells
        self._among = np.ones(cells.shape[0], dtype=bool) if among is None else among
        steps = cells.stepped & self._among[:, None, None]
        steps[..., 0] = False
        self.base: Array = previous(cells.values)
        self.usable: Mask = steps & (self.base > 0)
        self.volume: Array = np.einsum("lij,lij->lj", self.base, self.usable)
        self.from_zero: Array = np.zeros_like(self.volume)
        unusable = steps ^ self.usable
        if unusable.any():
            self._note_unusable(unusable)
        developed = np.einsum("lij,lij->lj", cells.values, self.usable) + self.from_zero
        self.factor: Array = divide(developed, self.volume, 1.0)
        self._steps = steps

    def _note_unusable(self, unusable: Mask) -> None:
        cells = self.cells
        from_zero = unusable & (self.base == 0) & (cells.values != 0)
        self.from_zero = (cells.values * from_zero).sum(axis=1)
        cells.notes.add(
            "warning",
            "ratio_from_zero",
            "a link ratio from zero counts in the factor but is left out of σ",
            cells=from_zero,
        )
        cells.notes.add(
            "warning",
            "ratio_from_negative",
            "a link ratio from a negative amount is left out",
            cells=unusable & (self.base < 0),
        )

    def check_factors(self, needed: Mask) -> None:
        """Fails the lines that lack a factor at a `needed` (line, age)."""
        notes = self.cells.notes
        lacking = needed & (self.volume == 0) & self._among[:, None]
        if not lacking.any():
            return
        notes.add(
            "failed",
            "no_link_ratio",
            "no link ratio is observed for the step that ends here",
            ages=lacking & ~self._steps.any(axis=1),
        )
        moved = self._steps & (self.cells.increments != 0)
        notes.add(
            "failed",
            "no_factor",
            "amounts move only from zero or less, so the step has no factor",
            cells=moved & lacking[:, None],
        )
        notes.add(
            "warning",
            "factor_one",
            "no older origin has a positive amount to develop; the factor is taken as 1",
            ages=lacking,
        )

    def project(self, factor: Array) -> Array:
        """The observed amounts, continued into the future by these factors."""
        cells = self.cells
        growth = np.where(cells.future, factor[:, None], 1.0)
        np.cumprod(growth, axis=2, out=growth)
        growth *= cells.latest[..., None]
        return np.where(cells.future, growth, cells.values)

    def note_latest(self) -> None:
        """Notes the origins that multiplying the latest amount serves badly."""
        cells = self.cells
        open_origins = cells.open & (self._among & ~cells.empty)[:, None]
        note_zero_latest(cells, open_origins & (cells.latest == 0))
        cells.notes.add(
            "warning",
            "negative_latest",
            "the latest amount is negative; it is projected, with the variance of its size",
            origins=open_origins & (cells.latest < 0),
        )
        cells.notes.add(
            "warning", "factor_not_positive", "the factor is zero or less", ages=self.factor <= 0
        )

    @cached_property
    def count(self) -> Array:
        """(lines, ages): how many link ratios each step has."""
        return self.usable.sum(axis=1)

    @cached_property
    def sample_variance(self) -> Array:
        """Mack's σ² where a step has two ratios or more."""
        squares = self.cells.values - self.base * self.factor[:, None]
        squares *= squares
        np.divide(squares, self.base, out=squares, where=self.usable)
        return divide(np.einsum("lij,lij->lj", squares, self.usable), np.maximum(self.count - 1, 0))

    def variance(self, rule: SigmaTail, needed: Mask) -> Array:
        """σ² for every step that has a factor. A line that needs one and has none is noted."""
        known, notes = self.count >= 2, self.cells.notes
        note_no_variance(self.cells, needed.any(axis=1) & ~known.any(axis=1))
        return complete_variances(self.sample_variance, known, self.count > 0, rule, notes)


def note_zero_latest(cells: Cells, origins: Mask) -> None:
    cells.notes.add(
        "warning",
        "zero_latest",
        "nothing is paid, so this method gives no reserve; one that uses exposure would",
        origins=origins,
    )


def note_no_variance(cells: Cells, lines: Mask) -> None:
    cells.notes.add(
        "no_errors",
        "no_sigma",
        "no age has two observations, so σ cannot be estimated and there is no MSEP or CDR",
        lines=lines,
    )


def pattern_of(factor: Array) -> Array:
    """The share of the ultimate that these factors put at each age."""
    return divide(1.0, product_after(factor), np.nan)
