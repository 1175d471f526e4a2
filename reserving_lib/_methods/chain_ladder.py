"""Mack's chain ladder."""

import numpy as np

from reserving_lib._base.types import previous
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import LinkRatios, cells_to_develop, pattern_of
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.mack import MackUncertainty, factorises
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._results.steps import EstimationError, StepUncertainty
from reserving_lib._triangles.triangle import Triangle


@method
def chain_ladder(
    triangle: Triangle,
    *,
    estimation_error: EstimationError = "mack",
    sigma_tail: SigmaTail = "mack",
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The distribution-free chain ladder, on each line alone.

    Given an origin's cumulative amount C, the next has mean f·C and variance σ²·C.

    estimation_error: "mack" for Mack (1993), or "conditional" for conditional resampling:
        Estimators 3.12 and 3.14 of Wüthrich and Merz's lecture notes.
    sigma_tail: how σ is extended to ages with one link ratio: Mack's rule, or a log-linear fit.

    The one-year CDR is that of Merz and Wüthrich (2008), and its run-off that of their 2014 paper.
    """
    cells, tails = cells_to_develop(triangle, selection, tail, inflation)
    ratios = LinkRatios(cells, selection)
    factor = ratios.factor
    volume = previous(ratios.project(factor))
    needed = (cells.future & (volume != 0)).any(axis=1)
    ratios.check_factors(needed)
    ratios.note_latest()
    variance = ratios.variance(sigma_tail, needed)
    factor_variance = ratios.factor_variance(variance)
    steps = tails.steps(cells, factor, (variance, factor_variance))
    if steps:
        factor, variance = factor * steps.factor, variance + steps.variance
        factor_variance = factor_variance + steps.carried_variance(factor_variance)
        volume = previous(ratios.project(factor))
    conditional = estimation_error == "conditional"

    def general() -> StepUncertainty:
        return StepUncertainty(
            cells,
            volume=volume[:, None],
            growth=factor[:, None],
            noise=ratios.noise(variance, volume)[:, None, None],
            estimator=lambda after: ratios.weights(after, volume)[:, None, None],
            compound=np.ones((cells.shape[0], 1), dtype=bool) if conditional else None,
            prior=steps.factor_variance[:, None, None] if steps else None,
            slopes=steps.slopes if steps else None,
        )

    quick = not conditional and factorises(ratios)
    uncertainty = MackUncertainty(ratios, variance, general) if quick else general()
    return Result(
        Fit(
            "chain_ladder",
            cells,
            volume * (factor - 1)[:, None],
            uncertainty,
            Development(pattern_of(factor), factor, np.sqrt(variance), np.sqrt(factor_variance)),
            Parameters(lines=steps.parameters if steps else {}),
        )
    )
