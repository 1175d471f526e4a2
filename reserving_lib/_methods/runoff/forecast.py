"""Carries a line's claims forward, by origin month."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import Array, Index
from reserving_lib._methods.runoff.history import states_of
from reserving_lib._methods.runoff.model import CLOSED, OPEN, PAYMENT, VARIABLES, Model
from reserving_lib._methods.runoff.moments import ClaimMoments
from reserving_lib._methods.runoff.unreported import Unreported, unreported


@dataclass(frozen=True)
class Period:
    """One future period of the origin months that still develop, which are the newest.

    age: by month, the age at which the period ends.
    money: what one unit of the model's money is then.
    states: by (group, month, variable), at its start. new: by (group, month), the claims that come.
    """

    age: Index
    money: float
    states: Array
    new: Array


class Forecast:
    """Months are counted back from the valuation month, and periods on from it.

    payments: by (month, period).
    of_open, of_closed, of_unreported: by month, the reserves of today's kinds of claims.
    """

    def __init__(self, moments: ClaimMoments, model: Model) -> None:
        self.moments = moments
        self.model = model
        history = model.history
        self.unreported: Unreported = unreported(moments, history, model.noise)
        months = history.ages * moments.step
        self.origin: Index = np.arange(months) // moments.step
        states = self._todays_states(months)
        reserves = (states * model.worth[:, self.origin]).sum(axis=0)
        self.of_open: Array = reserves[:, :CLOSED].sum(axis=1)
        self.of_closed: Array = reserves[:, CLOSED]

        self.payments: Array = np.zeros((months, model.ages - 1))
        self.periods: list[Period] = []
        arriving = np.pad(self.unreported.claims, ((0, 0), (0, 0), (0, model.ages - history.ages)))
        for ahead in range(1, model.ages):
            (month,) = np.nonzero(self.origin + ahead < model.ages)
            age = self.origin[month] + ahead
            period = Period(age, history.growth**ahead, states[:, month], arriving[:, month, age])
            outcome = np.einsum("gms,gmsn->gmn", period.states, model.moves[:, age])
            outcome += period.new[..., None] * model.entries[:, age]
            self.payments[month, ahead - 1] = period.money * outcome[..., PAYMENT].sum(axis=0)
            self.periods.append(period)
            states = outcome[..., :PAYMENT]
        self.of_unreported: Array = np.zeros(months)
        cost = model.new_claim_cost
        for period in self.periods:
            costs = period.money * (period.new * cost[:, period.age]).sum(axis=0)
            self.of_unreported[: len(costs)] += costs

    def _todays_states(self, months: int) -> Array:
        moments, history = self.moments, self.model.history
        states = np.zeros((history.groups, months, VARIABLES + 1))
        for table, place, values in (
            (moments.states, slice(VARIABLES), states_of(moments.states)),
            (moments.arrivals, CLOSED, moments.arrivals["claims"].to_numpy()),
        ):
            month = moments.valuation_month - table["origin_month"].to_numpy()
            np.add.at(states[..., place], (history.group_of(table), month), values)
        states[..., CLOSED] -= states[..., OPEN]
        return states

    def claim_reserves(self, claims: pa.Table) -> Array:
        """For each of these rows of `OPEN_CLAIMS`."""
        month = self.moments.valuation_month - claims["origin_month"].to_numpy()
        worth = self.model.worth[self.model.history.group_of(claims), self.origin[month]]
        return np.einsum("cs,cs->c", states_of(claims), worth[:, :VARIABLES])
