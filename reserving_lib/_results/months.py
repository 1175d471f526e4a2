"""The payments of the next months, where a development period is longer than those."""

import numpy as np

from reserving_lib._base.types import Array, divide
from reserving_lib._results.fit import Fit
from reserving_lib._triangles.monthly import accident_levels, monthly_pattern_of
from reserving_lib._triangles.triangle import provenance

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
        # By (origin, month of the origin, month of the period): the lag of its payments then.
        since = ages[line, :, None] - np.arange(length)
        lag = since[..., None] + periods * step + np.arange(step)
        levels = accident_levels(cells.triangle, line) * (since > 0)
        by_lag = np.append(pattern / pattern.sum(), 0.0)[lag.clip(0, len(pattern))]
        moves = np.abs((levels[..., None] * by_lag).sum(axis=1))
        total = moves.sum(axis=1)
        is_known = (lag[:, 0, -1] < len(pattern)) & (total > 1e-12 * levels.sum(axis=1))
        share[line, is_known] = moves[is_known, :months_left].sum(axis=1) / total[is_known]
    for name, due in provenance(cells.triangle).due.items():
        line = cells.triangle.lines.index(name)
        in_period = due[:, periods * step : (periods + 1) * step]
        total = in_period.sum(axis=1)
        share[line] = np.where(
            total > 0, divide(in_period[:, :months_left].sum(axis=1), total), share[line]
        )
    return in_whole_periods + flows[..., periods] * share
