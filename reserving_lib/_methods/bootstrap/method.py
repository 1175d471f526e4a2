"""The options of `bootstrap`, and the model that it resamples."""

from typing import Annotated, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Range, Whole
from reserving_lib._base.types import ROUNDING, Array, Mask, at_age, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import (
    LinkRatios,
    cells_to_develop,
    mack_errors,
    pattern_of,
)
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.bootstrap.draws import Group, TailDraws
from reserving_lib._methods.bootstrap.uncertainty import BootstrapUncertainty
from reserving_lib._methods.checking import method
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.quantiles import check_draws
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle


@method
def bootstrap(
    triangle: Triangle,
    *,
    draws: Annotated[int, Range(100)] = 10_000,
    seed: Whole = 0,
    process: Literal["residuals", "gamma"] = "residuals",
    independent: bool = False,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The over-dispersed Poisson bootstrap, with a one-year view by re-reserving.

    Pearson residuals are resampled into new triangles. The chain ladder projects each of them, and
    noise is added to its future. The reserve is the chain ladder's, and the draws are centred on
    it. Lines that are fitted together draw their residuals from the same cells, which keeps their
    dependence.

    Negative values are kept: a negative mean gets the variance of its absolute value. A factor
    divides by resampled amounts, and where those can come near zero, a few draws would decide the
    error. So their coefficient of variation is held to 5 %, and the factor keeps its variance to
    first order.

    Parameters
    ----------
    %(triangle)s
    draws : int
        The number of simulated triangles.
    %(seed)s
    process : {"residuals", "gamma"}
        Where the future's noise comes from: the resampled residuals, or a gamma distribution.
        "gamma" is skewed as the model is, but several lines then need `independent`.
    %(independent)s
    %(selection)s
        This method takes no `average`.
    %(tail)s
        A fitted curve follows each draw's factors. Any other factor is drawn with its `se`, and is
        not revised in re-reserving. A `sigma` that is given replaces the model's own noise.
    %(inflation)s

    Returns
    -------
    %(result)s
        Its quantiles are those of the draws. The table `parameters` counts the draws that had a
        negative mean.

    References
    ----------
    %(england_verrall)s
    - England, Verrall and Wüthrich (2019). On the lifetime and one-year views of reserve risk, with
      application to IFRS 17 and Solvency II risk margins.
    - Kirschner, Kerley and Isaacs (2008). Two approaches to calculating correlated reserve
      indications across multiple lines of business.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    >>> total = rl.bootstrap(paid, draws=10_000, seed=1).total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"], -2)
    (3225, 400.0)
    """
    cells, tails = cells_to_develop(triangle, selection, tail, inflation)
    notes = cells.notes
    lines = cells.shape[0]
    size = lines // cells.groups(independent)
    if process == "gamma" and size > 1:
        raise ReservingError('process = "gamma" cannot join lines; set independent = true')
    check_draws(draws, lines)
    ratios = LinkRatios(cells, selection)
    ratios.selected.refuse("bootstrap")
    factor = ratios.factor
    needed = (cells.future & (previous(ratios.project(factor)) != 0)).any(axis=1)
    ratios.check_factors(needed)
    message = "the factor is zero or less, so it gives no fitted increments"
    notes.add("failed", "factor_not_positive", message, ages=(factor <= 0) | (ratios.average <= 0))
    ratios.note_latest()
    estimates = {}
    steps = tails.steps(cells, factor, mack_errors(cells, inflation) if tails else None)
    if steps:
        factor = factor * steps.factor
        estimates = dict(steps.parameters)
        estimates["tail_sigma"] = np.where(steps.own_noise, estimates["tail_sigma"], np.nan)
    residuals, pooled, dispersion = _residuals(cells, ratios, size)
    fitted = ~notes.failed[:, None, None]
    mean = _fitted(cells, factor) * fitted
    groups = []
    for start in range(0, lines, size):
        part = slice(start, start + size)
        pool = _pool(residuals[part], pooled[start], dispersion[part])
        tail_draws = TailDraws.of(steps, part)
        groups.append(
            Group(ratios, part, mean[part], factor[part], tail_draws, pool, process == "gamma")
        )
    uncertainty = BootstrapUncertainty(cells, groups, draws, seed)
    replaced = uncertainty.counts["draws_with_factor_replaced"]
    message = "in some draws a factor had no positive amounts, and its first-order form was used"
    notes.add("warning", "factor_replaced", message, lines=replaced > 0)
    message = "the resampled amounts that this factor divides by are damped, as they vary so much"
    damped = np.concatenate([group.damping < 1 for group in groups])
    notes.add("info", "denominator_damped", message, ages=damped & cells.future.any(axis=1))
    projected = previous(ratios.project(factor)) * (factor - 1)[:, None]
    estimates |= {"dispersion": dispersion, "simulated_bias": uncertainty.bias}
    return Result(
        Fit(
            "bootstrap",
            cells,
            projected,
            uncertainty,
            Development(pattern_of(factor), factor),
            Parameters({"draws": draws}, estimates | uncertainty.counts),
        )
    )


def _fitted(cells: Cells, factor: Array) -> Array:
    """The increments that the factors give, backward and forward from the latest amounts."""
    growth = np.where(factor > 0, factor, 1.0).cumprod(axis=1)[:, None]
    amounts = growth * (cells.latest / at_age(growth, cells.latest_age))[..., None]
    return amounts - previous(amounts)


def _residuals(cells: Cells, ratios: LinkRatios, size: int) -> tuple[Array, Mask, Array]:
    """Pearson's residuals, the cells that each line's group draws from, and each line's φ."""
    notes = cells.notes
    _, _, sample_factor = ratios.sample
    mean = _fitted(cells, sample_factor)
    used = ratios.counted_for_sigma.copy()
    used[..., 0] = cells.stepped[..., 0] & ~cells.borrowing[:, None]
    used &= np.abs(mean) > ROUNDING * np.abs(mean).max(axis=(1, 2), keepdims=True)
    residuals = divide(cells.increments - mean, np.sqrt(np.abs(mean)) * used)
    in_origin = used.sum(axis=2, keepdims=True)
    at_this_age = used.sum(axis=1, keepdims=True)
    # There is a level for each origin and each age, and one of them is fixed.
    parameters = (in_origin > 0).sum(axis=(1, 2)) + (at_this_age > 0).sum(axis=(1, 2)) - 1
    freedom = used.sum(axis=(1, 2)) - parameters
    dispersion = divide((residuals**2).sum(axis=(1, 2)), freedom.clip(0))
    active = used.any(axis=(1, 2)) & ~notes.failed
    message = "there are no more increments than parameters, so there is no MSEP or CDR"
    notes.add("no_errors", "no_sigma", message, lines=active & (freedom < 1))
    active &= freedom >= 1
    # A cell that is alone in its origin or at its age is fitted exactly.
    own = used & (in_origin > 1) & (at_this_age > 1)
    # A group draws from the cells in which each of its active lines has a residual.
    by_group = (own | ~active[:, None, None]).reshape(-1, size, *own.shape[1:]).all(axis=1)
    pooled = by_group.repeat(size, axis=0)
    message = "the lines share fewer than three residuals; set independent = true"
    notes.add("no_errors", "no_residuals", message, lines=active & (pooled.sum(axis=(1, 2)) < 3))
    return residuals, pooled, dispersion * active


def _pool(residuals: Array, pooled: Mask, dispersion: Array) -> Array:
    """(lines, residuals), with a mean of 0 and a variance of φ."""
    if not pooled.any():
        return np.zeros((len(residuals), 1))
    pool = residuals[:, pooled] - residuals[:, pooled].mean(axis=1, keepdims=True)
    return pool * np.sqrt(divide(dispersion, (pool**2).mean(axis=1)))[:, None]
