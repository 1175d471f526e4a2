"""Where a prior ultimate comes from: the exposure, loss ratios, or the older origins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.options import Positive, Range
from reserving_lib._base.types import Array, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import Exposure, aligned, needed, positive_where_claims
from reserving_lib._methods.credibility.level_errors import Weights
from reserving_lib._methods.credibility.pattern import Pattern
from reserving_lib._triangles.labels import parse_period

ByLineAndOrigin = Mapping[str, Positive | Mapping[str, Positive]]
LossRatio = Positive | Literal["estimate"] | ByLineAndOrigin | None
Trend = Annotated[float, Range(-0.5, 1)]
OLDER_THAN_YEARS = 2


@dataclass(frozen=True)
class Priors:
    """Each origin's prior ultimate.

    nominal: by (line, origin), for a whole origin.
    real: the same in today's money.
    weights: how far the priors rest on the chain ladder's ultimates, if they are estimated.
    """

    nominal: Array
    real: Array
    weights: Weights


def priors_of(
    pattern: Pattern,
    exposure: Exposure | None,
    wanted: Mask,
    loss_ratio: LossRatio,
    trend: float,
    rate_index: ByLineAndOrigin | None,
    older_than: int | None,
) -> Priors:
    """The priors that these options describe. `wanted` marks the origins that need one."""
    cells = pattern.cells
    wanted = needed(exposure, wanted)
    if loss_ratio != "estimate" and (trend or rate_index or older_than is not None):
        raise ReservingError('trend, rate_index and older_than need loss_ratio = "estimate"')
    measure: Literal["prior_ultimate", "volume"] = "volume" if loss_ratio else "prior_ultimate"
    prior = aligned(exposure, measure, cells, wanted)
    positive_where_claims(prior, measure, cells, wanted)
    if loss_ratio == "estimate":
        adjusted = at_todays_rates(cells, prior, trend, rate_index)
        years = OLDER_THAN_YEARS if older_than is None else older_than
        return _from_older_origins(pattern, pattern.real(adjusted), trend, years)
    if isinstance(loss_ratio, Mapping):
        prior = prior * by_line_and_origin(cells, loss_ratio, "loss_ratio", wanted & (prior > 0))
    elif loss_ratio is not None:
        prior = prior * loss_ratio
    no_weights = np.zeros((*prior.shape, prior.shape[1]))
    return Priors(prior, pattern.real(prior), lambda share, after: no_weights)


def to_newest(cells: Cells, trend: float) -> Array:
    """By origin: the factor that takes its claims to the level of the newest origin's."""
    return (1 + trend) ** (np.arange(cells.shape[1])[::-1] / cells.origins_per_year)


def at_todays_rates(
    cells: Cells, volume: Array, trend: float, rate_index: ByLineAndOrigin | None
) -> Array:
    """Volumes to which the expected claims of all origins are in one proportion."""
    trended = volume / to_newest(cells, trend)
    if rate_index is None:
        return trended
    return divide(trended, by_line_and_origin(cells, rate_index, "rate_index", volume > 0))


def _from_older_origins(pattern: Pattern, volume: Array, trend: float, years: int) -> Priors:
    """The trended chain-ladder ultimates of all but the newest origins, over their volumes."""
    cells = pattern.cells
    newer_origins = np.cumsum(cells.present[:, ::-1], axis=1)[:, ::-1] - 1

    def weights(share: Array, after: int) -> Array:
        years_old = newer_origins / cells.origins_per_year + after / cells.per_year
        older = (volume > 0) & (share > 0) & (years_old >= years - 1e-9)
        trended = older * to_newest(cells, trend)
        each = divide(trended, (volume * trended).sum(axis=1, keepdims=True))
        return volume[..., None] * each[:, None]

    today = weights(pattern.to_date, 0)
    cells.notes.add(
        "failed",
        "no_loss_ratio",
        f"no origin with a volume is {years} years older than the newest, so no loss ratio can be "
        "estimated; give one, or lower older_than",
        lines=(volume > 0).any(axis=1) & ~today.any(axis=(1, 2)),
    )
    real = np.einsum("lik,lk->li", today, divide(cells.latest, pattern.to_date))
    return Priors(pattern.nominal(real), real, weights)


def by_line_and_origin(cells: Cells, given: ByLineAndOrigin, name: str, wanted: Mask) -> Array:
    """From a table by origin; or by line, of numbers or of such tables. 0 where there is none."""
    lines = cells.triangle.lines
    origins = cells.triangle.origins
    by_line = given.keys() <= set(lines)
    if not by_line:
        strays = [
            key
            for key, value in given.items()
            if isinstance(value, Mapping) or not (key in origins or parse_period(key))
        ]
        if strays:
            strays = [key for key in strays if key not in lines] or strays
            raise ReservingError(
                f"{name} is by line or by origin, and {some(map(repr, strays))} is not like the "
                f"other keys; the lines are {some(map(repr, lines))}"
            )
    values = np.zeros(wanted.shape)
    for position, line in enumerate(lines):
        entry = given.get(line, 0.0) if by_line else given
        values[position] = _by_origin(entry, origins) if isinstance(entry, Mapping) else entry
    message = f"{name} has no value for the origin"
    cells.notes.add("failed", f"no_{name}", message, origins=wanted & (values == 0))
    return values


def _by_origin(table: Mapping[str, object], origins: tuple[str, ...]) -> list[object]:
    """An origin takes its own entry, or else that of the shortest period that holds it."""
    periods = [(period, value) for key, value in table.items() if (period := parse_period(key))]
    periods.sort(key=lambda pair: pair[0].months)

    def entry(origin: str) -> object:
        if origin in table:
            return table[origin]
        own = parse_period(origin)
        if own is None:
            return 0.0
        for period, value in periods:
            inside = 0 <= own.start - period.start <= period.months - own.months
            if inside and own.fiscal == period.fiscal:
                return value
        return 0.0

    return list(map(entry, origins))
