"""One triangle's development pattern: recent diagonals weigh more, and a pool steadies it.

"Patterns" and "The pool" in docs/blend.md have the formulas.
"""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array, Mask, divide, previous, product_after
from reserving_lib._development.cells import Cells
from reserving_lib._development.selection import Selected
from reserving_lib._methods.blend.pool import LEAST_SPREAD, Outside

# A step's inverse factor is kept within these limits, so that a share is never 0 or infinite.
_LIMITS = 1e-6, 1e3
# The pool's weight grows with this power of the line's noise over the pool's spread. A power of 1
# would be exact if both were known.
_NOISE_POWER = 0.35
_MOST_NOISE = 100.0


@dataclass(frozen=True)
class Averaging:
    """How the link ratios of the paid or of the incurred triangle are averaged.

    recency: a link ratio's weight beside that of one a year newer.
    pool_weight: the pool counts as so many link ratios, in a line as noisy as the pool is spread.
    """

    name: str
    recency: float
    pool_weight: float


PAID = Averaging("paid", recency=0.8, pool_weight=1.5)
# Case reserving practice changes faster than the speed of payment does.
INCURRED = Averaging("incurred", recency=0.5, pool_weight=2.5)


@dataclass(frozen=True)
class Counted:
    """Which of a triangle's steps count for what. Without a selection, they all count.

    seen: all that the line has taken.
    kept: those that give the factors.
    for_noise: those that give the noise.
    by_hand: (lines, ages) the steps whose factors are set by hand.
    """

    seen: Mask
    kept: Mask
    for_noise: Mask
    by_hand: Mask

    @classmethod
    def of(cls, cells: Cells, selected: Selected) -> "Counted":
        steps = cells.stepped & (np.arange(cells.shape[2]) > 0)
        kept, for_noise = selected.kept(steps)
        return cls(steps & ~cells.borrowing[:, None, None], kept, for_noise, selected.hand.touched)

    def of_incurred(self, amounts: Array, observed: Mask, own: Selected | None) -> "Counted":
        """As in the paid triangle, except in the lines with rules of their `own`."""
        seen = self.seen & observed & np.roll(observed, 1, axis=2)
        kept = self.kept & seen
        for_noise = self.for_noise & seen
        by_hand = np.zeros_like(self.by_hand)
        if own is not None:
            by_hand = own.hand.touched
            included = own.included(seen)
            dropped, dropped_from_noise = own.extremes(included, amounts, previous(amounts))
            has_rules = own.has_rules[:, None, None]
            kept = np.where(has_rules, included & ~dropped, kept)
            for_noise = np.where(has_rules, included & ~dropped_from_noise, for_noise)
        return Counted(seen, kept, for_noise, by_hand)


class BlendSteps:
    """A triangle's steps by age. A step's `ratio` is the amount before over the amount after.

    That way round, a step from zero is as sound as any other.

    values: cumulative amounts, with 0 where they are not observed.
    seen, kept, for_noise, by_hand: as in `Counted`.
    power: by line, the exponent of the averaging weights.
    """

    def __init__(
        self, cells: Cells, basis: Averaging, values: Array, counted: Counted, power: Array
    ) -> None:
        self.basis = basis
        self.values = values
        self.seen = counted.seen
        self.kept = counted.kept
        self.for_noise = counted.for_noise
        self.by_hand = counted.by_hand
        self._per_year = cells.per_year
        before = previous(values)
        is_sound = (before >= 0) & (values >= 0)
        self.used: Mask = self.kept & is_sound
        # By (line, age): whether any origin has shown this step, be it selected or not.
        self.reached: Mask = (self.seen & is_sound & (values > 0)).any(axis=1)
        self.count: Array = (self.used & (values > 0)).sum(axis=1)
        years_ago = -cells.periods.clip(None, 0) / cells.per_year
        weight = self.used * basis.recency**years_ago
        if (power != 1).any():
            by_amount = np.where(before > 0, before, 1.0) ** (power - 1)[:, None, None]
            # Only a volume-weighted average can take a step from zero.
            counts = (before > 0) | (power == 1)[:, None, None]
            weight = weight * by_amount * counts
        self.ratio: Array = divide(
            (before * weight).sum(axis=1), (values * weight).sum(axis=1), 1.0
        )

    def log_factors(self) -> Array:
        """By (line, age): the log of the factor, or NaN where the line has no sound one."""
        is_sound = (self.count > 0) & (self.ratio > 0)
        return np.where(is_sound, -np.log(np.where(is_sound, self.ratio, 1.0)), np.nan)

    def pool_weight(self, outside: Outside) -> Array:
        """By line: as how many link ratios the outside view counts. 0 in a line without noise."""
        residual = (previous(self.values) - self.ratio[:, None] * self.values) * self.used
        mean_amount = divide((self.values * self.used).sum(axis=1), self.count)
        noise = divide(divide(residual**2, self.values).sum(axis=1), mean_amount)
        least = LEAST_SPREAD / self._per_year
        spread = np.nan_to_num((outside.spread + least) * np.exp(-outside.log_factor))
        freedom = (self.count - 1).clip(0) * outside.known
        relative = divide(divide(noise, spread**2).sum(axis=1), freedom.sum(axis=1), _MOST_NOISE)
        return self.basis.pool_weight * relative.clip(0, _MOST_NOISE) ** _NOISE_POWER

    def shrunk(self, outside: Outside) -> tuple[Array, Array]:
        """Each step's factor, and the credibility of the line's own link ratios in it."""
        return drawn_toward(outside, self.ratio, self.count, self.pool_weight(outside)[:, None])


def drawn_toward(
    outside: Outside, ratio: Array, count: Array, weight: Array
) -> tuple[Array, Array]:
    """Factors and credibilities, from `count` steps' ratio and an outside view of that `weight`."""
    credibility = np.where(outside.known, divide(count, count + weight), 1.0)
    outside_ratio = np.exp(-np.nan_to_num(outside.log_factor))
    mixed = credibility * ratio + (1 - credibility) * outside_ratio
    return 1 / mixed.clip(*_LIMITS), credibility


def shares_of(factor: Array) -> Array:
    """The cumulative share at each age. Before a factor at its limit nothing is paid."""
    started = product_after(1.0 * (factor < 1 / _LIMITS[0]))
    return product_after(1 / factor) * started
