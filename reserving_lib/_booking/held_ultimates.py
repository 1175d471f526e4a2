"""Today's ultimates under one method of a review. docs/between-reviews.md states the rules.

Arrays are by line and today's origin.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, at_age, divide
from reserving_lib._booking.held_pattern import HeldPattern
from reserving_lib._booking.held_time import Interval
from reserving_lib._methods.declaration import Declaration, Held
from reserving_lib._methods.table import declared
from reserving_lib._results.fit import Fit
from reserving_lib._results.months import payments_within

# An amount is fully believed once the pattern expects this share of the ultimate. So no amount
# moves an ultimate by more than 20 times itself.
_CREDIBLE_SHARE = 0.05


@dataclass(frozen=True)
class Amounts:
    """Paid or incurred, as recorded: at the review, today, and today's of the new accidents."""

    then: Array
    now: Array
    new: Array

    @property
    def old(self) -> Array:
        return self.now - self.new


@dataclass(frozen=True)
class HeldMethod:
    """fit: one method's, as it was reviewed."""

    fit: Fit
    interval: Interval
    paid: Amounts
    incurred: Amounts | None

    @property
    def declared(self) -> Declaration:
        return declared(self.fit.method)

    @property
    def reviewed(self) -> Array:
        return self.paid.then + self.interval.onto_today(self.fit.reserve)

    @cached_property
    def _developed(self) -> Fit:
        return self.fit.of_incurred or self.fit

    @cached_property
    def _pattern(self) -> HeldPattern:
        return HeldPattern(self._developed)

    @property
    def develops_paid(self) -> bool:
        return self.fit.of_incurred is None and not self.declared.holds_only_known_claims

    @cached_property
    def _amounts(self) -> Amounts:
        """Those that the method develops."""
        if self.develops_paid:
            return self.paid
        if self.incurred is None:
            raise ReservingError("the review rests on incurred amounts, and today's are unknown")
        return self.incurred

    def old_by_pattern(self) -> Array:
        """The ultimates of the accidents up to the review."""
        if self.declared.holds_only_known_claims:
            return self._amounts.old
        if self.declared.rests_on_prior_alone:
            return self.reviewed
        fit = self._developed
        amounts = self._amounts
        onto_today = self.interval.onto_today
        # After a migration this holds the estimate of the unknown payments too.
        latest = onto_today(at_age(fit.cells.triangle.cumulative, fit.cells.latest_age))
        expected_since = onto_today(payments_within(fit, self.interval.months))
        ultimate = latest + onto_today(fit.reserve)
        share = divide(latest + expected_since, ultimate)
        # An origin that had nothing at the review has only its line's pattern.
        months = self.interval.reviewed_months
        for line, origin in np.argwhere((ultimate == 0) & (amounts.old != 0) & (months > 0)):
            age = self.interval.ages[origin]
            accidents = self.interval.reviewed_shares[line, origin, : months[origin]]
            share[line, origin] = self._pattern.developed(line, accidents, age)
        actual = latest + amounts.old - amounts.then
        return amounts.old + (1 - share) * self._credible(actual, share, ultimate)

    def new_to_come(self, expected: Array) -> Array:
        """By month since the review: its ultimate, less the amounts that the method develops.

        expected: by month, the ultimates before any amount is known.
        """
        interval = self.interval
        new = self._amounts.new
        if self.declared.holds_only_known_claims:
            return np.zeros(expected.shape)
        shares = np.ones(expected.shape)
        for origin, month in np.argwhere(interval.is_new):
            first = interval.reviewed_months[origin]
            alone = np.arange(first, month + 1) == month
            age = interval.ages[origin] - first
            shares[:, origin, month] = [
                self._pattern.developed(line, alone * 1.0, age) for line in range(len(shares))
            ]
        size = np.where(expected.any(axis=2, keepdims=True), np.abs(expected), interval.is_new)
        size = divide(size, size.sum(axis=2, keepdims=True))
        ultimate = self._credible(new, (size * shares).sum(axis=2), expected.sum(axis=2))
        return ultimate[..., None] * size * (1 - shares)

    def _credible(self, actual: Array, share: Array, expected: Array) -> Array:
        """A credibility mean of `actual / share` and `expected`.

        A credibility of 1 is the chain ladder, 0 is Bornhuetter-Ferguson, and `share` Benktander.
        """
        credibility = {
            Held.BY_FACTORS: (share / _CREDIBLE_SHARE).clip(0, 1),
            Held.BY_CREDIBILITY: share.clip(0, 1),
            Held.BY_EXPOSURE: np.zeros(share.shape),
            Held.BY_PRIOR: np.zeros(share.shape),
        }[self.declared.held]
        return credibility * divide(actual, share) + (1 - credibility) * expected
