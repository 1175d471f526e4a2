"""Time in steps that are short enough for each lag of recoveries to be a whole number of them."""

from dataclasses import dataclass
from functools import cache
from math import gcd

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._ledger.entries import Entries
from reserving_lib._portfolio.reinsurance.spans import Spans
from reserving_lib._portfolio.underwriting import own_policies
from reserving_lib._results.result import Result

# A period for which a pattern has less than this share of its payments has only its noise.
_TRACE = 1e-9


@dataclass(frozen=True)
class Cession:
    """What one treaty takes, by (line, origin). Its future amounts are by period of collection.

    latest: its share of what is paid.
    of_reserve: its share of the reserve, with a last axis for the periods ahead.
    uncollected: the same for the part of `latest` that its lag has kept from arriving yet.
    """

    latest: np.ndarray
    of_reserve: np.ndarray
    uncollected: np.ndarray

    @property
    def reserve(self) -> np.ndarray:
        return self.of_reserve.sum(axis=2)


class Steps:
    """Without a lag, a step is a development period.

    Arrays are by (span, part, line, origin), and then by time.
    """

    def __init__(self, spans: Spans, lags: list[int]) -> None:
        self._spans = spans
        self._period = spans.data.grid.development_months
        self._months = gcd(self._period, *lags)
        self._in_period = self._period // self._months
        self._back = max(lags, default=0) // self._months
        self._timing = cache(self._timing_of)

    def periods(self, steps: int) -> np.ndarray:
        """The development period of each of so many steps."""
        return np.arange(steps) // self._in_period

    def paid_before(self, entries: Entries) -> np.ndarray:
        """What had been paid one step ago, two steps ago, and so on to the longest lag."""
        sums = np.zeros((*self._spans.shape, self._back))
        for back in range(self._back):
            month = self._spans.data.grid.now - (back + 1) * self._months
            sums[..., back] = self._spans.sums(entries, entries.paid * (entries.month <= month))
        return sums

    def split(self, result: Result, amounts: np.ndarray) -> np.ndarray:
        """Splits each period, after what is paid, into its steps at the result's pace."""
        if self._in_period == 1:
            return amounts
        by_step = amounts[..., 1:, None] * self._timing(result)[:, None]
        return np.concatenate([amounts[..., :1], by_step.reshape(*amounts.shape[:-1], -1)], axis=-1)

    def joined(self, amounts: np.ndarray) -> np.ndarray:
        """The reverse of `split`."""
        return np.concatenate([amounts[..., :1], self._by_period(amounts[..., 1:])], axis=-1)

    def delayed(self, amounts: np.ndarray, lag: int) -> np.ndarray:
        """What is paid and each step, with the steps so many months later."""
        wait = np.zeros((*amounts.shape[:-1], lag // self._months))
        return np.concatenate([amounts[..., :1], wait, amounts[..., 1:]], axis=-1)

    def cession(self, taken: np.ndarray, before: np.ndarray, lag: int) -> Cession:
        """taken: as `split` gives. before: its share of what was paid, as `paid_before` gives."""
        collected = self.delayed(taken.sum(axis=(0, 1)), lag)
        waiting = before.sum(axis=(0, 1))[..., : lag // self._months]
        # The oldest of the recent payments are recovered first.
        so_far = np.concatenate([waiting[..., ::-1], collected[..., :1]], axis=-1)
        return Cession(
            latest=collected[..., 0],
            of_reserve=self._by_period(collected[..., 1:]),
            uncollected=self._by_period(np.diff(so_far)),
        )

    def _by_period(self, by_step: np.ndarray) -> np.ndarray:
        *places, steps = by_step.shape
        periods = -(-steps // self._in_period)
        whole = np.zeros((*places, periods * self._in_period))
        whole[..., :steps] = by_step
        return whole.reshape(*places, periods, self._in_period).sum(axis=-1)

    def _timing_of(self, result: Result) -> np.ndarray:
        """By (span, line, origin, period, step of the period): its share of the period."""
        data = self._spans.data
        periods = result.payments_by_period.shape[2]
        ends = range(self._months, periods * self._period + 1, self._months)
        so_far = np.zeros((1, *self._spans.shape[2:], len(ends) + 1))
        for step, months in enumerate(ends, start=1):
            so_far[..., step] = np.nan_to_num(result.payments_within(months))
        shares = self._shares(np.diff(so_far), 1 / self._in_period)
        if data.accident_lags is not None:
            # An origin's past accidents are paid sooner than all of its policies' are.
            outlook = own_policies(result, data, data.accident_lags).outlook(periods * self._period)
            by_month = outlook.past.reshape(1, *outlook.past.shape[:2], len(ends), self._months)
            return self._shares(by_month.sum(axis=-1), shares)
        if len(self._spans.starts) > 1:
            return self._shares(self._spans.due(result, len(ends), self._months), shares)
        return shares

    def _shares(self, by_step: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        *places, steps = by_step.shape
        sizes = np.abs(by_step).reshape(*places, steps // self._in_period, self._in_period)
        in_period = sizes.sum(axis=-1, keepdims=True)
        is_telling = in_period > _TRACE * in_period.sum(axis=-2, keepdims=True)
        return np.where(is_telling, divide(sizes, in_period), otherwise)


def added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The sum of two arrays, of which the one with fewer periods is continued with zeros."""
    shorter, longer = sorted((one, other), key=lambda amounts: amounts.shape[-1])
    total = longer.copy()
    total[..., : shorter.shape[-1]] += shorter
    return total
