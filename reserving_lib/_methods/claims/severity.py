"""The trend in the cost of a claim from origin to origin, and what is published about that cost."""

from typing import Annotated

import numpy as np

from reserving_lib._base.options import Range
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._triangles.triangle import provenance

Trend = Annotated[float, Range(-0.5, 1)]
# The data contradicts a trend if it departs by this much a year, and by two standard errors.
_MATERIAL_GAP = 0.01


def _years(cells: Cells) -> Array:
    """(origins, 1): each origin's start, in years after the newest one's."""
    return (np.arange(cells.shape[1])[:, None] - (cells.shape[1] - 1)) / cells.origins_per_year


def cost_levels(cells: Cells, trend: float) -> Array:
    """(origins, 1): the cost of each origin's claims, where the newest origin's is 1."""
    return (1 + trend) ** _years(cells)


def observed_trend(cells: Cells, trend: float, outcome: Array, claims: Array, seen: Mask) -> Array:
    """By line, the trend that the costs show, or NaN. Warns where it contradicts the given one.

    outcome: the amounts at the newest origin's level of cost, by the given trend.

    It is one scoring step of a Poisson regression on the origin, with a level for each age.
    """
    seen = seen & (claims > 0)
    outcome = outcome * seen
    claims = claims * seen
    years = _years(cells)
    fitted = claims * divide(outcome.sum(axis=1), claims.sum(axis=1))[:, None]
    centred = years - divide((claims * years).sum(axis=1), claims.sum(axis=1))[:, None]
    information = (np.abs(fitted) * centred**2).sum(axis=(1, 2))
    scores = (outcome - fitted) * centred
    # How much faster the log of the cost rises in a year than the given trend says.
    gap = divide(scores.sum(axis=(1, 2)), information, np.nan)
    gap[(seen.sum(axis=1) < 2).all(axis=1)] = np.nan
    error = divide(np.sqrt((scores**2).sum(axis=(1, 2))), information)
    cells.notes.add(
        "warning",
        "severity_trend",
        f"the costs per claim contradict the severity_trend of {trend:.1%}, and the errors take "
        "that as known; see observed_severity_trend in the parameters",
        lines=np.abs(gap) > np.maximum(2 * error, _MATERIAL_GAP),
    )
    return (1 + trend) * np.exp(gap.clip(-1, 1)) - 1


def by_origin(cells: Cells, reserve: Array, ultimate_count: Array) -> dict[str, Array]:
    """The ultimate number of claims, and the ultimate amount for each of them."""
    unrecorded = provenance(cells.triangle).unrecorded
    ultimate = cells.nominal_latest + reserve + (0.0 if unrecorded is None else unrecorded)
    return {"ultimate_count": ultimate_count, "severity": divide(ultimate, ultimate_count, np.nan)}
