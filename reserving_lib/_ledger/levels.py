"""The ultimate of each accident month of a line, as far as its own amounts deserve belief.

A month's level lies between what it has paid and what trend, season and volumes expect of it. The
less noise a line has, the more its months count. docs/calendars.md, "Accident months".
"""

from dataclasses import dataclass

import numpy as np

# A trend of so many standard errors counts by half. A weaker one is mostly noise.
_SIGNIFICANT_TREND = 3.0
_STEEPEST_TREND = np.log(2.0) / 12
# A season counts once the calendar months differ so many times more than chance would have it.
_SIGNIFICANT_SEASON = 3.0
# Months differ of themselves once their scatter is so many times that of their payments.
_SIGNIFICANT_SCATTER = 2.0
# A line has stopped if a silence as long as its present one has a probability of e to minus this.
_SILENCE = 9.0
_RECENT_MONTHS = 12
_ROUNDS = 3


@dataclass(frozen=True)
class Observed:
    """By accident month: the `amounts` so far, and the share of an ultimate that is `seen` so far.

    first: the line's first month. dispersion: the variance of a month's payment over its mean.
    """

    amounts: np.ndarray
    seen: np.ndarray
    first: int
    dispersion: float


def credible_levels(
    observed: Observed, origin_months: int, volume: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each month's level; and what trend and season alone give, up to the newest origin's end."""
    count = len(observed.amounts)
    month = np.arange(count)
    last = int(np.flatnonzero(observed.amounts)[-1])
    is_in_business = (month >= observed.first) & (month <= last)
    seen = observed.seen * is_in_business
    base = np.ones(count)
    if volume is not None and (volume[is_in_business & (observed.amounts > 0)] > 0).all():
        base = volume
    smooth = trend_and_season(observed.amounts, base * seen, count + origin_months)
    expected = smooth[:count] * base * (month >= observed.first)
    origin = month // origin_months

    def at_own_size(shown: np.ndarray) -> np.ndarray:
        """Only the differences within an origin matter, so each is scaled to its own amounts."""
        size = _divided(
            np.bincount(origin, observed.amounts), np.bincount(origin, expected * shown)
        )
        return expected * np.where(size > 0, size, 1.0)[origin]

    between = _variance_between_months(observed, at_own_size(seen) * seen)
    recent = slice(max(last + 1 - _RECENT_MONTHS, 0), last + 1)
    lately = _divided(observed.amounts[recent].sum(), (expected * seen)[recent].sum())
    overdue = (lately * expected * observed.seen)[last + 1 :]
    # Each term is about the number of claims that the month should have shown by now.
    variance = (observed.dispersion + between * overdue).clip(1e-9 * observed.amounts.max())
    if _is_longest_silence(observed.amounts) and (overdue / variance).sum() > _SILENCE:
        expected[last + 1 :] = 0.0

    prior = at_own_size(observed.seen)
    signal = between * prior * observed.seen
    if observed.dispersion:
        credibility = signal / (signal + observed.dispersion)
    else:
        credibility = 1.0 * (observed.seen > 1e-9)
    own = _divided(observed.amounts, observed.seen)
    normal = smooth * _continued(base, len(smooth), origin_months)
    return credibility * own + (1 - credibility) * prior, normal


def has_stopped(observed: Observed, origin_months: int) -> bool:
    """Whether the newest month that should have had accidents is known to have had none."""
    levels, normal = credible_levels(observed, origin_months, None)
    return not levels[normal[: len(levels)] > 0][-1:].any()


def _is_longest_silence(amounts: np.ndarray) -> bool:
    """Not so in a line whose accidents come once a year, as those of a loaded triangle do."""
    months = np.flatnonzero(amounts)
    return len(months) > 1 and len(amounts) - months[-1] > np.diff(months).max()


def _continued(base: np.ndarray, count: int, origin_months: int) -> np.ndarray:
    """The volumes' shape in the last origin that has them all, for every origin."""
    finished = base[: len(base) // origin_months * origin_months].reshape(-1, origin_months)
    whole = finished[(finished > 0).all(axis=1)]
    return np.resize(whole[-1] if len(whole) else np.ones(origin_months), count)


def trend_and_season(amounts: np.ndarray, exposed: np.ndarray, count: int) -> np.ndarray:
    """Fits amount = exposed × trend × season, and gives the last two for `count` months."""
    month = np.arange(count)
    known = slice(len(amounts))
    amounts = amounts * (exposed > 0)
    season = np.ones(12)
    for _ in range(_ROUNDS):
        slope = monthly_growth(amounts, exposed * season[month[known] % 12])
        trend = np.exp(slope * (month - len(amounts)))
        before = season
        season = season_of(amounts, _scaled_to(amounts, exposed * trend[known]))
        if (season == before).all():
            break
    smooth = trend * season[month % 12]
    return smooth * _divided(amounts.sum(), exposed @ smooth[known])


def monthly_growth(amounts: np.ndarray, exposed: np.ndarray) -> float:
    """The growth in a month, as a Poisson GLM has it, shrunk unless it is significant."""
    if np.count_nonzero(exposed) < 3 or not amounts.any():
        return 0.0
    month = np.arange(len(amounts), dtype=float) - len(amounts)
    slope = 0.0
    for _ in range(8):
        expected = _scaled_to(amounts, exposed * np.exp(slope * month))
        centred = month - expected @ month / expected.sum()
        score = (amounts - expected) * centred
        step = _divided(score.sum(), expected @ centred**2)
        slope = float(np.clip(slope + step, -_STEEPEST_TREND, _STEEPEST_TREND))
        if abs(step) < 1e-9:
            break
    # The standard error is read off the months' own scatter.
    error = _divided(np.sqrt(score @ score), expected @ centred**2)
    return slope * float(_divided(slope**4, slope**4 + (_SIGNIFICANT_TREND * error) ** 4))


def season_of(amounts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each calendar month's factor, shrunk to 1 unless an analysis of variance bears it out."""
    of_year = np.arange(len(amounts)) % 12
    total = np.bincount(of_year, expected, 12)
    freedom = np.count_nonzero(expected) - 12
    if freedom < 12 or not total.all():
        return np.ones(12)
    factor = np.bincount(of_year, amounts, 12) / total
    between = total @ (factor - 1) ** 2 / 11
    within = _divided((amounts - factor[of_year] * expected) ** 2, expected).sum() / freedom
    if between <= _SIGNIFICANT_SEASON * within:
        return np.ones(12)
    return 1 + (factor - 1) * (1 - (_SIGNIFICANT_SEASON * within / between) ** 2)


def _variance_between_months(observed: Observed, expected: np.ndarray) -> float:
    """Of a month's true level over its expected one, as in the Bühlmann-Straub model."""
    scatter = ((observed.amounts - expected) ** 2)[expected > 0].sum()
    by_chance = _SIGNIFICANT_SCATTER * observed.dispersion * expected.sum()
    return float(_divided(max(scatter - by_chance, 0.0), expected @ expected))


def _scaled_to(amounts: np.ndarray, shape: np.ndarray) -> np.ndarray:
    return shape * _divided(amounts.sum(), shape.sum())


def _divided(top: np.ndarray | float, bottom: np.ndarray | float) -> np.ndarray:
    return np.where(np.greater(bottom, 0), top / np.where(np.greater(bottom, 0), bottom, 1.0), 0.0)
