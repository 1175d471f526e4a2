"""The payments of the next months, where a development period is longer than those."""

import numpy as np

from reserving_lib._base.types import Array, divide
from reserving_lib._results.fit import Fit
from reserving_lib._triangles.monthly import monthly_pattern_of, origin_shape

_FASTEST_DECAY = 0.05


def payments_within(fit: Fit, months: int) -> Array:
    """By (line, origin).

    A period's payments are spread over its months as the monthly pattern spreads those of the
    origin's past accidents. Where there is none, or it ends, they decay at the rate from that
    period to the next.
    """
    if fit.parts:
        parts = np.nansum([payments_within(part, months) for part in fit.parts], axis=0)
        return parts + 0 * fit.reserve  # NaN again where the whole line has failed
    cells = fit.cells
    step = 12 // cells.per_year
    periods, months_left = divmod(months, step)
    flows = cells.by_period(fit.payments)
    flows = np.pad(flows, ((0, 0), (0, 0), (0, max(periods + 2 - cells.horizon, 0))))
    in_whole_periods = flows[..., :periods].sum(axis=2)
    if not months_left:
        return in_whole_periods
    ratio = divide(flows[..., periods + 1], flows[..., periods])
    ratio = np.where(ratio > 0, ratio.clip(_FASTEST_DECAY, 1.0), 1.0)
    decay = ratio[..., None] ** (np.arange(step) / step)
    share = decay[..., :months_left].sum(axis=2) / decay.sum(axis=2)

    length = cells.triangle.calendar.origin_months
    ages = np.array(cells.ages)[cells.latest_age]
    for line in range(cells.shape[0]):
        if (pattern := monthly_pattern_of(cells.triangle, line)) is None:
            continue
        elapsed = np.minimum(ages[line], length)
        starts = ages[line] + periods * step
        for accident_months in set(elapsed.tolist()):
            shape = origin_shape(pattern, np.ones(accident_months), len(pattern))
            (origins,) = np.nonzero((elapsed == accident_months) & (starts + step < len(shape)))
            moves = np.abs(np.diff(shape))[starts[origins, None] + np.arange(step)]
            moving = moves.sum(axis=1) > 1e-12
            moves = moves[moving]
            share[line, origins[moving]] = moves[:, :months_left].sum(axis=1) / moves.sum(axis=1)
    return in_whole_periods + flows[..., periods] * share
