"""The log link ratios of a triangle, and their means and deviations by age."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Matrix, Vector, per_line
from reserving_lib._base.types import Array, Index, Mask, divide, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import (
    Exposure,
    aligned,
    positive_where_claims,
    with_claims,
)
from reserving_lib._development.link_ratios import note_zero_latest
from reserving_lib._development.selection import Selections, selected_increments
from reserving_lib._development.sigma import SigmaTail, complete_variances

ByAge = Vector | Matrix | Mapping[str, Vector]
# A deviation below this is the rounding error of logarithms that are in truth equal.
FLAT = 1e-12


@dataclass(frozen=True)
class Observations:
    """Cell arrays are (lines, origins, ages); `mu` and `sigma` are (lines, ages)."""

    logs: Array
    seen: Mask
    sampled: Mask  # the cells that σ rests on: also those that are dropped as extremes
    future: Mask
    period: Index  # (lines, origins, ages); lines of one group agree on it
    shift: Array  # (lines, origins)
    latest: Array  # with the shift
    mu: Array
    sigma: Array
    tail_variance: Array  # of Θ, at the ages of the tail
    # (lines, ages, ages): the derivatives of a fitted tail's Θ by those of the observed ages
    tail_slopes: Array | None = None
    refit_slopes: Array | None = None  # the same for the curve that is fitted a year from now

    def part(self, lines: slice) -> "Observations":
        """The same for only these lines."""
        parts = {
            name: None if values is None else values[lines] for name, values in vars(self).items()
        }
        return Observations(**parts)  # type: ignore[arg-type]

    def through_tail(self, weights: Array) -> Array:
        """What weights on the cells put on each age's Θ by way of a fitted tail."""
        return 0.0 * weights if self.tail_slopes is None else weights @ self.tail_slopes


def observe(
    cells: Cells,
    shift: Array,
    first_column: bool,
    exposure: Exposure | None,
    selection: Selections,
    joined: bool,
) -> Observations:
    """The log link ratios, with `mu` and `sigma` still zero."""
    modelled = cells.present & (with_claims(cells) | (shift > 0))
    modelled &= ~cells.borrowing[:, None] | (cells.latest > 0)
    note_zero_latest(cells, cells.open & ~modelled & ~cells.empty[:, None])
    amounts = cells.values + shift[..., None]
    own = cells.observed & (modelled & ~cells.borrowing[:, None])[..., None]
    cells.notes.add(
        "failed",
        "not_positive",
        'a cumulative amount of zero or less has no logarithm; set shift = "auto" to model the '
        "amounts plus a share of each origin's volume",
        cells=own & (amounts <= 0),
    )
    levels = np.log(np.where(cells.observed & (amounts > 0), amounts, 1.0))
    logs = levels - previous(levels)
    seen, sampled = selected_increments(cells, selection, "lognormal")
    seen = seen & own
    sampled = sampled & own
    seen[..., 0] &= first_column
    if first_column and exposure is not None:
        volume = aligned(exposure, "volume", cells, modelled)
        positive_where_claims(volume, "volume", cells, modelled)
        seen[..., 0] &= volume > 0
        if cells.prices is not None:
            volume = volume / cells.prices[..., 0]
        logs[..., 0] -= np.log(np.where(volume > 0, volume, 1.0))
    zeros = np.zeros((cells.shape[0], cells.shape[2]))
    future = cells.future & modelled[..., None]
    period = _common_period(cells) if joined else cells.periods
    sampled[..., 0] = seen[..., 0]
    latest = cells.latest + shift
    return Observations(logs, seen, sampled, future, period, shift, latest, zeros, zeros, zeros)


def moments(data: Observations, weight: Array | float = 1.0) -> tuple[Array, Array, Array]:
    """By (line, age): the kept cells' mean, and the sample's count and sum of squares."""

    def mean(used: Mask) -> Array:
        return divide((data.logs * weight * used).sum(axis=1), (weight * used).sum(axis=1))

    squares = (data.logs - mean(data.sampled)[:, None]) ** 2 * weight * data.sampled
    return mean(data.seen), data.sampled.sum(axis=1), squares.sum(axis=1)


def needed_ages(cells: Cells, data: Observations) -> Mask:
    """The steps that need a mean. Past the oldest origin with claims there is no development."""
    needed = data.future.any(axis=1) & ~cells.in_tail
    unreached = needed & (np.arange(cells.shape[2]) > cells.oldest_claims_age[:, None])
    message = "no older origin has an amount to develop; the factor is taken as 1"
    cells.notes.add("warning", "factor_one", message, ages=unreached)
    return needed & ~unreached


def settled(
    cells: Cells, data: Observations, kept_mean: Array, mu: Array, sigma: Array
) -> Observations:
    """With these moments, and without the lines that have failed.

    Where σ is zero the observations settle the mean, and tell nothing of calendar effects.
    """
    fitted = ~cells.notes.failed[:, None, None]
    seen = data.sampled & fitted & (sigma > 0)[:, None]
    # A trimmed mean is about as precise as the whole sample's, so a dropped cell counts at it.
    logs = np.where(data.sampled & ~data.seen, kept_mean[:, None], data.logs)
    return replace(data, logs=logs, seen=seen, future=data.future & fitted, mu=mu, sigma=sigma)


