"""What the amounts by accident month and month of payment show between a triangle's ages."""

from dataclasses import replace

import numpy as np

from reserving_lib._ledger.entries import Entries
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_number
from reserving_lib._triangles.triangle import Triangle

_PASSES = 12
_SMOOTHED_MONTHS = 13


def with_monthly_patterns(
    triangle: Triangle, entries: Entries, mills: np.ndarray, owner: Portfolio
) -> Triangle:
    """The triangle of one column of these entries, with the monthly patterns of its lines."""
    assert triangle.calendar.valuation_date is not None
    now = month_number(triangle.calendar.valuation_date)
    patterns = _patterns(len(triangle.lines), entries, mills, now, owner.first_known_month)
    return replace(triangle, monthly_pattern=dict(zip(triangle.lines, patterns, strict=True)))


def _patterns(
    lines: int, entries: Entries, mills: np.ndarray, now: int, first_known: int | None
) -> list[np.ndarray]:
    """For each line, what an accident month pays in that month and each later one, in any unit.

    Amount = level(accident month) × share(lag) is fitted by marginal totals. The levels are
    smoothed over a year, since one month of a small line may have a single payment.
    docs/calendars.md, "The monthly pattern", says what the patterns are used for.
    """
    has_amount = mills != 0
    line = entries.line[has_amount]
    accident = entries.origin_month[has_amount]
    paid = entries.month[has_amount]
    firsts = np.full(lines, now + 1)
    np.minimum.at(firsts, line, accident)
    first = min(int(firsts.min()), now)
    months = now + 1 - first
    unknown_months = max((first_known or first) - first, 0)
    amounts = mills[has_amount] * (paid >= first + unknown_months)
    by_month, by_lag = (
        np.bincount(line * months + position, amounts, lines * months).reshape(lines, months) * 1.0
        for position in (accident - first, paid - accident)
    )
    by_month = (by_month * np.sign(by_month.sum(axis=1, keepdims=True))).clip(0)

    position = np.arange(months)
    half = _SMOOTHED_MONTHS // 2
    begun = position >= (firsts - first)[:, None]
    # A month is seen at these lags, and by symmetry a lag in these months.
    seen = np.minimum((unknown_months - position).clip(0), months - position), months - position
    nearby = (position - half).clip(0), (position + half + 1).clip(max=months)
    level = begun.astype(float)
    smoothed = _sums(by_month, *nearby)
    size = np.abs(by_lag)
    for _ in range(_PASSES):
        share = _ratio(size, _sums(level, *seen))
        level = _ratio(smoothed, _sums(_sums(share, *seen) * begun, *nearby))
        # The newest months have paid too little to show a level, and keep the one before.
        shown = np.maximum.accumulate(position * (level > 0), axis=1)
        level = np.take_along_axis(level, shown, axis=1) * begun
    patterns = _ratio(by_lag, _sums(level, *seen))
    return [pattern[: now + 1 - start] for pattern, start in zip(patterns, firsts, strict=True)]


def _sums(values: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each line's sums over these ranges of positions."""
    running = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, out=running[:, 1:])
    return running[:, end] - running[:, start]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    known = bottom > 1e-9 * bottom.max(axis=1, keepdims=True)
    return np.divide(top, bottom, out=np.zeros(top.shape), where=known)
