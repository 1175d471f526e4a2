"""The ages from which on a line has shown that nothing moves any more.

`blend` gives every age a little noise, since a few steps without a payment prove nothing. Many do,
unless the line often has no payment at its other ages too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array, Mask, at_age, divide, previous, sum_from
from reserving_lib._development.cells import Cells
from reserving_lib._methods.blend.estimates import Estimate

# The proof grows from nothing to whole between these numbers of yearly steps without a move.
_STILL_STEPS = 6, 15
# And between these numbers of steps with a payment: a stray one or two show no pattern.
_PAYING_STEPS = 2, 5
# It falls from whole to nothing between these shares of empty cells at the ages that do pay.
_FEW_EMPTY = 0.025, 0.05
# A case reserve below this share of what is paid is a rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Settled:
    """It rests on all of a line's steps, so no selection changes it.

    ages: (lines, ages) those from which on neither the paid nor the incurred amounts have moved.
    proof: by line, from 0 to 1: how far that shows that they will not.
    has_case_reserve: by (line, origin).
    """

    ages: Mask
    proof: Array
    has_case_reserve: Mask

    @classmethod
    def of(cls, cells: Cells, estimates: Sequence[Estimate]) -> "Settled":
        moves = np.zeros_like(cells.in_tail)
        has_case_reserve = np.zeros_like(cells.present)
        for estimate in estimates:
            steps = estimate.steps
            moves |= (steps.seen & (steps.values != previous(steps.values))).any(axis=1)
            amount = at_age(steps.values, cells.latest_age)
            differs = ~np.isclose(amount, cells.latest, rtol=_ROUNDING, atol=0)
            has_case_reserve |= estimate.known & differs
        ages = sum_from(1.0 * moves) == 0
        seen = estimates[0].steps.seen
        still = seen & (cells.values > 0) & ages[:, None]
        yearly_steps = still.sum(axis=(1, 2)) / (cells.per_year * cells.origins_per_year)
        paying_steps = (seen & (cells.increments != 0)).sum(axis=(1, 2))
        develops = np.interp(paying_steps, _PAYING_STEPS, (0, 1))
        by_steps = np.interp(yearly_steps, _STILL_STEPS, (0, 1)) * develops
        return cls(ages, by_steps * np.interp(_gaps(cells), _FEW_EMPTY, (1, 0)), has_case_reserve)

    def noise_left(self, shares: Array, shape: Array) -> Array:
        """By cell: the share of its noise that stays.

        What a pool or a factor by hand has the line pay at a settled age keeps its noise.
        """
        unpaid_noise = 1 - divide(np.abs(shares - previous(shares)), shape, 1.0)
        gone = self.proof[:, None] * self.ages * unpaid_noise
        return 1 - gone[:, None] * ~self.has_case_reserve[..., None]


def _gaps(cells: Cells) -> Array:
    """By line: the share of its cells without a payment, each weighted by its age's mean."""
    paid = np.abs(cells.increments).sum(axis=1, where=cells.stepped)
    empty = (cells.stepped & (cells.increments == 0)).sum(axis=1)
    share = divide(empty, cells.stepped.sum(axis=1))
    return divide((share * paid).sum(axis=1), paid.sum(axis=1), 1.0)
