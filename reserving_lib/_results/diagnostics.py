"""Whether the link ratios behave as the chain ladder assumes: residuals, and tests on them."""

from collections.abc import Mapping
from math import comb, erfc
from typing import Any

import numpy as np

from reserving_lib._base.arrow import Table, labels, table
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._development.link_ratios import LinkRatios
from reserving_lib._results.fit import Fit
from reserving_lib._triangles.triangle import Triangle

_SIGNIFICANT = 0.05
# For each line: a statistic, its mean and its variance if the assumption holds.
_Test = tuple[Array, Array, Array]


class _Ratios:
    """The link ratios under a fit's selection and inflation, whatever its method."""

    def __init__(self, triangle: Triangle, options: Mapping[str, Any]) -> None:
        cells = Cells(triangle, options.get("inflation"))
        self.cells = cells
        found = LinkRatios(cells, options.get("selection"))
        self.average: Array = np.where(found.volume > 0, found.average, np.nan)
        self.shown: Mask = cells.stepped & (found.base > 0)
        self.used: Mask = found.usable
        self.ratio: Array = divide(cells.values, found.base)
        self.residual = found.residuals


def recorded_link_ratios(cumulative: Array) -> tuple[Array, Array, Array]:
    """Of one line's (origins, ages): the link ratios, their residuals and each age's average.

    Each is placed at the age that its step leads on from, and is NaN where there is none.
    """
    ratios = _Ratios(Triangle.from_cumulative(cumulative), {})
    ratio = np.where(ratios.shown, ratios.ratio, np.nan)
    return ratio[0, :, 1:], ratios.residual[0, :, 1:], ratios.average[0, 1:]


def residuals(fit: Fit) -> Table:
    """One row for each link ratio, which leads on from `age` and ends in `calendar_period`."""
    ratios = _Ratios(fit.cells.triangle, fit.options)
    triangle = fit.cells.triangle
    where = np.nonzero(ratios.shown)
    line, origin, age = where
    return table(
        line=labels(triangle.lines, line),
        origin=labels(triangle.origins, origin),
        age=np.array(triangle.ages)[age - 1],
        calendar_period=ratios.cells.periods[where].astype(np.int64),
        link_ratio=ratios.ratio[where],
        selected=ratios.used[where],
        residual=ratios.residual[where],
    )


def diagnostics(fit: Fit) -> Table:
    """One row for each line and test; null where there are too few link ratios."""
    ratios = _Ratios(fit.cells.triangle, fit.options)
    tests = {
        "calendar_effects": _calendar_effects(ratios),
        "correlated_factors": _correlated_factors(ratios),
        "calendar_trend": _trend(ratios),
    }
    statistic, expected, variance = np.stack([np.stack(test) for test in tests.values()], axis=2)
    # Multiplying by this makes a test's figures null where it has no variance.
    known = np.where(variance > 0, 1.0, np.nan).ravel()
    se = np.sqrt(variance.clip(0)).ravel() * known
    distance = np.abs(statistic - expected).ravel() / se
    # Two-sided, under the normal distribution.
    p_value = np.array([erfc(z / 2**0.5) for z in distance.tolist()])
    lines = fit.cells.triangle.lines
    return table(
        line=labels(lines, np.arange(len(lines)).repeat(len(tests))),
        test=labels(list(tests), np.tile(np.arange(len(tests)), len(lines))),
        statistic=statistic.ravel() * known,
        expected=expected.ravel() * known,
        se=se,
        p_value=p_value,
        flagged=p_value < _SIGNIFICANT,
    )


def _calendar_effects(ratios: _Ratios) -> _Test:
    """Mack (1994), Appendix H: a diagonal should have as many large link ratios as small ones."""
    ordered = np.sort(np.where(ratios.used, ratios.ratio, np.inf), axis=1)
    count = ratios.used.sum(axis=1, keepdims=True)
    lower_middle = np.take_along_axis(ordered, (count - 1).clip(0) // 2, axis=1)
    upper_middle = np.take_along_axis(ordered, count // 2, axis=1)
    median = (lower_middle + upper_middle) / 2

    # By line and diagonal: how many link ratios are below, and above, the median of their age.
    periods_back = -ratios.cells.periods
    diagonals = max(int(periods_back.max()), 0) + 1
    small = np.zeros((len(count), diagonals), dtype=int)
    large = np.zeros((len(count), diagonals), dtype=int)
    for counts, side in ((small, ratios.ratio < median), (large, ratios.ratio > median)):
        where = np.nonzero(side & ratios.used)
        np.add.at(counts, (where[0], periods_back[where]), 1)

    # The mean and the variance of min(small, large), if each of the n is as likely to be either.
    n = small + large
    central_by_n = [0, *(comb(k - 1, (k - 1) // 2) / 2**k for k in range(1, n.max() + 1))]
    central = np.array(central_by_n)[n]
    mean = n / 2 - central * n
    variance = n * (n - 1) * (0.25 - central) + mean - mean**2
    return np.minimum(small, large).sum(axis=1), mean.sum(axis=1), variance.sum(axis=1)


def _centred_ranks(values: Array, used: Mask) -> Array:
    """Along the origins. Ranking from both ends gives ties their mean rank."""
    values = np.where(used, values, np.inf)
    forward = values.argsort(axis=1, kind="stable").argsort(axis=1)
    backward = values[:, ::-1].argsort(axis=1, kind="stable").argsort(axis=1)
    return (forward + backward[:, ::-1] - used.sum(axis=1, keepdims=True) + 1) / 2 * used


def _correlated_factors(ratios: _Ratios) -> _Test:
    """Mack (1994), Appendix G: the mean rank correlation of successive link ratios."""
    both = ratios.used[..., 1:] & ratios.used[..., :-1]
    left = _centred_ranks(ratios.ratio[..., :-1], both)
    right = _centred_ranks(ratios.ratio[..., 1:], both)
    scale = np.sqrt((left**2).sum(axis=1) * (right**2).sum(axis=1))
    weight = (both.sum(axis=1) - 1) * (scale > 0)
    total = weight.sum(axis=1)
    correlation = divide((left * right).sum(axis=1), scale)
    mean = divide((weight * correlation).sum(axis=1), total)
    return mean, np.zeros_like(mean), divide(1.0, total)


def _trend(ratios: _Ratios) -> _Test:
    """The residuals' slope by calendar year, within each age; so also their slope by origin."""
    used = ratios.used & ~np.isnan(ratios.residual)
    count = used.sum(axis=1, keepdims=True)

    def centred(values: Array) -> Array:
        return (values - divide((values * used).sum(axis=1, keepdims=True), count)) * used

    year = centred(ratios.cells.periods / ratios.cells.per_year)
    residual = centred(np.nan_to_num(ratios.residual))
    spread = (year**2).sum(axis=(1, 2))
    slope = divide((year * residual).sum(axis=(1, 2)), spread)
    return slope, np.zeros_like(slope), divide(1.0, spread)
