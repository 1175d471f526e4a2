"""The trend and the season that a review saw, carried on into the months that it holds."""

import numpy as np

from reserving_lib._booking.held_new import Expected
from reserving_lib._ledger.data import Review
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.levels import Observed, has_stopped, trend_and_season
from reserving_lib._ledger.monthly import observed_months


def expected_months(review: Review, part: int, today: Grid) -> Expected:
    """For one part. Of the claims, it uses only what was known at the review."""
    then = review.data
    entries = then.entries.of_part(part)
    if then.aggregates is None:
        lines = observed_months(then.grid, entries, entries.paid)
    else:
        lines = then.aggregates.observed(then.grid)
    # Today's origins can start earlier than the review's, if an old claim has come in since.
    before = then.starts[0] - today.starts[0]
    count = len(today.starts) * today.origin_months
    shape = (len(lines), len(today.starts), today.origin_months)

    def from_today(values: np.ndarray) -> np.ndarray:
        return np.pad(values, (max(before, 0), 0))[max(-before, 0) :]

    level = np.ones((len(lines), count))
    measures = np.full((2, len(lines), count), np.nan)
    if review.exposure is not None:
        known = today.now + 1 - today.starts[0]
        measures[..., :known] = review.exposure[..., :known]
    for line, observed in enumerate(lines):
        if not observed.amounts.any():
            continue
        amounts = from_today(observed.amounts)
        seen = from_today(_while_in_business(observed))
        level[line] = trend_and_season(amounts, seen, count)
        if has_stopped(observed, then.grid.origin_months):
            level[line, len(amounts) :] = 0.0
        for measure in measures[:, line]:
            exposed = seen * np.abs(np.nan_to_num(measure[: len(seen)]))
            measure *= _season(amounts, exposed)[np.arange(count) % 12]
    return Expected(level.reshape(shape), [measure.reshape(shape) for measure in measures])


def _while_in_business(observed: Observed) -> np.ndarray:
    month = np.arange(len(observed.seen))
    last = np.flatnonzero(observed.amounts)[-1]
    return observed.seen * (month >= observed.first) * (month <= last)


def _season(amounts: np.ndarray, exposed: np.ndarray) -> np.ndarray:
    """What the calendar months differ by beyond their premiums. The loss ratio has no trend."""
    if not (amounts * exposed).any():
        return np.ones(12)
    smooth = trend_and_season(amounts, exposed, max(len(amounts), 24))
    growth = smooth[12:24].sum() / smooth[:12].sum()
    season = smooth[:12] / growth ** (np.arange(12) / 12)
    return season / season.mean()
