"""The errors of a line's forecast, and the years in which they show.

A step's surprise is its payment plus the claim's new reserve, less its old one. The surprises of a
claim's future steps add up to the error of its reserve.

process: they scatter as those of the past did, at the same age.
estimation: the past surprises moved each age's coefficients, which all origins share. Each future
    year shows a part of that error, by the credibility of its steps.
model: each future year may move the level and the trend of all that is still to pay. How far it
    moves the level is taken, by credibility, from the line's own past years. Today's trend and the
    strength of today's case reserves may be wrong too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, divide, previous, sum_by
from reserving_lib._methods.runoff.forecast import Forecast
from reserving_lib._methods.runoff.history import DECAY
from reserving_lib._methods.runoff.model import CLOSED, OPEN, VARIABLES, Model
from reserving_lib._methods.runoff.regression import Regression

# The standard deviations of one year's news: of the level of what is to pay, and of its trend.
LEVEL_NEWS = 0.03
TREND_NEWS = 0.005
# The first counts as so many years of a line's own, and those never take it below this share.
USUAL_YEARS = 3.0
LEAST_NEWS = 0.5
# A step without noise shows its age's error all but exactly.
_ALL_BUT_EXACT = 1e-6


@dataclass(frozen=True)
class Surprises:
    """Each is by (origin month, period ahead), but for the last two.

    process: the variance of the month's surprise in that period.
    age, share: its age, and its share of the estimation error of that age.
    covariance: by (age, age), of those errors.
    level_news: the relative variance of a year's news of the level.
    """

    process: Array
    age: Index
    share: Array
    covariance: Array
    level_news: float


@dataclass(frozen=True)
class _Scatter:
    """variance: by (group, age), for one unit of exposure. score: see `error_covariance`."""

    variance: Array
    score: Array


def surprises(forecast: Forecast) -> Surprises:
    model = forecast.model
    of_open, of_closed, of_new = _scatters(model)
    cost = model.new_claim_cost
    process, volume = np.zeros((2, *forecast.payments.shape))
    age = np.zeros(process.shape, dtype=np.int64)
    states = np.zeros((*cost.shape, VARIABLES + 1))
    new = np.zeros(cost.shape)
    for ahead, period in enumerate(forecast.periods):
        here = np.s_[: len(period.age), ahead]
        worth = model.worth[:, period.age - 1] / model.history.growth
        held = np.abs((period.states * worth)[..., :CLOSED].sum(axis=2))
        closed = period.states[..., CLOSED].clip(0)
        variance = held * of_open.variance[:, period.age]
        variance += closed * of_closed.variance[:, period.age]
        # The number of new claims is a Poisson one.
        variance += period.new * (of_new.variance + model.noise * cost**2)[:, period.age]
        process[here] = period.money**2 * variance.sum(axis=0)
        at_stake = held + np.abs(closed * worth[..., CLOSED])
        at_stake += np.abs(period.new * cost[:, period.age])
        volume[here] = period.money * at_stake.sum(axis=0)
        age[here] = period.age
        np.add.at(states.swapaxes(0, 1), period.age, (period.money * period.states).swapaxes(0, 1))
        np.add.at(new.swapaxes(0, 1), period.age, (period.money * period.new).swapaxes(0, 1))
    process[:, 0] += _level_variances(forecast)

    covariance = model.open.error_covariance(states[..., :CLOSED], of_open.score)
    covariance += model.closed.error_covariance(states[..., CLOSED:], of_closed.score)
    covariance += model.new.error_covariance(new[..., None], of_new.score)
    observed = np.arange(model.history.ages)
    of_counts = (new * cost)[:, observed] ** 2 * forecast.unreported.age_variance
    covariance[observed, observed] += model.noise * of_counts.sum(axis=0)
    share = divide(volume, np.bincount(age.ravel(), volume.ravel(), model.ages)[age])
    return Surprises(process, age, share, covariance, _level_news(model))


def _level_variances(forecast: Forecast) -> Array:
    """By month: an origin's number of claims is itself uncertain, which its next period shows."""
    claims = forecast.unreported.claims
    costs = np.abs(claims * forecast.model.new_claim_cost[:, None, : claims.shape[2]]).sum(axis=2)
    of_origin = costs.reshape(len(costs), -1, forecast.moments.step).sum(axis=2)
    return (costs * (of_origin * forecast.unreported.level_variance)[:, forecast.origin]).sum(
        axis=0
    )


