"""The trend in the size of a line's claims.

It is the slope of log(paid + case reserve) on the origin, within each group and age. Every known
claim counts, open or settled, so the speed of settlement does not choose among them. Case reserves
count at today's strength. A shift between groups is no trend, but one that no feature shows is.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from reserving_lib._base.types import Array, divide, sum_by
from reserving_lib._methods.runoff.history import level_groups
from reserving_lib._methods.runoff.moments import ClaimMoments

# The standard deviation of lines' trends about 0, toward which an unsure one is drawn.
_USUAL_TREND = 0.06
_KINDS = ("count", "log", "log2")


@dataclass(frozen=True)
class TrendEstimate:
    """The yearly rise in the logarithm of a claim's size, and its standard error."""

    rate: float
    se: float


def estimated_trend(moments: ClaimMoments, strengthening: Array) -> TrendEstimate:
    """strengthening: by period, what takes a case reserve to today's strength."""
    count, logs, squares = _logged_sizes(moments, strengthening)
    years = -np.arange(count.shape[1])[:, None] * moments.step / 12
    in_column = count.sum(axis=1, keepdims=True)
    centred = years - divide((count * years).sum(axis=1, keepdims=True), in_column)
    spread = (count * centred**2).sum()
    if spread < 1e-9:
        return TrendEstimate(0.0, 0.0)
    slope = (centred * logs).sum() / spread

    # One claim's variance shows within the cells, and again in how far they lie from the line.
    cells = np.count_nonzero(count)
    within = divide((squares - divide(logs**2, count)).sum(), count.sum() - cells).clip(0)
    fitted = divide(logs.sum(axis=1, keepdims=True), in_column) + slope * centred
    misses = divide((logs - count * fitted) ** 2, count).sum()
    between = divide(misses, cells - np.count_nonzero(in_column) - 1, float(within))
    # A claim is counted at each of its ages, and so tells less than its cells suggest.
    by_origin = (count * centred).sum(axis=2)
    leverage = divide(by_origin**2, count.max(axis=2)).sum() / spread**2
    # Only chance is a reason to shrink. A trend that bends is no smaller, but it is less sure.
    credibility = _USUAL_TREND**2 / (_USUAL_TREND**2 + leverage * min(within, between))
    se = np.sqrt(credibility * leverage * max(within, between))
    return TrendEstimate(float(credibility * slope), float(se))


def _logged_sizes(moments: ClaimMoments, strengthening: Array) -> list[Array]:
    """By (group, origin, age): how many sizes there are, their logarithms, and those squared."""
    steps = moments.steps

    def column(name: str) -> Array:
        return np.asarray(steps[name].to_numpy())

    origin, age = steps["origin"].to_numpy(), steps["age"].to_numpy()
    period = origin - age
    levels, groups = level_groups(moments.arrivals)
    group = groups[pc.index_in(steps["level"], levels).to_numpy()]
    periods = origin.max() + 1
    shape = groups.max() + 1, periods, periods
    cell = np.ravel_multi_index((group, origin, age), shape)

    def by_cell(values: Array) -> Array:
        return sum_by(cell, values, int(np.prod(shape))).reshape(shape)

    # Where case reserves start later than payments, they would seem to make claims larger.
    first_open = period[column("one_x_next_open") > 0].max(initial=0)
    if moments.evidence == "case_reserves" and (period.max() - first_open) * moments.step >= 12:
        return [by_cell(column(f"{kind}_payment")) for kind in _KINDS]

    count, logs, squares = (column(f"{kind}_incurred") for kind in _KINDS)
    case = column("one_x_next_case")
    unpaid_share = divide(case, case + column("one_x_next_paid")).clip(0, 1)
    shift = np.log1p(unpaid_share * (strengthening[period] - 1))
    still_open = count, logs + shift * count, squares + 2 * shift * logs + shift**2 * count
    is_past = np.arange(periods) <= np.arange(periods)[:, None]
    return [
        (by_cell(sums) + by_cell(column(f"{kind}_settled")).cumsum(axis=2)) * is_past
        for kind, sums in zip(_KINDS, still_open, strict=True)
    ]
