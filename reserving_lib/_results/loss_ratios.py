"""The table of premiums and loss ratios."""

import numpy as np

from reserving_lib._base.arrow import Table, table
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.exposure import aligned
from reserving_lib._results.fit import Fit
from reserving_lib._results.rows import Rows
from reserving_lib._triangles.triangle import provenance


def loss_ratios(fit: Fit) -> Table:
    """Rows as in `reserves`, and none without volumes. A total's ratio is of the origins with one.

    The prior is the one that the method used, or else that of the exposure.
    """
    cells = fit.cells
    exposure = fit.exposure
    rows = Rows(fit)
    # No origin needs an exposure here, so one that lacks it fails no line.
    nowhere = np.zeros_like(cells.present)
    volume: Array = np.zeros(cells.present.shape)
    if exposure is not None and exposure.volume is not None:
        volume = aligned(exposure, "volume", cells, nowhere) / cells.exposure_scale
    prior = np.zeros_like(volume) if fit.prior is None else fit.prior
    if exposure is not None and exposure.prior_ultimate is not None:
        prior = np.where(prior > 0, prior, aligned(exposure, "prior_ultimate", cells, nowhere))
    premium = volume * cells.elapsed_share
    ultimate = cells.nominal_latest + fit.reserve
    # After a migration an origin's ultimate lacks its early payments, and its premium does not.
    fully_recorded = np.ones_like(cells.present)
    if provenance(cells.triangle).unrecorded is not None:
        fully_recorded = provenance(cells.triangle).unrecorded == 0

    def ratio(amounts: Array, known: Mask) -> Array:
        counted = known & (premium > 0)
        sums = rows.estimates(np.where(counted, amounts, 0.0))
        return divide(sums, rows.amounts(premium * counted), np.nan)

    # The prior is set against the same months of premium, so its ratio is the one that was given.
    elapsed_prior = prior / cells.exposure_scale * cells.elapsed_share
    premiums = rows.amounts(premium)
    found = table(
        **rows.keys(),
        premium=np.where(premiums > 0, premiums, np.nan),
        ultimate=rows.estimates(ultimate),
        ultimate_loss_ratio=ratio(ultimate, fully_recorded),
        prior_loss_ratio=ratio(elapsed_prior * cells.sign[:, None], prior > 0),
    )
    return found if volume.any() else found.slice(0, 0)
