"""The expected loss ratio method."""

import numpy as np

from reserving_lib._base.options import Share, Whole
from reserving_lib._base.types import at_age, divide
from reserving_lib._development.exposure import Exposure
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.credibility.fixed_weights import PriorCv, fit_with_errors
from reserving_lib._methods.credibility.level_errors import LevelErrors, Prior
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._methods.credibility.priors import ByLineAndOrigin, LossRatio, Trend, priors_of
from reserving_lib._results.carried import cells_for, shares, widened, with_payments
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle

_YOUNG_MONTHS = 12


@method
def expected_loss(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    loss_ratio: LossRatio = None,
    trend: Trend = 0.0,
    rate_index: ByLineAndOrigin | None = None,
    older_than: Whole | None = None,
    prior_cv: PriorCv = None,
    prior_correlation: Share | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The prior is the ultimate, and the reserve is what has not been paid of it.

    The pattern does not change the reserve, unless the loss ratio is estimated from the older
    origins. It times the payments and gives the errors.

    This ultimate does not move with the payments. So the one-year error is that of
    `bornhuetter_ferguson`: the year's surprise, once it is taken into the ultimate.

    Parameters
    ----------
    %(triangle)s
    %(prior_sources)s
    %(prior_errors)s
    %(pattern)s
    %(selection)s
    %(tail)s
    %(inflation)s

    Returns
    -------
    %(result)s

    References
    ----------
    %(friedland)s
      Chapter 8.
    - The manual's page "Methods with a prior" (docs/priors.md) derives the errors.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_premium)s
    >>> result = rl.expected_loss(paid, exposure=premium, loss_ratio=0.78)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3878, 493)
    """
    development = Pattern(triangle, pattern, selection, tail, inflation)
    cells = development.cells
    priors = priors_of(
        development, exposure, cells.present, loss_ratio, trend, rate_index, older_than
    )
    has_prior = priors.real > 0
    # The share of each prior that is for accidents up to the valuation date.
    held = cells.accident_share * has_prior
    paid = np.nan_to_num(at_age(triangle.cumulative, cells.latest_age)) * cells.sign[:, None]
    reserve = (priors.nominal * held - paid) * has_prior
    cells.notes.add(
        "warning",
        "prior_exceeded",
        "the amounts are already above the prior ultimate, so the reserve is negative",
        origins=reserve < -1e-9 * priors.real,
    )
    # A young line's amounts say nothing yet of the size that its prior should have.
    cells.has_pattern |= cells.ages[cells.oldest_claims_age.max()] <= _YOUNG_MONTHS
    prior = Prior(priors.real, prior_cv, prior_correlation)
    in_nominal_money = held * divide(priors.nominal, priors.real)
    errors = LevelErrors(development, priors.real, prior, priors.weights, in_nominal_money)
    message = "no age has two observations, so σ cannot be estimated and there is no MSEP or CDR"
    single = (cells.last_age == 0) & ~cells.open.any(axis=1) & held.any(axis=1)
    cells.notes.add("no_errors", "no_sigma", message, lines=single)
    model = fit_with_errors("expected_loss", development, priors.real, priors.nominal, errors)
    # The prior covers all development, whether or not the triangle shows its end.
    model.cut_off = np.zeros_like(cells.present)

    # The reserve falls due as Bornhuetter-Ferguson's does.
    due_cells = cells_for(triangle, [model], reserve != 0)
    profile = widened(np.nan_to_num(model.payments), due_cells.shape[2]) * cells.sign[:, None, None]
    payments = (reserve * cells.sign[:, None])[..., None] * shares(due_cells, profile)
    return Result(with_payments(model, due_cells, payments))