def _outcome(model: Model, expected: Array | None = None) -> Array:
    """By (group, observed age, term): a step's payment and new reserve, less what is expected."""
    worth = model.worth[:, : model.history.ages]
    outcome = np.concatenate([np.zeros_like(worth[..., :CLOSED]), worth], axis=2)
    # A claim that is not open at the end is closed.
    outcome[..., 0] = worth[..., CLOSED]
    outcome[..., VARIABLES + OPEN] -= worth[..., CLOSED]
    outcome[..., -1] = 1.0
    if expected is not None:
        outcome[..., : expected.shape[2]] -= expected
    return outcome


def _opening_worth(model: Model) -> Array:
    """By (group, observed age, variable): a state's worth at the start of the step."""
    worth = model.worth[:, : model.history.ages]
    return previous(worth.swapaxes(1, 2)).swapaxes(1, 2) / model.history.growth


def _open_surprises(model: Model) -> tuple[Array, Array, Array]:
    """By row of open claims: their opening reserves, their surprises, and the squares of those."""
    history = model.history
    surprise = _outcome(model, _opening_worth(model)[..., :CLOSED])
    sums, squares = history.sums_and_squares(surprise)
    held = np.abs(history.sums_and_squares(_outcome(model))[0] - sums)
    return held * history.was_open, sums * history.was_open, squares * history.was_open


def _level_news(model: Model) -> float:
    """What each past year's surprise shows beyond chance. A year of few claims shows little."""
    history = model.history
    year = (history.origin - history.age) // history.per_year
    is_used = history.recency > 0
    held, sums, squares = (sum_by(year, each * is_used, 0) for each in _open_surprises(model))
    held /= history.per_year
    usual = LEVEL_NEWS**2
    chance = divide(squares, held**2)
    weights = (held > 0) * (usual / (usual + chance)) ** 2 * DECAY ** np.arange(len(held))
    shown = weights @ (divide(sums, held) ** 2 - chance)
    own = (USUAL_YEARS * usual + shown) / (USUAL_YEARS + weights.sum())
    return float(max(own, LEAST_NEWS**2 * usual))


def _scatters(model: Model) -> tuple[_Scatter, _Scatter, _Scatter]:
    """Of the open claims by their reserves, and of the closed and the new ones by their number."""
    history = model.history
    observed = slice(history.ages)

    def per_unit(regression: Regression, squares: Array, exposure: Array) -> Array:
        return divide(regression.borrowing(squares), regression.borrowing(exposure))

    recency = history.recency
    held, _, squares = _open_surprises(model)
    of_open = _Scatter(
        per_unit(model.open, history.by_age(recency * squares), history.by_age(recency * held)),
        history.matrices((recency * model.open_weights) ** 2 * squares / history.count, VARIABLES),
    )

    def of_mean(regression: Regression, rows: Mask, mean: Array, claims: Array) -> _Scatter:
        """claims: by (group, origin, age). Those without a row stayed closed, and paid nothing."""
        squares = history.by_cell(
            rows * history.sums_and_squares(_outcome(model, mean[..., None]))[1]
        )
        quiet = claims - history.by_cell(rows * history.count)
        squares += quiet.clip(0) * ((model.worth[:, observed, CLOSED] - mean) ** 2)[:, None]
        weights = history.cell_recency
        variance = per_unit(
            regression, (weights * squares).sum(axis=1), (weights * claims).sum(axis=1)
        )
        return _Scatter(variance, (weights**2 * squares).sum(axis=1)[..., None, None])

    return (
        of_open,
        of_mean(
            model.closed, history.was_closed, _opening_worth(model)[..., CLOSED], history.closed
        ),
        of_mean(model.new, history.is_new, model.new_claim_cost[:, observed], history.new),
    )


