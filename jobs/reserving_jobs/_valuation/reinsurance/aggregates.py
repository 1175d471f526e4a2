"""Terms on the sum over a treaty year: a deductible, reinstatements and stop loss."""

from dataclasses import dataclass
from math import inf
from statistics import NormalDist

import numpy as np

from reserving_jobs._config.treaties import Treaty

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
            # The layer's recoveries are at the treaty's share, and its terms for all of it.
            share, most = treaty.ceded_share, inf
            if treaty.reinstatements is not None and treaty.limit is not None:
                most = (1 + treaty.reinstatements) * treaty.limit
            return cls(share * (treaty.aggregate_deductible or 0.0), share * most, 1.0)
        retention = treaty.retention or (treaty.retention_ratio or 0.0) * premium
        limit = treaty.limit_ratio * premium if treaty.limit_ratio else treaty.limit or inf
        return cls(retention, limit, treaty.ceded_share)

    def ceded(self, total: np.ndarray | float) -> np.ndarray:
        return self.share * np.clip(total - self.deductible, 0, self.limit)

    def ceded_shares(self, amounts: np.ndarray) -> np.ndarray:
        """amounts: the year's sum that is paid, and then that of each future period."""
        ceded = np.diff(self.ceded(amounts.cumsum()), prepend=0.0)
        return np.divide(ceded, amounts, out=np.zeros(len(amounts)), where=amounts != 0)

    def slope(self, mean: float, error: float) -> float:
        """What the treaty takes of a small change in the sum, on average over a normal sum."""
        low, high = self.deductible, self.deductible + self.limit
        if error <= 1e-9 * abs(mean):
            return self.share * (low <= mean < high)
        sums = NormalDist(mean, error)
        # A sum cannot fall below zero, so a treaty without a deductible is always reached.
        return self.share * (sums.cdf(high) - (sums.cdf(low) if low else 0.0))

    def mean_ceded(self, mean: float, error: float) -> float:
        """Over a normal sum."""

        def above(level: float) -> float:
            if level == inf or not error or not level:
                return max(mean - level, 0.0)
            distance = (mean - level) / error
            return error * (_NORMAL.pdf(distance) + distance * _NORMAL.cdf(distance))

        return self.share * (above(self.deductible) - above(self.deductible + self.limit))
