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
from reserving_lib._methods.multivariate.model import MultivariateModel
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

    This is `combined` with no additive line.

    Parameters
    ----------
    %(triangle)s
    %(joint_estimator)s
    %(estimation_error)s
    %(sigma_tail)s
    %(extrapolate_last)s
    %(independent)s
    %(selection)s
        This method takes no `average`.
    %(tail)s
        The lines' tails are correlated as the lines are on average over the ages.
    %(inflation)s

    Returns
    -------
    %(result)s

    References
    ----------
    - Merz and Wüthrich (2008). Prediction error of the multivariate chain ladder reserving method.
      North American Actuarial Journal 12/2, 175-197.
    %(merz_wuthrich_2009)s
      Equation (21), and section 5 for the iteration.

    Examples
    --------
    %(example_imports)s
    %(example_two_lines)s
    >>> result = rl.multivariate_chain_ladder(portfolio)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (5826, 432)
    """
    model = MultivariateModel(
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

    Each age has a loss ratio m, and an origin of volume V is expected to pay m·V at that age,
    whatever it has paid so far. This is `combined` with every line additive.

    Parameters
    ----------
    %(triangle)s
    %(volumes)s
    %(joint_estimator)s
    %(sigma_tail)s
    %(extrapolate_last)s
    %(independent)s
    selection : Selection or list of Selection, optional
        An additive line has no link ratios to select, so a selection gets a warning.
    %(tail)s
        It multiplies the cumulative amount at the last age.
    %(inflation)s

    Returns
    -------
    %(result)s

    References
    ----------
    %(merz_wuthrich_2009)s
      Equation (22), and section 5 for the iteration.
    - Ludwig and Schmidt (2010). Calendar year reserves in the multivariate additive model. Dresdner
      Schriften zur Versicherungsmathematik 1/2010. These are the errors of the cash flows.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.additive(paid, exposure=premium)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3101, 300)
    """
    model = MultivariateModel(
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

    In a chain-ladder line, given a cumulative amount C, the next one has the mean f·C and the
    variance σ²·C. In an additive line, given a volume V, the next increment has the mean m·V and
    the variance σ²·V. The steps of one origin and age are correlated between lines.

    Parameters
    ----------
    %(triangle)s
    %(volumes)s
        Only the additive lines need it.
    additive_lines : list of str, optional
        The lines that use their volume. Unless given, these are the lines that the exposure has.
    %(joint_estimator)s
    %(estimation_error)s
    %(sigma_tail)s
    %(extrapolate_last)s
    %(independent)s
    %(selection)s
        It applies to the chain-ladder lines, and takes no `average`.
    %(tail)s
        It multiplies the cumulative amount, in an additive line too. The lines' tails are
        correlated as the lines are on average over the ages.
    %(inflation)s

    Returns
    -------
    %(result)s

    References
    ----------
    %(merz_wuthrich_2009)s
      Estimators 4.7 and 4.8. Section 5 has the iterated estimator, and section 4.3 the simple one.

    Examples
    --------
    %(example_imports)s
    %(example_two_lines)s
    >>> volumes = rl.Exposure(volume=[2000, 2100, 2200, 2500, 2700], lines=["liability"])
    >>> result = rl.combined(portfolio, exposure=volumes)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (5713, 403)
    """
    if additive_lines is None:
        additive_lines = _lines_with_volume(triangle, exposure)
    for line in set(additive_lines) - set(triangle.lines):
        raise unknown("additive line", line, triangle.lines)
    model = MultivariateModel(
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
