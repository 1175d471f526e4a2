"""The log-normal model with a drift in settlement speed and a calendar random walk.

The last section of docs/backtest.md, "The model of `lognormal_trend`", has the formulas.
"""

from typing import Annotated

import numpy as np

from reserving_lib._base.options import Matrix, Positive, Range
from reserving_lib._base.types import Array, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import cells_to_develop, note_no_variance
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.lognormal.assembly import assemble
from reserving_lib._methods.lognormal.effects import CellPrior, EffectsPosterior
from reserving_lib._methods.lognormal.observations import (
    FLAT,
    Observations,
    moments,
    needed_ages,
    observe,
    settled,
)
from reserving_lib._methods.lognormal.shift import Shift, is_unshifted, shifts
from reserving_lib._methods.lognormal.structure import Rho, correlation_matrix, positive_definite
from reserving_lib._methods.lognormal.tail import with_tail
from reserving_lib._results.fit import Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle

Spread = Annotated[float, Range(0, 1)]
# Of the mean log link ratio. A σ of zero would make the effects' precision infinite.
_LEAST_SIGMA = 1e-4


@method
def lognormal_trend(
    triangle: Triangle,
    *,
    rho: Annotated[float, Range(0, 0.95)] = 0.1,
    drift_sd: Spread = 0.03,
    walk_sd: Spread = 0.06,
    sigma_weight: Positive = 4.0,
    line_correlation: Rho | Matrix = 0.1,
    shift: Shift | None = None,
    independent: bool = False,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The log-normal chain ladder, with a drift in settlement speed and a calendar random walk.

    Two normal effects scale each age's mean log link ratio. The drift is linear in the origin, and
    the walk moves from one calendar period to the next. As in Mack's model, a link ratio varies
    less the larger the amount that it starts from. The first column is taken as given. The defaults
    were chosen in a back-test on real outcomes.

    Parameters
    ----------
    %(triangle)s
    rho : float
        The correlation between a line's residuals in one calendar period.
    drift_sd : float
        The prior standard deviation of the drift, for each year between two origins.
    walk_sd : float
        The standard deviation of the walk over one year.
    sigma_weight : float
        Each age's σ² is drawn toward a log-linear curve, which counts as this many observations.
    line_correlation : float or matrix
        The correlation between the lines' drifts, walks and residuals: one number for any two
        lines, or a matrix.
    shift : float, dict or "auto", optional
        A constant that is added to the cumulative amounts, as in `lognormal`. Unless given, it is
        "auto" in a line that has an amount of zero or less, or whose unfinished origin is too young
        to have paid 5 %. In the other lines it is 0.
    %(independent)s
    %(selection)s
        This method takes no `average` and no `factors`.
    %(tail)s
        It is read as in `lognormal`. The drift and the walk do not act on it.
    %(inflation)s

    Returns
    -------
    %(result)s
        The table `parameters` has each line's `drift`.

    References
    ----------
    - The manual's page "The back-test" (docs/backtest.md) states the model, which is this library's
      own, and has the evidence for the defaults.
    %(merz_wuthrich_hashorva)s
      This is the model that it extends.

    Examples
    --------
    %(example_imports)s
    %(example_two_lines)s
    >>> result = rl.lognormal_trend(portfolio, line_correlation=0.3)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (6275, 835)
    """

    def fit(correlation: float | Matrix) -> Fit:
        multiplied = is_unshifted(triangle.lines, shift)
        cells, tails = cells_to_develop(triangle, selection, tail, inflation, multiplied)
        lines = cells.shape[0]
        size = lines // cells.groups(independent)
        between = np.ones((1, 1)) if independent else _between(correlation, size)
        data = observe(cells, shifts(cells, shift), False, None, selection, joined=size > 1)
        weight = _relative_size(cells, data)
        data = _with_moments(cells, data, weight, sigma_weight)
        estimates: dict[str, Array] = {}
        data = with_tail(cells, data, tails, estimates)
        terms = _terms(cells, data, weight, rho, drift_sd, walk_sd)
        parts = [slice(start, start + size) for start in range(0, lines, size)]
        groups = [EffectsPosterior(data.part(part), terms.part(part), between) for part in parts]
        drift, error = drift_sd * np.hstack([group.drift() for group in groups])
        steps = np.where(np.arange(cells.shape[2]) > 0, 1.0, np.nan)
        parameters = Parameters(
            lines=estimates | {"drift": drift, "drift_se": error},
            ages={"mu": data.mu * steps, "sigma": data.sigma * steps},
        )
        made = assemble("lognormal_trend", cells, data, groups, parameters)
        cell = np.broadcast_to(between, (len(parts), size, size))
        made.correlations = {"cell": cell, "calendar": rho * cell}
        made.without_dependence = lambda: fit(0.0)
        return made

    return Result(fit(line_correlation))


def _between(correlation: float | Matrix, lines: int) -> Array:
    matrix = correlation_matrix(correlation, lines, "line_correlation")
    return positive_definite(matrix, lines, f"line_correlation for {lines} lines")


def _relative_size(cells: Cells, data: Observations) -> Array:
    """The amount that each step starts from, or is expected to, over the mean of its age."""
    amounts = cells.values + data.shift[..., None]
    base = previous(amounts) * data.sampled
    count = data.sampled.sum(axis=1)
    factor = divide((amounts * data.seen).sum(axis=1), (base * data.seen).sum(axis=1), 1.0)
    ahead = data.latest[..., None] * np.where(data.future, factor[:, None], 1.0).cumprod(axis=2)
    base = np.where(data.future, previous(ahead), base)
    mean = divide((base * data.sampled).sum(axis=1), count)
    return np.where(base > 0, divide(base, mean[:, None], 1.0), 1.0)


def _with_moments(cells: Cells, data: Observations, weight: Array, shrink: float) -> Observations:
    """Weighted means, and variances that are shrunk to a curve and widened for their own error."""
    mean, count, squares = moments(data, weight)
    needed = needed_ages(cells, data)
    freedom = np.maximum(count - 1, 0)
    message = "no link ratio is observed, or none is selected, for the step that ends here"
    cells.notes.add("failed", "no_link_ratio", message, ages=needed & (count == 0))
    note_no_variance(cells, needed.any(axis=1) & ~freedom.any(axis=1))
    squares[squares < FLAT**2 * count] = 0.0
    curve = _falling_curve(divide(squares, freedom), freedom * (squares > 0))
    shrunk = (squares + shrink * curve) / (freedom + shrink)
    variance = shrunk * (1 + 1 / (freedom + shrink))
    sigma = np.maximum(np.sqrt(variance), _LEAST_SIGMA * np.abs(mean)) * (count > 0)
    sigma[sigma < FLAT] = 0.0
    return settled(cells, data, mean, mean, sigma)


def _falling_curve(variance: Array, weight: Array) -> Array:
    """A weighted straight line through the logs of each line's variances, which may not rise."""

    def mean(values: Array) -> Array:
        return divide((values * weight).sum(axis=1), weight.sum(axis=1))[:, None]

    logs = np.log(np.where(weight > 0, variance, 1.0))
    age = np.arange(float(variance.shape[1]))
    centred = age - mean(age)
    slope = np.minimum(divide(mean(centred * logs), mean(centred**2)), 0.0)
    # Continued back over first ages at which nothing moved, a steep line would overflow.
    first = np.take_along_axis(centred, (weight > 0).argmax(axis=1)[:, None], axis=1)
    centred = np.maximum(centred, first)
    return np.exp(mean(logs) + slope * centred) * weight.any(axis=1, keepdims=True)


def _terms(
    cells: Cells, data: Observations, weight: Array, rho: float, drift_sd: float, walk_sd: float
) -> CellPrior:
    """A link ratio's mean is the same at any size, and its variance is inversely as the size."""
    typical = data.sigma[:, None] ** 2
    mu = data.mu[:, None]
    variance = np.log1p(np.expm1(typical) / weight)
    present = cells.present
    origin = np.arange(cells.shape[1]) / cells.origins_per_year
    years = origin - divide((origin * present).sum(axis=1), present.sum(axis=1))[:, None]
    scaled = mu * ~cells.in_tail[:, None]
    theta = np.where(cells.in_tail, np.sqrt(data.tail_variance), data.sigma > 0)[:, None]
    loadings = [
        theta,
        scaled * drift_sd * years[..., None],  # the drift
        scaled * walk_sd / np.sqrt(cells.per_year),  # the walk
        np.sqrt(rho * variance),  # the calendar period's shock
    ]
    stacked = np.stack(np.broadcast_arrays(*loadings), -1)
    centre = mu - (variance - typical) / 2
    return CellPrior(centre, stacked, noise=np.sqrt((1 - rho) * variance))
