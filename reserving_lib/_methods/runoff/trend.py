"""The trend in the size of a line's claims."""

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._methods.runoff.moments import ClaimMoments


@dataclass(frozen=True)
class TrendEstimate:
    """The yearly rise in the logarithm of a claim's size, and its standard error."""

    rate: float
    se: float


def estimated_trend(moments: ClaimMoments) -> TrendEstimate:
    """The slope of log(paid + case reserve) on the origin, within each level and age."""
    steps = moments.steps
    level = steps["level"].combine_chunks().dictionary_encode().indices.to_numpy()
    origin, age = (steps[name].to_numpy() for name in ("origin", "age"))
    periods = origin.max() + 1
    shape = level.max() + 1, periods, periods
    cell = np.ravel_multi_index((level, origin, age), shape)
    is_past = np.arange(periods) <= np.arange(periods)[:, None]

    def of_all_claims(kind: str) -> np.ndarray:
        """The open claims of each cell, and those that have been settled up to it."""
        still_open, settled = (
            np.bincount(cell, steps[f"{kind}_{name}"].to_numpy(), np.prod(shape)).reshape(shape)
            for name in ("incurred", "settled")
        )
        return (still_open + settled.cumsum(axis=2)) * is_past

    count, logs, squares = map(of_all_claims, ("count", "log", "log2"))
    years = -np.arange(periods)[:, None] * moments.step / 12
    centred = years - divide((count * years).sum(axis=1), count.sum(axis=1))[:, None]
    spread = (count * centred**2).sum()
    rate = float(divide((centred * logs).sum(), spread))
    variance = divide((squares - divide(logs**2, count)).sum(), count.sum())
    # A claim is counted at each of its ages, and so tells less than its cells suggest.
    by_origin = (count * centred).sum(axis=2)
    claims = count.max(axis=2)
    se = np.sqrt(max(variance, 0) * divide(by_origin**2, claims).sum())
    return TrendEstimate(rate, float(divide(se, spread)))
