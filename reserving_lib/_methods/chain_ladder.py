"""Mack's chain ladder."""

import numpy as np

from reserving_lib._cells import Cells
from reserving_lib._link_ratios import LinkRatios, pattern_of
from reserving_lib._methods.checking import method
from reserving_lib._results.fit import Development, Fit
from reserving_lib._results.result import Result
from reserving_lib._sigma import SigmaTail
from reserving_lib._steps import EstimationError, StepUncertainty
from reserving_lib._triangle import Triangle
from reserving_lib._types import Array, divide, previous


@method
def chain_ladder(
    triangle: Triangle,
    *,
    estimation_error: EstimationError = "mack",
    sigma_tail: SigmaTail = "mack",
) -> Result:
    """The distribution-free chain ladder, on each line alone.

    Given an origin's cumulative amount C, the next has mean f·C and variance σ²·C.

    estimation_error: "mack" for Mack (1993), or "conditional" for conditional resampling:
        Estimators 3.12 and 3.14 of Wüthrich and Merz's lecture notes.
    sigma_tail: how σ is extended to ages with one link ratio: Mack's rule, or a log-linear fit.

    The one-year CDR is that of Merz and Wüthrich (2008), and its run-off that of their 2014 paper.
    """
    cells = Cells(triangle)
    ratios = LinkRatios(cells)
    volume = previous(ratios.project(ratios.factor))
    needed = (cells.future & (volume != 0)).any(axis=1)
    ratios.check_factors(needed)
    ratios.note_latest()
    variance = ratios.variance(sigma_tail, needed)

    def estimator(after: int) -> Array:
        used = ratios.usable
        if after:
            used = used | (cells.future & (cells.periods <= after) & (volume > 0))
        weight = divide(1.0, np.einsum("lij,lij->lj", volume, used))
        return (used * weight[:, None])[:, None, None]

    conditional = estimation_error == "conditional"
    uncertainty = StepUncertainty(
        cells,
        volume=volume[:, None],
        growth=ratios.factor[:, None],
        noise=(np.abs(volume) * variance[:, None])[:, None, None],
        estimator=estimator,
        compound=np.ones((cells.shape[0], 1), dtype=bool) if conditional else None,
    )
    development = Development(
        pattern_of(ratios.factor),
        ratios.factor,
        sigma=np.sqrt(variance),
        factor_se=np.sqrt(divide(variance, ratios.volume)),
    )
    projected = volume * (ratios.factor - 1)[:, None]
    return Result(Fit("chain_ladder", cells, projected, uncertainty, development))
