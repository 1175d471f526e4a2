"""A line's own record of one-year results, and the scale that it earns the line's errors.

"The line's own record" in docs/blend.md has the formulas.
"""

import numpy as np

from reserving_lib._base.arrow import Table, labels, table
from reserving_lib._base.types import Array, Mask, divide, sum_from
from reserving_lib._methods.blend.errors import CALENDAR, DISAGREEMENT, model_error, noise_by_age
from reserving_lib._methods.blend.hindcast import Hindcast
from reserving_lib._methods.blend.model import BlendModel

# The market's constants count as so many years of a line's own record.
_MARKET_YEARS = 0.7
# The miss at which a line's errors stay as the market's.
_USUAL_MISS = 0.67
# Ten calm years say little of one year in two hundred, so no record shows less than this scale.
_LEAST_SCALE = 0.3
# No year counts as a larger miss than this, since the quantiles' heavy tails allow for such years.
_LARGEST_MISS = 4.0
# The weight of a year beside that of the next.
_DECAY = 0.85
# A line has a long tail if its mean payment comes after so many years.
_LONG_TAIL = 3.0
# Its forecasts have run low if they rose by this share of the reserve a year,
_MATERIAL_RISE = 0.02
# and the sum of its standardised errors is so many times what chance would give.
_STEADY_RISE = 1.5


class Record:
    """The arrays are by (line, year), and the year that ends today comes first.

    reserve: at the year's start, of the origins that count.
    rise: how far their ultimate then rose in the year.
    se: the one-year error that the market's constants give that forecast.
    miss: the sizes of the origins' rises, over the sum of their errors. It rests on more than
        the total does, so it is steadier from month to month.
    weight: what the year counts for, from 0 to 1.
    scale, credibility: by line.
    """

    def __init__(self, model: BlendModel) -> None:
        self._model = model
        past = Hindcast(model)
        share = _counted(model, past) * past.elapsed[:, 1:]
        self.reserve: Array = (past.reserve[:, 1:] * (share > 0)).sum(axis=2)
        rises = -np.diff(past.ultimate, axis=1) * share
        self.rise: Array = rises.sum(axis=2)
        stated = _Stated(model, past, share)
        self.se: Array = np.sqrt(stated.of_own_data + stated.of_market)
        self.miss: Array = divide(np.abs(rises).sum(axis=2), np.sqrt(stated.by_origin).sum(axis=2))

        # A year says less if less was at stake than today.
        at_stake = model.size[:, None] * past.unpaid * past.has_forecast
        tested = (at_stake[:, 1:] * (share > 0)).sum(axis=2)
        likeness = divide(tested, at_stake[:, :1].sum(axis=2)).clip(0, 1)
        recency = _DECAY ** np.arange(self.rise.shape[1])
        self._relevance: Array = likeness * recency
        # The rest of the variance is measured on these very years, so they cannot test it.
        self.weight: Array = self._relevance * divide(stated.of_market, self.se**2)

        years = self.weight.sum(axis=1)
        misses = self.miss.clip(None, _LARGEST_MISS)
        own = divide((self.weight * misses).sum(axis=1), years) / _USUAL_MISS
        self.credibility: Array = years / (years + _MARKET_YEARS)
        self.scale: Array = 1 + self.credibility * (own.clip(_LEAST_SCALE) - 1)

    def note_shortfalls(self) -> None:
        """A long tail learns late that loss ratios rise or payments slow down."""
        cells = self._model.cells
        unpaid = (1 - self._model.shares).sum(axis=1)
        mean_term = (unpaid + 0.5) / cells.per_year
        weighted = self._relevance * divide(self.rise, self.se).clip(-_LARGEST_MISS, _LARGEST_MISS)
        is_steady = weighted.sum(axis=1) > _STEADY_RISE * np.sqrt((weighted**2).sum(axis=1))
        rise, reserve = ((self._relevance * each).sum(axis=1) for each in (self.rise, self.reserve))
        yearly = divide(rise, reserve.clip(0))
        for line in np.flatnonzero(
            (mean_term > _LONG_TAIL) & is_steady & (yearly > _MATERIAL_RISE)
        ):
            cells.notes.add(
                "warning",
                "forecasts_ran_low",
                f"on this long tail the method's past forecasts rose by {yearly[line]:.0%} of the "
                "reserve a year, as when payments slow down or loss ratios rise; if that goes on, "
                "the reserve is too low by at least as much",
                lines=cells.notes.only(int(line)),
            )

    def table(self) -> Table:
        """One row for each line and year that counts. A positive `cdr` is a release."""
        cells = self._model.cells
        line, year = np.nonzero((self.weight > 0) & ~cells.notes.failed[:, None])
        sign = cells.sign[line]
        cdr = -sign * self.rise[line, year] + 0.0  # adding 0.0 turns −0.0 into 0.0
        return table(
            line=labels(cells.triangle.lines, line),
            years_back=year + 1,
            reserve=sign * self.reserve[line, year],
            cdr=cdr,
            cdr_se=self.se[line, year],
            standardised=cdr / self.se[line, year],
            miss=self.miss[line, year],
            weight=self.weight[line, year],
        )


