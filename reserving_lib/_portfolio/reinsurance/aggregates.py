"""Terms on the sum over a treaty year: a deductible, reinstatements and stop loss.

docs/reinsurance.md, "Aggregate terms", states the rules.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.special import gammainc, gammaincc

from reserving_lib._base.types import divide
from reserving_lib._terms.treaties import Treaty

# A reserve that has nearly run off can have an error of many times its size. A gamma distribution
# would put nearly all of its mean in the far tail then, where it would reach any treaty.
_MOST_VARIATION = 3.0
# Below this, an error is what rounding leaves.
_LEAST_VARIATION = 1e-6


@dataclass(frozen=True)
class YearSum:
    """A year's sum S: what is `paid`, plus a gamma variable with the mean `reserve`.

    variation: that variable's standard deviation over its mean.
    """

    paid: float
    reserve: float
    variation: float = 0.0

    @classmethod
    def of(cls, paid: float, reserve: float, error: float) -> "YearSum":
        variation = min(error / abs(reserve), _MOST_VARIATION) if reserve else 0.0
        return cls(paid, reserve, variation if variation > _LEAST_VARIATION else 0.0)

    @property
    def mean(self) -> float:
        return self.paid + self.reserve

    @property
    def error(self) -> float:
        return self.variation * abs(self.reserve)

    @property
    def is_certain(self) -> bool:
        return not self.error

    @property
    def is_capped(self) -> bool:
        """Whether the method's error was too large to be taken as it stands."""
        return self.variation == _MOST_VARIATION

    def in_layer(self, low: float, width: float) -> float:
        """E[min(max(S − low, 0), width)]."""
        if self.is_certain:
            return min(max(self.mean - low, 0.0), width)
        chance, first, _ = self._between(low, low + width)
        above = 0.0 if width == inf else width * self._between(low + width, inf)[0]
        return first + (self.mean - low) * chance + above

    def error_left(self, low: float, width: float, share: float) -> float:
        """The standard deviation of S less this share of the layer, over that of S."""
        high = low + width
        if self.is_certain:
            return 1 - share * (low <= self.mean < high)
        at_mean = min(max(self.mean - low, 0.0), width)
        # In each range, what is left is its value at the mean + shift + slope × (S − ES).
        ranges = [(-inf, low, share * at_mean, 1.0)]
        ranges.append((low, high, share * (at_mean - self.mean + low), 1 - share))
        if width < inf:
            ranges.append((high, inf, share * (at_mean - width), 1.0))
        mean = square = 0.0
        for start, end, shift, slope in ranges:
            chance, first, second = self._between(start, end)
            mean += shift * chance + slope * first
            square += shift**2 * chance + 2 * shift * slope * first + slope**2 * second
        return min(max(square - mean**2, 0.0) ** 0.5 / self.error, 1.0)

    def _between(self, low: float, high: float) -> tuple[float, float, float]:
        """E[(S − ES)^k; low < S ≤ high], for k = 0, 1 and 2."""
        shape = self.variation**-2
        scale = self.reserve / shape
        start, end = sorted(max((level - self.paid) / scale, 0.0) for level in (low, high))
        # A far tail is the difference of two small numbers, and not of two that are nearly 1.
        tail, sign = (gammaincc, -1) if start > shape else (gammainc, 1)
        chance = sign * float(tail(shape, end) - tail(shape, start))

        def edges(level: float) -> np.ndarray:
            """x f(x) and (x − shape) x f(x), where f is the density at a scale of 1."""
            if level == inf:
                return np.zeros(2)
            step = gammaincc(shape + 1, level) - gammaincc(shape, level)
            return shape * step * np.array([1.0, level - shape])

        # By parts, since (x f)' = (shape − x) f.
        first, rest = edges(start) - edges(end)
        return chance, float(scale * first), float(scale**2 * (rest + first + shape * chance))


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

    def ceded(self, year: YearSum) -> float:
        """What the treaty takes on average."""
        return self.share * year.in_layer(self.deductible, self.limit)

    def ceded_shares(self, amounts: np.ndarray, variation: float) -> np.ndarray:
        """The ceded share of the year's sum so far: today, and at the end of each future period.

        amounts: what the year has paid, and then what it is expected to pay in each period.
        """
        paid = float(amounts[0])
        totals = amounts.cumsum()
        distinct, period = np.unique(totals, return_inverse=True)
        ceded = [self.ceded(YearSum(paid, total - paid, variation)) for total in distinct.tolist()]
        return divide(np.array(ceded)[period], totals)

    def shares_of(self, totals: np.ndarray) -> np.ndarray:
        """The ceded share of each of these sums, which are known."""
        ceded = [self.ceded(YearSum(total, 0.0)) for total in totals.tolist()]
        return divide(np.array(ceded), totals)

    def ceded_error(self, year: YearSum) -> float:
        """The share by which the treaty lowers the error of the year's sum."""
        return 1 - year.error_left(self.deductible, self.limit, self.share)
