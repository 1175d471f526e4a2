"""The single claims behind one line of a triangle of large claims."""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import Array, Index


@dataclass(frozen=True)
class SingleClaims:
    """All amounts are what a claim has above its threshold, before reinsurance.

    paths: by (claim, months since it was counted), its amount so far; NaN is the future.
    origin: each claim's. thresholds: by origin.
    width: the most that the part takes of a claim, in thresholds.
    lags: how many claims of an accident month are counted in it and in each later one, in any unit.
    retained: if the triangle is net, some rising amounts, and by origin what is left of each.
    """

    paths: Array
    origin: Index
    thresholds: Array
    width: float = np.inf
    lags: Array | None = None
    retained: tuple[Array, Array] | None = None

    def net(self, amounts: Array, origin: int) -> Array:
        """What the layers leave of these amounts. Past the last knot its slope goes on."""
        if self.retained is None:
            return amounts
        knots, left = self.retained[0], self.retained[1][origin]
        slope = (left[-1] - left[-2]) / (knots[-1] - knots[-2])
        beyond = (amounts - knots[-1]).clip(0) * round(slope, 6)
        return np.interp(amounts, knots, left) + beyond