def _counted(model: BlendModel, past: Hindcast) -> Mask:
    """By (line, year, origin): those with a forecast at both ends, and sound steps between."""
    is_sound = model.estimates[0].steps.seen & ~model.excluded
    sound_steps = -np.diff(past.of_cells(is_sound.cumsum(axis=2, dtype=np.int16)), axis=1)
    steps = -np.diff(past.age, axis=1)
    has_forecasts = past.has_forecast[:, 1:] & past.has_forecast[:, :-1]
    return has_forecasts & past.has_factors[:, 1:] & (steps > 0) & (sound_steps == steps)


class _Stated:
    """The one-year variances that `BlendErrors` would have stated, before any scale.

    They leave out a tail, and the claims and ages that are not seen yet.

    share: by (line, year, origin), how much of the origin counts.
    of_own_data, of_market: by (line, year), the two parts of the total's variance.
    by_origin: by (line, year, origin).
    """

    def __init__(self, model: BlendModel, past: Hindcast, share: Array) -> None:
        unsettled = model.settled.noise_left(model.shares, model.shape).min(axis=1)
        by_age = noise_by_age(model) * model.own * unsettled
        weights = past.weights[:, :, 1:]
        passed = np.array([past.of_ages(each.cumsum(axis=1)) for each in by_age])
        in_year = (weights * -np.diff(passed, axis=2)).sum(axis=0)
        to_come = (weights * (by_age.sum(axis=2)[..., None, None] - passed[:, :, 1:])).sum(axis=0)
        noise = model.size[:, None] * share**2 * in_year

        # An error in an estimate comes to light as fast as the noise, or the payments, do.
        by_payments = divide(np.diff(past.unpaid, axis=1), past.unpaid[:, 1:])
        pace = np.where(to_come > 0, divide(in_year, to_come), by_payments)
        revealed = np.sqrt(pace.clip(0, 1))
        of_means, means_by_origin = _of_means(model, past, by_age, share * revealed)
        distance = (past.ultimates - past.ultimate)[:, :, 1:] * np.sqrt(weights)
        disagreement = DISAGREEMENT * distance * share * revealed
        reserve = past.reserve[:, 1:] * (share > 0)
        calendar = CALENDAR * reserve
        of_model = model_error(model)[..., None] * reserve * revealed

        of_disagreement = (disagreement.sum(axis=3) ** 2).sum(axis=0)
        self.of_own_data: Array = noise.sum(axis=2) + of_means + of_disagreement
        self.of_market: Array = calendar.sum(axis=2) ** 2 + of_model.sum(axis=2) ** 2
        own_by_origin = noise + means_by_origin + (disagreement**2).sum(axis=0)
        self.by_origin: Array = (own_by_origin + calendar**2 + of_model**2).clip(0)


def _of_means(model: BlendModel, past: Hindcast, by_age: Array, part: Array) -> tuple[Array, Array]:
    """The variance from the errors of the ages' means: of the total, and by origin.

    part: by (line, year, origin), how much of an origin's error counts.
    """
    exposed = past.known_by_then(model.size[..., None] * model.estimates[0].steps.seen)
    exposed = np.maximum(exposed[:, 1:], model.mean_size[:, None, None])
    at_stake = model.size[:, None] * part
    loadings = np.zeros(exposed.shape)
    by_origin = np.zeros(part.shape)
    for weight, of_step in zip(past.weights[:, :, 1:], by_age, strict=True):
        of_mean = divide(of_step[:, None], exposed)
        loadings += past.still_to_reach(weight * at_stake) * np.sqrt(of_mean)
        later = np.take_along_axis(sum_from(of_mean) - of_mean, past.age[:, 1:], axis=2)
        by_origin += weight * at_stake**2 * later
    return (loadings**2).sum(axis=2), by_origin
