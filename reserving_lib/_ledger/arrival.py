"""Whether a line's newest rows have all arrived, judged by how its earlier ones did.

Only numbers of rows are used, since amounts are too skewed. docs/checks.md, "Has it all arrived?".
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.special import betainc

from reserving_lib._triangles.calendar import month_end, month_number

# The months before the valuation's that the tests read.
MONTHS_OF_HISTORY = 36
MONTHS_OF_REPEATS = 12
# A silence is tested again each month that it lasts, so it must be the less likely.
_IMPLAUSIBLE = 2e-4
_IMPLAUSIBLY_THIN = 1e-3
# A month is far thinner if it has less than this share of the expected rows.
_THIN = 0.7
# What any month may differ by, such as through its working days, as a coefficient of variation.
_LEAST_VARIATION = 0.07
_BASE_MONTHS = 6
# A line is running off if each month has less than this share of the one before.
_RUNNING_OFF = 0.97
# A month of the year is a quiet season if it has had less than this share of its neighbours' rows.
_QUIET_SEASON = 0.8
# What is assumed of a December, if the line has not had one.
_QUIET_SHARE = 0.5
_QUIET_DAYS = 11
_WEEKEND_DAYS = 2
_EASTER_DAYS = 4
_FEWEST_REPEATS = 10
# A batch that was loaded twice makes half of its days' rows repeats.
_REPEATED_SHARE = 0.3
_MONTHS_OF_A_BATCH = 3


@dataclass(frozen=True)
class Arrivals:
    """By day, in order: the `rows` that became known, and how many are `repeats` of another."""

    days: np.ndarray
    rows: np.ndarray
    repeats: np.ndarray

    @classmethod
    def of(cls, days: np.ndarray, rows: np.ndarray, repeats: np.ndarray, day: date) -> "Arrivals":
        """Those that matter on the `day`, from any number of entries for each day."""
        oldest = np.datetime64(month_end(month_number(day) - MONTHS_OF_HISTORY - 1))
        is_kept = (days > oldest) & (days <= np.datetime64(day))
        each_day, position = np.unique(days[is_kept], return_inverse=True)
        sums = (np.bincount(position, values[is_kept], len(each_day)) for values in (rows, repeats))
        return cls(each_day, *sums)

    @property
    def months(self) -> np.ndarray:
        return self.days.astype("datetime64[M]").astype(int) + 1970 * 12


def shortfall(arrivals: Arrivals, day: date) -> str | None:
    """In words, what is missing up to the day; None if that is plausible, or nothing tells."""
    if not len(arrivals.days):
        return None
    now = month_number(day)
    first, last = int(arrivals.months[0]), int(arrivals.months[-1])
    counts = np.bincount(arrivals.months - first, arrivals.rows)
    newest = arrivals.days[-1]
    silence = int((np.datetime64(day) - newest).astype(int))
    is_unusual = silence > _usual_silence(arrivals.days, day)
    if last < now:
        forecast = _Forecast(counts, last)
        expected = forecast.of(min(now - last, 12))
        if is_unusual and forecast.chance_of(0, expected) < _IMPLAUSIBLE:
            return (
                f"nothing after {newest}, where about {expected:,.0f} rows were expected from "
                f"{month_end(last + 1):%B %Y} on"
            )
    elif len(counts) > 1:
        forecast = _Forecast(counts[:-1], now - 1)
        expected = forecast.of(1)
        in_silence = expected * silence / day.day
        if is_unusual and forecast.chance_of(0, in_silence) < _IMPLAUSIBLE:
            return f"nothing after {newest}, where about {in_silence:,.0f} more rows were expected"
        found = counts[-1]
        if found < _THIN * expected and forecast.chance_of(found, expected) < _IMPLAUSIBLY_THIN:
            return f"{found:,.0f} rows in {day:%B %Y}, where about {expected:,.0f} were expected"
    return None


def _usual_silence(days: np.ndarray, day: date) -> int:
    """The most days without a row that the line has had, such as weekends or between its runs."""
    gaps = np.diff(days).astype(int) - 1
    years = days.astype("datetime64[Y]")
    # Ten days on, a day just before Christmas is in the new year.
    is_at_new_year = years[:-1] != (days[1:] + 10).astype("datetime64[Y]")
    ordinary = int(gaps[~is_at_new_year].max(initial=0))
    if ordinary >= _WEEKEND_DAYS:
        ordinary = max(ordinary, _EASTER_DAYS)
    if day.month < 12:
        return ordinary
    earlier = is_at_new_year & (years[:-1] < np.datetime64(day, "Y"))
    if not earlier.any():
        return max(ordinary, _QUIET_DAYS)
    closure = int(gaps[earlier].max())
    # A closure is longer in a year in which it takes in another weekend.
    return closure + _WEEKEND_DAYS if closure > ordinary else ordinary


class _Forecast:
    """The rows of the months that follow these `counts`, whose newest is of the month `last`."""

    def __init__(self, counts: np.ndarray, last: int) -> None:
        self._counts = counts
        self._last = last
        recent = counts[-_BASE_MONTHS:]
        before = counts[-2 * _BASE_MONTHS : -_BASE_MONTHS]
        self._decay = 1.0
        pace = (recent.mean() / before.mean()) ** (1 / _BASE_MONTHS) if before.any() else 1.0
        if pace < _RUNNING_OFF:
            self._decay = pace
            recent = recent[-_BASE_MONTHS // 2 :]
        self._base = float(recent.sum())
        self._level = recent.mean() * self._decay ** ((len(recent) - 1) / 2)
        # Each month is set against the mean of its neighbours, which takes out any trend.
        surprises = counts[1:-1] - (counts[:-2] + counts[2:]) / 2
        # A quiet December is no noise, and is forecast as a season.
        month = (last - np.arange(len(surprises), 0, -1)) % 12
        is_ordinary = (month >= 1) & (month <= 9)
        squares = (surprises[is_ordinary] ** 2).sum() / 1.5
        self._dispersion = max(1.0, squares / max(counts[1:-1][is_ordinary].sum(), 1.0))
        if len(counts) < _BASE_MONTHS:
            # So short a history may be one batch, which shows no pace.
            self._dispersion = max(self._dispersion, counts.max() / len(counts) ** 3)

    def of(self, months: int) -> float:
        """The expected rows of the next so many months together."""
        ahead = range(1, months + 1)
        return float(sum(self._level * self._decay**n * self._season(n) for n in ahead))

    def _season(self, ahead: int) -> float:
        """Under 1 if that month of the year has been quieter than those around it."""
        counts = self._counts
        earlier = range(len(counts) - 1 + ahead - 12, -1, -12)
        if not earlier:
            return _QUIET_SHARE if (self._last + ahead) % 12 == 11 else 1.0
        had = sum(counts[month] for month in earlier)
        around = sum(counts[max(month - 6, 0) : month + 7].mean() for month in earlier)
        # The added rows keep chance from passing for a season in a sparse line.
        share = float((had + 5) / (around + 5))
        return share if share < _QUIET_SEASON else 1.0

    def chance_of(self, at_most: float, expected: float) -> float:
        """Negative binomial: the rows scatter as before, and the level itself is an estimate."""
        if expected <= 0:
            return 1.0
        excess = max(self._dispersion - 1, expected * _LEAST_VARIATION**2)
        excess += expected * self._dispersion / self._base
        return float(betainc(expected / excess, at_most + 1, 1 / (1 + excess)))


def doubled(arrivals: Arrivals, day: date) -> dict[int, str]:
    """By month, for the last few: in words, a batch whose rows repeat others under new ids."""
    now = month_number(day)
    months = arrivals.months
    is_recent = months > now - _MONTHS_OF_A_BATCH
    is_earlier = ~is_recent & (months >= now - MONTHS_OF_REPEATS)
    usual = arrivals.repeats[is_earlier].sum() / max(arrivals.rows[is_earlier].sum(), 1.0)
    is_batch = is_recent & (arrivals.repeats > (_REPEATED_SHARE + usual) * arrivals.rows)
    found = {}
    for month in np.unique(months[is_batch]).tolist():
        of_month = months == month
        repeats = arrivals.repeats[is_batch & of_month].sum()
        if repeats >= _FEWEST_REPEATS + 2 * usual * arrivals.rows[of_month].sum():
            days = arrivals.days[is_batch & of_month]
            when = f"on {days[0]}" if len(days) == 1 else f"from {days[0]} to {days[-1]}"
            found[month] = (
                f"{repeats:,.0f} rows {when} repeat another's claim, dates and amount under a "
                "new id"
            )
    return found