class LineErrors:
    """The covariances between a triangle's origins.

    weights: by (origin month, period ahead), how much of each surprise counts.
    origin: by origin month, its origin in the triangle.
    strength_errors: by past period, those of the logarithm of its case reserves' restatement.
    """

    def __init__(
        self,
        forecast: Forecast,
        weights: Array,
        origin: Index,
        origins: int,
        trend_se: float,
        strength_errors: Array,
    ) -> None:
        self._surprises = surprises(forecast)
        self._weights = weights
        self._origin = origin
        self._origins = origins
        self._per_year = forecast.model.history.per_year
        self._noise = forecast.model.noise
        self._trend_se = trend_se
        # The model learns from the strength at the start of each past step, by that step's weight.
        history = forecast.model.history
        learnt = history.recency * history.was_open * history.count
        at_start = strength_errors[history.origin - history.age + 1]
        self._strength_se = float(divide(learnt @ at_start, learnt.sum()))
        self._payments = self._by_origin(forecast.payments * weights)
        self._process = self._by_origin(self._surprises.process * weights**2)
        self._years = -(-weights.shape[1] // self._per_year)

    def _by_origin(self, values: Array) -> Array:
        sums = np.zeros((self._origins, values.shape[1]))
        np.add.at(sums, self._origin, values)
        return sums

    def process(self, after_years: int = 0) -> Array:
        return np.diag(self._process[:, after_years * self._per_year :].sum(axis=1))

    def estimation(self, after_years: int = 0) -> Array:
        """What is left of it after so many years, with the error of the model."""
        found = self._surprises
        ages = len(found.covariance)
        seen = np.s_[:, : after_years * self._per_year]
        least = _ALL_BUT_EXACT * found.share**2 * np.diag(found.covariance)[found.age]
        evidence = divide(found.share**2, np.maximum(found.process, least)) * (self._weights != 0)
        by_age = np.bincount(found.age[seen].ravel(), evidence[seen].ravel(), ages)
        left = np.linalg.solve(np.eye(ages) + found.covariance * by_age, found.covariance)
        later = np.s_[:, after_years * self._per_year :]
        cell = (self._origin[:, None] * ages + found.age)[later].ravel()
        loadings = np.bincount(
            cell, (found.share * self._weights)[later].ravel(), self._origins * ages
        )
        loadings = loadings.reshape(self._origins, ages)
        covariance = loadings @ left @ loadings.T
        news = sum(self._news(year) for year in range(after_years, self._years))
        return (covariance + covariance.T) / 2 + news

    def _news(self, year: int) -> Array:
        """The covariance of what that year shows to be wrong with the model."""
        unpaid = self._payments[:, year * self._per_year :]
        years_on = (np.arange(unpaid.shape[1]) + 1) / self._per_year
        level = unpaid.sum(axis=1)
        trend = TREND_NEWS * unpaid @ years_on
        covariance = self._surprises.level_news * np.outer(level, level) + np.outer(trend, trend)
        all_years = (np.arange(self._payments.shape[1]) + 1) / self._per_year
        of_trend = self._shown(self._trend_se * self._payments * all_years, year)
        of_strength = self._shown(self._strength_se * self._payments, year)
        return self._noise * (covariance + of_strength) + of_trend

    def _shown(self, moved: Array, year: int) -> Array:
        """An error of today's shows as the payments that it moves are made."""
        by_period = np.abs(moved).sum(axis=0)
        share = divide(by_period[year * self._per_year :][: self._per_year].sum(), by_period.sum())
        return share * np.outer(moved.sum(axis=1), moved.sum(axis=1))

    def cdr_years(self) -> Iterator[Array]:
        left = self.process() + self.estimation()
        for year in count(1):
            before, left = left, self.process(year) + self.estimation(year)
            yield before - left
