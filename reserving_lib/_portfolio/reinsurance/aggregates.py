"""Terms on the sum over a treaty year: a deductible, reinstatements and stop loss.

docs/reinsurance.md, "Aggregate terms", states the rules.
"""

from dataclasses import dataclass
from math import inf
from statistics import NormalDist

import numpy as np

from reserving_lib._terms.treaties import Treaty

_NORMAL = NormalDist()


@dataclass(frozen=True)
class YearlyTerms:
    """The year cedes `share` of what its sum has above `deductible`, up to `limit`."""

    deductible: float
    limit: float
    share: float

    @classmethod
    def of(cls, treaty: Treaty, premium: float) -> "YearlyTerms":
        if treaty.is_layer:
            # The layer's recoveries are already at the treaty's share, but its terms are stated
            # for the whole layer. So the terms are scaled, and the share is not taken again.
            share = treaty.ceded_share
            most = inf
            if treaty.reinstatements is not None and treaty.limit is not None:
                most = (1 + treaty.reinstatements) * treaty.limit
            return cls(share * (treaty.aggregate_deductible or 0.0), share * most, 1.0)
        retention = treaty.retention or (treaty.retention_ratio or 0.0) * premium
        limit = treaty.limit or inf
        if treaty.limit_ratio:
            limit = treaty.limit_ratio * premium
        return cls(retention, limit, treaty.ceded_share)

    def ceded(self, total: np.ndarray | float) -> np.ndarray:
        return self.share * np.clip(total - self.deductible, 0, self.limit)

    def ceded_shares(self, amounts: np.ndarray) -> np.ndarray:
        """The ceded share of each amount: what the year has paid, and then each future period."""
        ceded = np.diff(self.ceded(amounts.cumsum()), prepend=0.0)
        return np.divide(ceded, amounts, out=np.zeros(len(amounts)), where=amounts != 0)

    def slope(self, mean: float, error: float) -> float:
        """The share that the treaty takes of a small change in the year's sum.

        That is its share, times the probability that a normal sum lies between its bounds.
        """
        low = self.deductible
        high = self.deductible + self.limit
        if error <= 1e-9 * abs(mean):
            return self.share * (low <= mean < high)
        sums = NormalDist(mean, error)
        # A sum cannot fall below zero, so a treaty without a deductible is always reached.
        return self.share * (sums.cdf(high) - (sums.cdf(low) if low else 0.0))

    def mean_ceded(self, mean: float, error: float) -> float:
        """What the treaty takes on average, if the year's sum S is normal."""

        def above(level: float) -> float:
            """E[max(S − level, 0)] = error × (φ(d) + d Φ(d)), with d = (mean − level) / error."""
            if level == inf or not error or not level:
                return max(mean - level, 0.0)
            distance = (mean - level) / error
            return error * (_NORMAL.pdf(distance) + distance * _NORMAL.cdf(distance))

        return self.share * (above(self.deductible) - above(self.deductible + self.limit))
