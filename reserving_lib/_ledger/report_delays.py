"""What share of a month's later payments is on the claims that are still unreported at each age."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import HALF_A_CENT, Array, divide, sum_from
from reserving_lib._ledger.entries import MILLS
from reserving_lib._ledger.rows import Known


@dataclass(frozen=True)
class ReportDelays:
    """One line's past payments by (age, lag), both in months from the month of their origin date.

    happened: what was paid at the lag, on the accidents that had happened by the age.
    late: the same, on the claims among those that were reported after the age.
    volumes: by lag, the volume of the months that are old enough to have shown it.
    """

    happened: Array
    late: Array
    volumes: Array

    @classmethod
    def of(cls, rows: Known, volumes: Array) -> ReportDelays:
        """rows: with a report date. volumes: of each month, from the newest back."""
        months = len(volumes)

        def since_origin(month: np.ndarray) -> np.ndarray:
            return (month - rows["origin_month"]).clip(0, months - 1).astype(int)

        def up_to_each_age(column: str) -> Array:
            cell = since_origin(rows[column]) * months + since_origin(rows.paid_month)
            sums = np.bincount(cell, rows.mills("paid") / MILLS, months**2)
            return sums.reshape(months, months).cumsum(axis=0)

        happened = up_to_each_age("accident_month")
        return cls(happened, happened - up_to_each_age("report_month"), sum_from(volumes))

    def by_period(self, periods: int, step: int) -> tuple[Array, Array]:
        """By (age, periods ahead): the shares of a month's payments that `happened` and are `late`.

        Less than all has happened only where an underwriting month has accidents to come. A period
        in which nothing was ever paid takes the shares of the later half of the lags that have
        payments, or else is NaN.
        """
        months = len(self.volumes)
        has_payments = np.abs(self.happened[-1]) > HALF_A_CENT
        age, lag = np.nonzero((np.arange(months)[:, None] < np.arange(months)) & has_payments)
        cell = age * periods + np.minimum((lag - age - 1) // step, periods - 1)
        is_far = 2 * lag > age + lag.max(initial=0)
        paid = self.happened[-1, lag] / self.volumes[lag]

        def shares(by_lag: Array) -> Array:
            amounts = by_lag[age, lag] / self.volumes[lag]
            own = _shares(cell, amounts, paid, months * periods).reshape(months, periods)
            of_far_lags = _shares(age, amounts * is_far, paid * is_far, months)
            return np.where(np.isnan(own), of_far_lags[:, None], own)

        happened = shares(self.happened)
        return happened, np.minimum(shares(self.late), happened)

    def of_all_later(self) -> Array:
        """By age: the late claims' share of all that is paid after it."""
        happened, late = self.by_period(1, len(self.volumes))
        return divide(np.nan_to_num(late), np.nan_to_num(happened))[:, 0]


def _shares(group: np.ndarray, part: Array, whole: Array, groups: int) -> Array:
    """NaN for a group without a whole. Recoveries could take a share beyond 0 or 1."""
    wholes = np.bincount(group, whole, groups)
    return (np.bincount(group, part, groups) / np.where(wholes == 0, np.nan, wholes)).clip(0, 1)
