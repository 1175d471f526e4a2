"""The chain ladder with an error that no volume diversifies.

Equation numbers are those of Wüthrich and Merz's lecture notes.
"""

from typing import Literal

import numpy as np

from reserving_lib._base.arrow import Table, table
from reserving_lib._base.options import NonNegative
from reserving_lib._base.types import Array, Mask, divide, previous, product_after
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import (
    LinkRatios,
    cells_to_develop,
    note_no_variance,
    pattern_of,
)
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail, complete_variances
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.result import Result
from reserving_lib._results.rows import Rows
from reserving_lib._results.steps import EstimationError, StepUncertainty
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import Triangle

_PASSES = 20


@method
def enhanced_chain_ladder(
    triangle: Triangle,
    *,
    prediction_cv: NonNegative = 0.05,
    estimator: Literal["iterated", "simple"] = "iterated",
    estimation_error: EstimationError = "mack",
    sigma_tail: SigmaTail = "mack",
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The chain ladder with a prediction error that does not shrink with volume.

    Given a cumulative amount C, the next one has the mean f·C and the variance σ²·C + a²·f²·C². The
    second term stands for changes that hit all claims alike, which a larger portfolio does not
    diversify.

    Parameters
    ----------
    %(triangle)s
    prediction_cv : float
        The coefficient of variation that an origin's reserve would keep at infinite volume. It sets
        a by (3.143). One triangle cannot estimate it.
    estimator : {"iterated", "simple"}
        "iterated" weights the link ratios by their variances (the notes' Approach 1), and "simple"
        by their volumes (Approach 2).
    %(estimation_error)s
    %(sigma_tail)s
    %(selection)s
        This method takes no `average`.
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result)s
        `process_se` holds both terms of the variance, and the table `errors` shows them apart.

    References
    ----------
    %(lecture_notes)s
      Model 3.16 and Estimator 3.24.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    >>> result = rl.enhanced_chain_ladder(paid, prediction_cv=0.05)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3222, 356)
    """
    cells, tails = cells_to_develop(triangle, selection, tail, inflation)
    ratios = LinkRatios(cells, selection)
    ratios.selected.refuse("enhanced_chain_ladder")
    needed = (cells.future & (previous(ratios.project(ratios.factor)) != 0)).any(axis=1)
    ratios.check_factors(needed)
    ratios.note_latest()
    known = ratios.count >= 2
    note_no_variance(cells, needed.any(axis=1) & ~known.any(axis=1))
    a_squared = _prediction_variances(ratios.factor, prediction_cv)
    sampled_volume = ratios.sample[1]
    squares = divide((ratios.base**2 * ratios.sampled).sum(axis=1), sampled_volume)
    # Times f², this is the part of the sample variance that a² explains.
    explained = a_squared * divide(sampled_volume - squares, np.maximum(ratios.count - 1, 0))

    def variances(factor: Array, notes: Notes) -> Array:
        own = np.maximum(ratios.sample_variance - explained * factor**2, 0)  # (3.145)
        return complete_variances(own, known, ratios.count > 0, sigma_tail, notes)

    def weights(volume: Array, used: Mask, variance: Array, factor: Array) -> Array:
        """(3.115), as what each cumulative amount adds to the factor."""
        spread = variance[:, None] + (a_squared * factor**2)[:, None] * volume
        weight = used * (divide(1.0, spread, 1.0) if estimator == "iterated" else 1.0)
        return divide(weight, (weight * volume).sum(axis=1, keepdims=True))

    factor = ratios.factor
    passes = _PASSES if estimator == "iterated" else 0
    for _ in range(passes):
        weight = weights(ratios.base, ratios.usable, variances(factor, Notes(triangle)), factor)
        average = (weight * cells.values).sum(axis=1) + divide(ratios.from_zero, ratios.volume)
        hand = ratios.selected.hand
        own = np.where(ratios.count > 0, average, ratios.average)
        factor = np.where(ratios.by_hand, ratios.factor, hand.departed(own))
        hand.record(own, factor, ratios.volume > 0)
    variance = variances(factor, cells.notes)
    weight = weights(ratios.base, ratios.sampled, variance, factor)
    past_noise = ratios.base * (variance[:, None] + (a_squared * factor**2)[:, None] * ratios.base)
    factor_variance = (weight**2 * past_noise).sum(axis=1)
    steps = tails.steps(cells, factor, (variance, factor_variance))
    if steps:
        factor = factor * steps.factor
        variance = variance + steps.variance
        factor_variance = factor_variance + steps.carried_variance(factor_variance)

    volume = previous(ratios.project(factor))
    later = np.where(cells.future, product_after(1 + a_squared)[:, None], 1.0)  # (3.111)
    process = np.abs(volume) * variance[:, None] * later
    prediction = volume**2 * (a_squared * factor**2)[:, None] * later

    def uncertainty(noise: Array) -> StepUncertainty:
        conditional = estimation_error == "conditional"
        return StepUncertainty(
            cells,
            volume=volume[:, None],
            growth=factor[:, None],
            noise=noise[:, None, None],
            estimator=lambda after: weights(
                volume, ratios.used_after(after, volume), variance, factor
            )[:, None, None],
            compound=np.ones((cells.shape[0], 1), dtype=bool) if conditional else None,
            prior=steps.factor_variance[:, None, None] if steps else None,
            slopes=steps.slopes if steps else None,
        )

    def errors() -> Table:
        rows = Rows(fit)
        split = fit.uncertainty.ultimate()
        return table(
            **rows.keys(),
            process_se=rows.errors(uncertainty(process).ultimate().process),
            prediction_se=rows.errors(uncertainty(prediction).ultimate().process),
            estimation_se=rows.errors(split.estimation if split else None),
            se=rows.errors(fit.uncertainty.total),
        )

    fit = Fit(
        "enhanced_chain_ladder",
        cells,
        volume * (factor - 1)[:, None],
        uncertainty(process + prediction),
        Development(pattern_of(factor), factor, np.sqrt(variance), np.sqrt(factor_variance)),
        Parameters(
            lines=steps.parameters if steps else {},
            ages={"a": np.sqrt(np.roll(a_squared, -1, axis=1))},
        ),
        tables={"errors": errors},
    )
    return Result(fit)


def _prediction_variances(factor: Array, cv: float) -> Array:
    """a² of each step, from (3.140) and (3.143). Where the reserve grows with age it is 0."""
    target = (cv * (1 - np.nan_to_num(pattern_of(factor), nan=1.0))) ** 2
    a_squared = np.zeros_like(factor)
    reached = np.zeros(len(factor))  # the V² that the later steps give
    for age in range(factor.shape[1] - 1, 0, -1):
        a_squared[:, age] = np.maximum(target[:, age - 1] - reached, 0) / (1 + reached)
        reached = np.maximum(reached, target[:, age - 1])
    return a_squared
