"""The mixtures whose weight is a rule, with no model of variance behind it."""

from dataclasses import replace

import numpy as np

from reserving_lib._base.options import Count, Positive, Share
from reserving_lib._base.types import Array, divide
from reserving_lib._development.exposure import Exposure, aligned, positive_where_claims
from reserving_lib._development.given_pattern import GivenPattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import note_zero_latest
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.credibility.mixture import Mixture, prior_ultimates
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._results.result import Result
from reserving_lib._results.uncertainty import Uncertainty
from reserving_lib._triangles.triangle import Triangle

_NO_ERRORS = "this method is a rule with no model of variance, so it has no MSEP or CDR"


@method
def bornhuetter_ferguson(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    loss_ratio: Positive | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """The unpaid share of a prior ultimate, whatever has been paid.

    Wüthrich and Merz's lecture notes, Estimator 2.10.

    loss_ratio: takes the prior as this times the volume, in place of `prior_ultimate`.
    pattern: cumulative shares that end with 1, in place of the chain ladder's: a list for the ages
        of 1, 2, … development periods, or a table by age in months; or a table of either by line.
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    return _iterated("bornhuetter_ferguson", found, prior_ultimates(found, exposure, loss_ratio), 1)


@method
def benktander(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    iterations: Count = 2,
    loss_ratio: Positive | None = None,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Bornhuetter-Ferguson, repeated with its own ultimate as the prior.

    Wüthrich and Merz's lecture notes, Theorem 4.5.

    iterations: 1 is Bornhuetter-Ferguson, 2 is Benktander-Hovinen, and many the chain ladder.
    loss_ratio, pattern: as in `bornhuetter_ferguson`.
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    return _iterated("benktander", found, prior_ultimates(found, exposure, loss_ratio), iterations)


def _iterated(name: str, pattern: Pattern, prior: Array, iterations: int) -> Result:
    mixture = Mixture(pattern, prior)
    credibility = (1 - (1 - pattern.to_date) ** (iterations - 1)) * mixture.counted
    pattern.cells.notes.add(
        "failed",
        "diverges",
        "the pattern is at 2 or more, so the iteration moves away from the chain ladder",
        origins=pattern.cells.open & (pattern.to_date >= 2) & (iterations > 1),
    )
    return Result(
        mixture.fit(name, credibility, mixture.level(credibility), Uncertainty(_NO_ERRORS))
    )


@method
def cape_cod(
    triangle: Triangle,
    *,
    exposure: Exposure | None = None,
    decay: Share = 1.0,
    pattern: GivenPattern = None,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Bornhuetter-Ferguson with a loss ratio from the data: payments over used-up volume.

    Wüthrich and Merz's lecture notes, Estimator 4.10.

    decay: the weight of an origin one year away in an origin's loss ratio. 1 gives one loss ratio
        to all, and 0 the chain ladder.
    pattern: as in `bornhuetter_ferguson`.
    """
    found = Pattern(triangle, pattern, selection, tail, inflation)
    cells = found.cells
    volume = aligned(exposure, "volume", cells, cells.present)
    positive_where_claims(volume, "volume", cells, cells.present)
    found.require(volume > 0)
    volume = found.real(volume)
    years = np.arange(cells.shape[1]) / cells.origins_per_year
    near = decay ** np.abs(years - years[:, None])
    used = (volume * found.to_date) @ near
    message = "no volume is used up by this age, so there is no loss ratio"
    cells.notes.add(
        "failed", "no_loss_ratio", message, origins=cells.open & (volume > 0) & (used == 0)
    )
    ratio = divide(cells.latest @ near, used)
    by_origin = {"loss_ratio": ratio, "level": ratio * volume}
    return Result(found.fit("cape_cod", ratio * volume, Uncertainty(_NO_ERRORS), origins=by_origin))


@method
def poisson(
    triangle: Triangle,
    *,
    selection: Selections = None,
    tail: Tails = None,
    inflation: Inflation | None = None,
) -> Result:
    """Independent Poisson increments with mean μ·γ, for claim counts or amounts.

    Wüthrich and Merz's lecture notes, Estimator 2.14. By their Lemma 2.16 the maximum of the
    likelihood is the chain ladder's pattern γ and ultimates μ, which the table `parameters` holds.
    """
    found = Pattern(triangle, None, selection, tail, inflation, multiplied=True)
    cells = found.cells
    note_zero_latest(cells, cells.open & (cells.latest == 0) & ~cells.empty[:, None])
    cells.notes.add(
        "warning",
        "negative_increment",
        "a Poisson increment cannot be negative; the estimates solve the same equations",
        cells=cells.increments < 0,
    )
    message = "the pattern is still 0 at this age, so the origin's amount gives no ultimate"
    stuck = cells.open & (found.to_date == 0) & (cells.latest != 0)
    cells.notes.add("failed", "no_factor", message, origins=stuck)
    level = divide(cells.latest, found.to_date)
    reason = (
        "the lecture notes give this model no MSEP or CDR; glm has the same reserve and an MSEP"
    )
    fit = found.fit("poisson", level, Uncertainty(reason), origins={"mu": level})
    fit.parameters = replace(fit.parameters, ages={"gamma": found.step})
    return Result(fit)
