"""What an item outside the triangles is expected to pay, and when, in its own currency."""

from __future__ import annotations

import calendar
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Index, divide
from reserving_lib._terms.items import MOST_YEARS, Annuity, LifeTable, OutsideItem
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.treaties import index_by_period
from reserving_lib._triangles.calendar import month_end, month_number

_MONTHS_BETWEEN = {"monthly": 1, "quarterly": 3, "yearly": 12}


@dataclass(frozen=True)
class Due:
    """Payments in the order of time, counted from the end of some month.

    months: when each falls due. 0.5 is the middle of the next month.
    promised: its amount, with any index.
    alive: the probability that it is paid, which is 1 unless it rests on a life.
    """

    months: Array
    promised: Array
    alive: Array

    @property
    def expected(self) -> Array:
        return self.promised * self.alive

    def periods(self, months: int) -> Index:
        """The period of each payment, from 0, if periods have so many months."""
        return (np.ceil(self.months).astype(int) - 1) // months

    def by_period(self, months: int, values: Array) -> Array:
        """The sums of a value of each payment."""
        return np.bincount(self.periods(months), values, minlength=1).astype(float)

    def mean_years(self, months: int) -> Array:
        """When each period's payments fall due on average, in years."""
        size = np.abs(self.expected)
        return divide(self.by_period(months, size * self.months), self.by_period(months, size)) / 12

    def variance_of_deaths_by_year(self) -> Array:
        """That of each year's change in the estimate. They sum to the whole variance (Hattendorff).

        A death before a payment releases all that a survivor would be expected to get from it on.
        """
        before = np.append(1.0, self.alive)[:-1]
        at_stake = divide(self.expected[::-1].cumsum()[::-1], self.alive)
        variances = self.alive * (1 - divide(self.alive, before)) * at_stake**2
        return self.by_period(12, variances)

    def variance_of_deaths_in_payments(self, months: int) -> Array:
        """That of each period's payments."""
        period = self.periods(months)
        earlier = self.promised.cumsum() - self.promised
        earlier_in_period = earlier - earlier[np.searchsorted(period, period)]
        squares = self.by_period(months, self.expected * (self.promised + 2 * earlier_in_period))
        return (squares - self.by_period(months, self.expected) ** 2).clip(min=0)

    def loss_on_survival(self) -> float:
        """How much the estimate rises within a year at most, which is if nobody dies."""
        in_year = self.months <= 12
        alive = self.alive[in_year].min(initial=1.0)
        later = self.expected[~in_year].sum() / alive if alive else 0.0
        return float(self.promised[in_year].sum() + later - self.expected.sum())


def due_after(item: OutsideItem, portfolio: Portfolio, now: int) -> Due | None:
    """The payments after the end of a month; None if the item has no timing."""
    stated = now if item.stated_month is None else item.stated_month
    if (schedule := _as_stated(item, stated)) is None:
        return None
    months, amounts = schedule
    passed = now - stated
    months, amounts = months[months > passed], amounts[months > passed]
    alive = np.ones(len(months))
    annuity = item.annuity
    if annuity and annuity.life_table and annuity.age is not None and annuity.runs_after(passed):
        table = portfolio.life_tables[annuity.life_table]
        # The entry is still in force, so the annuitant lives today.
        if not (today := _survivors(table, np.array(annuity.age + passed / 12))):
            raise ReservingError(
                f"on {month_end(now)} the annuitant is past the end of life table "
                f"{annuity.life_table!r}: end the item with until, or extend the table"
            )
        alive = _survivors(table, annuity.age + months / 12) / today
    promised = amounts * index_factors(item, portfolio, stated, months)
    is_paid = promised * alive != 0
    return Due(months[is_paid] - passed, promised[is_paid], alive[is_paid])


def _as_stated(item: OutsideItem, stated: int) -> tuple[Array, Array] | None:
    """The months from the end of the stated one, and the amounts in its prices."""
    if item.payments is not None:
        payments = sorted(item.payments, key=lambda payment: payment.date)
        days = [payment.date for payment in payments]
        whole = np.array([month_number(day) - stated - 1 for day in days])
        within = [day.day / calendar.monthrange(day.year, day.month)[1] for day in days]
        return whole + np.array(within), np.array([payment.amount for payment in payments])
    if item.annuity is not None:
        return _instalments(item.annuity)
    if item.payout is None or item.amount is None:
        return None
    shares = np.repeat(item.payout, 12)
    return np.arange(len(shares)) + 0.5, item.amount * shares / shares.sum()


def _instalments(annuity: Annuity) -> tuple[Array, Array]:
    step = _MONTHS_BETWEEN[annuity.paid]
    months = np.arange(step, 12 * (annuity.years or MOST_YEARS) + 1, step, dtype=float)
    return months, np.full(len(months), annuity.amount * step / 12)


def _survivors(table: LifeTable, ages: Array) -> Array:
    """Of those of the table's first age. Deaths are spread evenly over each year of age."""
    whole = np.append(1.0, np.cumprod(1 - np.array(table.qx)))
    return np.interp(ages, np.arange(table.first_age, table.end_age + 1), whole)


def index_factors(item: OutsideItem, portfolio: Portfolio, stated: int, months: Array) -> Array:
    """From the prices of the end of the stated month to those of so many months later."""
    if not isinstance(item.index, Mapping):
        return (1 + (item.index or 0.0)) ** (months / 12)
    entries = index_by_period(item.index, portfolio.year_end_month)
    starts = [period.start for period, _ in entries]
    values = np.array([value for _, value in entries])
    last, _ = entries[-1]
    month = stated + np.ceil(np.append(0, months)).astype(int)
    # Past its end, the index goes on in steps of the same length.
    years_on = ((month - last.start) // last.months).clip(min=0) * last.months / 12
    levels = values[np.searchsorted(starts, month, side="right") - 1]
    levels = levels * (1 + (item.index_growth or 0.0)) ** years_on
    return levels[1:] / levels[0]