def _common_period(cells: Cells) -> Index:
    """The periods of an origin's open lines, or else of the line that is valued latest."""
    fitted = ~cells.notes.failed[:, None]
    open_origins = cells.open & fitted
    leading = np.where(open_origins.any(axis=0), open_origins, cells.present & fitted)
    periods = np.where(leading[..., None], cells.periods, cells.shape[2]).min(axis=0)
    ahead = np.where(cells.future & fitted[..., None], cells.periods, 0).max(axis=0)
    return np.broadcast_to(np.where(ahead > 0, ahead, periods), cells.shape)


def with_moments(
    cells: Cells, data: Observations, mu: ByAge | None, sigma: ByAge | None, rule: SigmaTail
) -> Observations:
    """Fills in `mu` and `sigma`, given or estimated, and drops the lines that have failed."""
    notes = cells.notes
    needed = needed_ages(cells, data)
    mean, count, squares = moments(data)
    given_mu = _by_age(cells, mu, "mu")
    given_sigma = _by_age(cells, sigma, "sigma")
    if (given_sigma < 0).any():
        raise ReservingError("sigma must not be negative")
    notes.add(
        "failed",
        "no_link_ratio",
        "no link ratio is observed for the step that ends here, and no mu is given",
        ages=needed & (count == 0) & np.isnan(given_mu),
    )
    known = count >= 2
    estimated = np.isnan(given_sigma)
    first = divide(squares[:, 0], np.maximum(count[:, 0] - 1, 0))
    known[:, 0] = False  # the first column's spread says nothing of the link ratios'
    notes.add(
        "failed",
        "no_sigma",
        "no age has two link ratios, so σ, on which the reserve depends, cannot be estimated; "
        "give sigma",
        lines=(needed & estimated).any(axis=1) & ~known.any(axis=1),
    )
    wanted = ((count > 0) | needed) & estimated & (np.arange(cells.shape[2]) > 0)
    variance = complete_variances(divide(squares, count - 1), known, wanted, rule, notes)
    variance[:, 0] = first
    deviation = np.where(estimated, np.sqrt(variance), given_sigma)
    deviation[deviation < FLAT] = 0.0
    notes.add(
        "failed",
        "sigma_zero",
        "sigma is given as zero, but the link ratios differ",
        ages=~estimated & (deviation == 0) & (squares > FLAT**2 * count),
    )
    is_certain = (deviation == 0) & (count > 0)  # the observations then overrule any prior
    centre = np.where(np.isnan(given_mu) | is_certain, mean, given_mu)
    own = ~cells.borrowing[:, None]
    return settled(cells, data, mean, centre * own, deviation * own)


def _by_age(cells: Cells, value: ByAge | None, name: str) -> Array:
    """(lines, ages), with NaN for a line that is to be estimated."""
    lines = cells.triangle.lines
    out = np.full((len(lines), cells.shape[2]), np.nan)
    if value is None:
        return out
    if not isinstance(value, Mapping) and np.ndim(value) == 2:
        rows = list(np.asarray(value))
        if len(rows) != len(lines):
            raise ReservingError(f"{name} has {len(rows)} rows for {len(lines)} lines")
        value = dict(zip(lines, rows, strict=True))
    for line, row in enumerate(per_line(value, lines, name)):
        if row is None:
            continue
        numbers = np.asarray(row)
        ages = cells.last_age[line] + 1
        if len(numbers) < ages:
            raise ReservingError(
                f"{name} has {len(numbers)} values for line {lines[line]!r}, which has {ages} "
                "ages: give one for each, the first column's included"
            )
        if len(numbers) > ages:
            message = (
                f"{name} has {len(numbers)} values; those past the line's {ages} ages are unused"
            )
            cells.notes.add("warning", "unused_values", message, lines=cells.notes.only(line))
        out[line] = np.pad(numbers[:ages], (0, cells.shape[2] - ages))
    return out


def note_growth(cells: Cells, data: Observations) -> None:
    """Warns where the first column trends, which calendar dependence would read as inflation."""
    seen = data.seen[..., 0]
    count = seen.sum(axis=1, keepdims=True)

    def centred(values: Array | Index) -> Array:
        return (values - divide((values * seen).sum(axis=1, keepdims=True), count)) * seen

    origin = centred(np.arange(cells.shape[1]))
    level = centred(data.logs[..., 0])
    # R² of the regression of the first column's logs on the origin.
    explained = divide((origin * level).sum(1) ** 2, (origin**2).sum(1) * (level**2).sum(1))
    cells.notes.add(
        "warning",
        "first_column_trend",
        "the first column trends with the origin, and the model reads that growth as calendar "
        'effects, which biases the reserve; give volumes, or set first_column = "condition"',
        lines=(count[:, 0] > 3) & (explained * (count[:, 0] - 2) > 9 * (1 - explained)),  # |t| > 3
    )
