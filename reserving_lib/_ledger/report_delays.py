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

        They are less than all only where an underwriting month has accidents to come. A period
        in which nothing was ever paid takes the shares of the one before it, or else is NaN.
        """
        months = len(self.volumes)
        age, lag = np.nonzero(np.arange(months)[:, None] < np.arange(months))
        cell = age * periods + np.minimum((lag - age - 1) // step, periods - 1)
        weight = divide(np.ones(months), self.volumes)[lag]

        def summed(amounts: Array) -> Array:
            return np.bincount(cell, amounts * weight, months * periods).reshape(months, periods)

        paid = self.happened[-1, lag]
        whole = np.where(summed(np.abs(paid) > HALF_A_CENT) > 0, summed(paid), 0.0)
        whole = np.where(whole == 0, np.nan, whole)
        happened, late = (
            # Recoveries can take a share beyond 0 or 1.
            _carried((summed(amounts[age, lag]) / whole).clip(0, 1))
            for amounts in (self.happened, self.late)
        )
        return happened, np.minimum(late, happened)

    def of_all_later(self) -> Array:
        """By age: the late claims' share of all that is paid after it."""
        happened, late = self.by_period(1, len(self.volumes))
        return divide(np.nan_to_num(late), np.nan_to_num(happened))[:, 0]


def _carried(values: Array) -> Array:
    """Each NaN is replaced by the last number before it in its row, if there is one."""
    position = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    return np.take_along_axis(values, np.maximum.accumulate(position, axis=1), axis=1)
