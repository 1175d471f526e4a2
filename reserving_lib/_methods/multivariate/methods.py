"""The three names of the multivariate model, and their options."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from reserving_lib._base.errors import unknown
from reserving_lib._base.options import Count, Whole
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.multivariate.model import Model
from reserving_lib._results.result import Result
from reserving_lib._results.steps import EstimationError
from reserving_lib._triangles.triangle import Triangle

Estimator = Literal["iterated", "simple"]


@method
def multivariate_chain_ladder(
    triangle: Triangle,
    *,
    estimator: Estimator = "iterated",
    iterations: Count | None = None,
    estimation_error: EstimationError = "mack",
    sigma_tail: SigmaTail = "mack",
    extrapolate_last: Whole | Mapping[str, Whole] = 0,
    independent: bool = False,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Chain ladders whose link ratios of one origin and age are correlated between lines.

    This is `combined` with no additive line, and has its options.
    """
    model = Model(
        estimator,
        iterations,
        estimation_error,
        sigma_tail,
        extrapolate_last,
        independent,
        selection,
        tail,
        inflation,
    )
    return Result(model.fit("multivariate_chain_ladder", triangle, False, None))


@method
def additive(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    estimator: Estimator = "iterated",
    iterations: Count | None = None,
    sigma_tail: SigmaTail = "mack",
    extrapolate_last: Whole | Mapping[str, Whole] = 0,
    independent: bool = False,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Incremental loss ratios on a volume, correlated between lines.

    This is `combined` with every line additive, and has its options. The errors of the cash flows
    are those of Ludwig and Schmidt (2010).
    """
    model = Model(
        estimator,
        iterations,
        "mack",
        sigma_tail,
        extrapolate_last,
        independent,
        selection,
        tail,
        inflation,
    )
    return Result(model.fit("additive", triangle, True, exposure))


@method
def combined(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    additive_lines: Sequence[str] | None = None,
    estimator: Estimator = "iterated",
    iterations: Count | None = None,
    estimation_error: EstimationError = "mack",
    sigma_tail: SigmaTail = "mack",
    extrapolate_last: Whole | Mapping[str, Whole] = 0,
    independent: bool = False,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The chain ladder on some lines and the additive method on others, correlated.

    A chain-ladder line's next cumulative amount has mean f·C and variance σ²·C; an additive line's
    next increment has mean m·V and variance σ²·V, for a volume V. The steps of one origin and age
    are correlated between lines. Merz and Wüthrich (2009), Estimators 4.7 and 4.8.

    additive_lines: the lines that use their volume; by default those that the exposure has.
    estimator: "iterated" weights by the covariances (the paper's section 5); "simple" estimates
        each line's f or m alone (4.3), and uses the covariances only in the errors.
    iterations: how many passes to make; by default, until the estimates stop moving.
    estimation_error, sigma_tail: as in `chain_ladder`.
    extrapolate_last: the number of last ages whose variances, and the covariances with them, are
        extrapolated even where they could be estimated; one number, or one for each line.
    independent: fit each line alone.
    selection: applies to the chain-ladder lines, and sets no `average`.
    tail: multiplies the cumulative amount, in an additive line too. Tails are correlated as the
        lines are on average over the ages.
    """
    if additive_lines is None:
        additive_lines = _lines_with_volume(triangle, exposure)
    for line in set(additive_lines) - set(triangle.lines):
        raise unknown("additive line", line, triangle.lines)
    model = Model(
        estimator,
        iterations,
        estimation_error,
        sigma_tail,
        extrapolate_last,
        independent,
        selection,
        tail,
        inflation,
    )
    return Result(
        model.fit("combined", triangle, np.isin(triangle.lines, additive_lines), exposure)
    )


def _lines_with_volume(triangle: Triangle, exposure: Exposure | None) -> Sequence[str]:
    if exposure is None or exposure.volume is None:
        return triangle.lines  # the fit then names what is missing
    names = zip(exposure.lines or triangle.lines, exposure.volume, strict=False)
    found = [name for name, row in names if name in triangle.lines and np.isfinite(row).any()]
    return found or triangle.lines
