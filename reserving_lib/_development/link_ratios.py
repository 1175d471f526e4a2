"""Link ratios, and the chain-ladder factors that every pattern-based method starts from.

Arrays are indexed by the age at which a step ends, so column 0 is no step.
"""

from functools import cached_property

import numpy as np

from reserving_lib._base.types import ROUNDING, Array, Mask, divide, previous, product_after
from reserving_lib._development.cells import Cells
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selected, Selections, without_first_factor
from reserving_lib._development.sigma import SigmaTail, complete_variances
from reserving_lib._development.tail import ChosenTails, Tails
from reserving_lib._triangles.triangle import Triangle


class LinkRatios:
    """The factors of a triangle, or of the lines in `among`, under a selection.

    A step from a cumulative zero has no ratio, but its payment is real: it counts in a
    volume-weighted factor's numerator, and not in σ. A step from a negative amount is left out.

    base:    the amount that each step starts from
    usable:  the selected steps from a positive amount
    volume:  (lines, ages) the sum of their weights
    sampled: the steps that the errors rest on: the usable ones, and those dropped as extremes
    average: (lines, ages), and 1 where there is no step; `factor` has those set by hand too
    """

    def __init__(
        self, cells: Cells, selection: Selections = None, among: Mask | None = None
    ) -> None:
        self.cells = cells
        self.selected = Selected(cells, selection)
        self._among = np.ones(cells.shape[0], dtype=bool) if among is None else among
        self._seen = cells.stepped & self._among[:, None, None]
        self._seen[..., 0] = False
        self._steps, self._steps_for_sigma = self.selected.kept(self._seen)
        self.base: Array = previous(cells.values)
        self.usable: Mask = self._steps & (self.base > 0)
        self._trimmed = self.selected.active and (self._steps_for_sigma != self._steps).any()
        self.sampled: Mask = self.usable
        if self._trimmed:
            self.sampled = self._steps_for_sigma & (self.base > 0)
        self._weighted = self._per_amount(self.base, self.usable)
        self.volume: Array = np.einsum("lij,lij->lj", self.base, self._weighted)
        self.from_zero: Array = np.zeros_like(self.volume)
        unusable = self._steps & ~self.usable
        if unusable.any():
            self._note_unusable(unusable)
        # Wüthrich and Merz's lecture notes, (2.7), where the weights are the amounts.
        developed = np.einsum("lij,lij->lj", cells.values, self._weighted) + self.from_zero
        self.average: Array = divide(developed, self.volume, 1.0)
        hand = self.selected.hand
        self.by_hand: Mask = hand.touched & self._among[:, None]
        judged = hand.applied_to(self.average, self.volume > 0)
        self.factor: Array = np.where(self._among[:, None], judged, self.average)

    def _per_amount(self, amounts: Array, used: Mask) -> Array | Mask:
        """Each used step's weight, over the amount that it starts from."""
        if (self.selected.power == 1).all():
            return used
        return np.where(used, amounts, 1.0) ** (self.selected.power - 1)[:, None, None] * used

    def _note_unusable(self, unusable: Mask) -> None:
        cells = self.cells
        add = cells.notes.add
        from_zero = unusable & (self.base == 0) & (cells.values != 0)
        counted = from_zero & (self.selected.power == 1)[:, None, None]
        self.from_zero = (cells.values * counted).sum(axis=1)
        message = "a link ratio from zero counts in the factor but is left out of σ"
        add("warning", "ratio_from_zero", message, cells=counted)
        add(
            "warning",
            "ratio_from_zero",
            "a link ratio from zero is left out",
            cells=from_zero & ~counted,
        )
        message = "a link ratio from a negative amount is left out"
        add("warning", "ratio_from_negative", message, cells=unusable & (self.base < 0))

    def check_factors(self, needed: Mask) -> None:
        """Fails the lines that lack a factor at a `needed` (line, age)."""
        notes = self.cells.notes
        lacking = needed & (self.volume == 0) & self._among[:, None]
        lacking &= ~self.cells.in_tail & ~(self.by_hand & self.selected.hand.whole)
        if not lacking.any():
            return
        notes.add(
            "failed",
            "no_link_ratio",
            "no link ratio is observed, or none is selected, for the step that ends here",
            ages=lacking & ~self._steps.any(axis=1),
        )
        moved = self._steps & (self.cells.increments != 0)
        notes.add(
            "failed",
            "no_factor",
            "amounts move only from zero or less, so the step has no factor; set one by hand",
            cells=moved & lacking[:, None],
        )
        notes.add(
            "warning",
            "factor_one",
            "no older origin has a positive amount to develop; the factor is taken as 1",
            ages=lacking,
        )

    def project(self, factor: Array) -> Array:
        """The observed amounts, continued by these factors: the lecture notes' (2.3)."""
        cells = self.cells
        growth = np.where(cells.future, factor[:, None], 1.0)
        np.cumprod(growth, axis=2, out=growth)
        growth *= cells.latest[..., None]
        np.copyto(growth, cells.values, where=~cells.future)
        return growth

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

    def used_after(self, after: int, volume: Array) -> Mask:
        """The steps that count in the errors so many periods on. What is excluded stays out."""
        if not after:
            return self.sampled
        new = self.cells.future & (self.cells.periods <= after) & self._among[:, None, None]
        used = self.sampled | (new & (volume > 0))
        if not self.selected.active:
            return used
        return used & self.selected.window(self._seen | new)

    def weights(self, after: int, volume: Array) -> Array:
        """What each cumulative amount adds to its factor, so many periods on."""
        weighted = self._per_amount(volume, self.used_after(after, volume))
        return weighted * divide(1.0, np.einsum("lij,lij->lj", volume, weighted))[:, None]

    def noise(self, variance: Array, volume: Array) -> Array:
        """The variance of each step from these amounts: σ² C^(2 − power).

        With volume weights the power is 1, and this is the lecture notes' (3.11).
        """
        size = np.abs(volume)
        if (self.selected.power != 1).any():
            size = size ** (2 - self.selected.power)[:, None, None] * (size > 0)
        size *= variance[:, None]
        return size

    @cached_property
    def counted(self) -> Mask:
        """The steps in a volume-weighted factor: the usable ones, and those from zero."""
        return self._steps & (self.base >= 0)

    @cached_property
    def counted_for_sigma(self) -> Mask:
        return self._steps_for_sigma & (self.base >= 0)

    @cached_property
    def count(self) -> Array:
        """(lines, ages): how many link ratios each step's σ rests on."""
        return self.sampled.sum(axis=1)

    @cached_property
    def sample(self) -> tuple[Array | Mask, Array, Array]:
        """The weights of the sampled steps, as `_per_amount` gives them; their volume and mean.

        A trimmed mean varies about as much as the mean of the whole sample, so it takes its errors.
        """
        if not self._trimmed:
            return self._weighted, self.volume, self.average
        weighted = self._per_amount(self.base, self.sampled)
        volume = np.einsum("lij,lij->lj", self.base, weighted)
        developed = np.einsum("lij,lij->lj", self.cells.values, weighted) + self.from_zero
        return weighted, volume, divide(developed, volume, 1.0)

    def factor_variance(self, variance: Array) -> Array:
        """σ² over the volume: the lecture notes' (3.16)."""
        _, volume, _ = self.sample
        return divide(variance, volume)

    @cached_property
    def sample_variance(self) -> Array:
        """Mack's σ² where a step has two ratios or more: the lecture notes' (3.12)."""
        weighted, volume, average = self.sample
        # (f C − next C)² / C, worked out in place, since a large batch's arrays are large.
        squares = self.base * average[:, None]
        squares -= self.cells.values
        squares *= squares
        np.divide(squares, self.base, out=squares, where=self.sampled)
        summed = np.einsum("lij,lij->lj", squares, weighted)
        # Link ratios that are all equal must give a σ of exactly 0.
        summed[summed <= ROUNDING**2 * volume * average**2] = 0.0
        return divide(summed, np.maximum(self.count - 1, 0))

    @cached_property
    def residuals(self) -> Array:
        """Each step's surprise in standard deviations; NaN where it has no link ratio or no σ."""
        has_ratio = self.cells.stepped & (self.base > 0)
        spread = np.sqrt(self.noise(self.sample_variance, self.base)) * has_ratio
        return divide(self.cells.values - self.base * self.average[:, None], spread, np.nan)

    def variance(self, rule: SigmaTail, needed: Mask) -> Array:
        """σ² for every step that has a factor. A line that needs one and has none is noted."""
        known = self.count >= 2
        notes = self.cells.notes
        note_no_variance(self.cells, needed.any(axis=1) & ~known.any(axis=1))
        unsupported = self.by_hand & (self.count == 0)
        message = "a factor is set by hand and has no link ratio, so it has no estimation error"
        notes.add("warning", "factor_unsupported", message, ages=unsupported)
        wanted = (self.count > 0) | unsupported
        return complete_variances(self.sample_variance, known, wanted, rule, notes)


def cells_to_develop(
    triangle: Triangle,
    selection: Selections,
    tail: Tails,
    inflation: Inflation | None,
    multiplied: Mask | bool = True,
) -> tuple[Cells, ChosenTails]:
    """The cells of a method that multiplies the latest amounts of these lines, and their tails."""
    tails = ChosenTails(triangle, tail)
    stand_in = multiplied & without_first_factor(triangle, selection)
    return Cells(triangle, inflation, tails.periods, stand_in), tails


def mack_errors(cells: Cells, inflation: Inflation | None) -> tuple[Array, Array]:
    """The plain chain ladder's σ² and factor variances, from which a tail's are read."""
    tail_periods = cells.final_age - cells.last_age
    plain = Cells(cells.triangle, inflation, tail_periods, cells.early.any(axis=1))
    ratios = LinkRatios(plain)
    variance = ratios.variance("mack", plain.future.any(axis=1))
    return variance, ratios.factor_variance(variance)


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
        lines=lines & ~cells.borrowing,
    )


def pattern_of(factor: Array) -> Array:
    """The share of the ultimate that these factors put at each age."""
    return divide(1.0, product_after(factor), np.nan)
