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

    Each origin's latest amount is multiplied by the development factors of the ages that it has
    still to pass. In Mack's model, given a cumulative amount C, the next one has the mean f·C and
    the variance σ²·C.

    Parameters
    ----------
    %(triangle)s
    %(estimation_error)s
    %(sigma_tail)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result)s

    References
    ----------
    - Mack (1993). Distribution-free calculation of the standard error of chain ladder reserve
      estimates. ASTIN Bulletin 23/2, 213-225.
    %(lecture_notes)s
      Estimator 2.4 is the reserve, 3.12 is Mack's error, and 3.11 and 3.14 are the conditional one.
    - Merz and Wüthrich (2008). Modelling the claims development result for solvency purposes. CAS
      E-Forum, Fall 2008, 542-568. This is the one-year error.
    - Merz and Wüthrich (2014). Claims run-off uncertainty: the full picture. These are the errors
      of the later years.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    >>> result = rl.chain_ladder(paid)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3225, 353)

    The same with only the two newest link ratios of each age, and a tail of 2 %:

    >>> result = rl.chain_ladder(paid, selection={"latest": 2}, tail=1.02)
    >>> [round(reserve) for reserve in result.by_origin()["reserve"].to_pylist()]
    [47, 112, 328, 944, 2170]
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
        factor = factor * steps.factor
        variance = variance + steps.variance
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

    has_quick_form = not conditional and factorises(ratios)
    uncertainty = MackUncertainty(ratios, variance, general) if has_quick_form else general()
    payments = volume * (factor - 1)[:, None]  # the increments of the lecture notes' (2.8)
    return Result(
        Fit(
            "chain_ladder",
            cells,
            payments,
            uncertainty,
            Development(pattern_of(factor), factor, np.sqrt(variance), np.sqrt(factor_variance)),
            Parameters(lines=steps.parameters if steps else {}),
        )
    )
