"""Values scenarios on top of a booked estimate, which they leave as it is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Array, divide
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.needs import Needs
from reserving_lib._measures.discounting import Discounting
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.scenarios.estimate import Estimate
from reserving_lib._portfolio.scenarios.held import require_effect
from reserving_lib._portfolio.scenarios.layers import Treaties
from reserving_lib._portfolio.scenarios.shocks import inflated, rise_of, scaled, with_default
from reserving_lib._portfolio.tables.currencies import reserves_by_currency
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.scenarios import Scenario
from reserving_lib._terms.terms import Terms


class Refitted(Protocol):
    """The booked date's valuation on another ledger, or on other terms."""

    @property
    def fitted(self) -> Fitted: ...

    @property
    def discounting(self) -> Discounting | None: ...


Refit = Callable[[Ledger, Terms], Refitted]


@dataclass(frozen=True)
class Change:
    """By (line, figure), as `Estimate.totals`: in the portfolio's currency and the company's."""

    own: Array
    converted: Array
    doubts: list[str]


class WhatIf:
    def __init__(self, ledger: Ledger, booked: Estimate, refit: Refit) -> None:
        self._ledger = ledger
        self.booked = booked
        self._refit = refit

    def change(self, scenario: Scenario) -> Change:
        """Raises an error if the scenario cannot be valued."""
        ledger, estimate = self._under_terms(scenario)
        doubts: list[str] = []
        factors = None
        if _moves_amounts(scenario.currency_shifts, estimate.fitted):
            wider = ledger.for_scenarios(estimate.terms.name)
            ledger = wider.with_rates_shifted(scenario.currency_shifts)
            estimate, factors = self._at_rates(estimate, ledger)
        if rate := scenario.excess_inflation:
            estimate = self._inflated(estimate, scenario, ledger, doubts)
        if factors is not None:
            estimate = scaled(estimate, factors)
        if rate or factors is not None:
            doubts += self._unread_claims(scenario, estimate.terms)
        if rate or factors is not None or scenario.failed_reinsurers:
            estimate = with_default(estimate, scenario.failed_reinsurers)
        if scenario.curve_shift and estimate.discounting:
            shifted = estimate.discounting.shifted(scenario.curve_shift)
            estimate = replace(estimate, discounting=shifted)
        return self._compared(scenario, estimate, doubts)

    def _under_terms(self, scenario: Scenario) -> tuple[Ledger, Estimate]:
        booked = self.booked
        terms = booked.terms
        if not any(scenario.set.values()):
            return self._ledger, booked
        portfolio = scenario.changed(terms.name, terms.portfolio)
        lenders = {name: scenario.changed(name, each) for name, each in terms.lenders.items()}
        known = {line for lender in lenders.values() for line in lender.lines}
        wanted = Needs.of(portfolio)
        ledger = self._ledger
        if ledger.sources.needs[terms.name].lacks_for_liability(wanted):
            ledger = ledger.for_scenarios(terms.name)
        lacking = ledger.sources.needs[terms.name].lacks_for_liability(wanted)
        lacking += [] if known.issuperset(portfolio.lenders) else ["pattern_from"]
        if portfolio.use_case_reserves and not terms.portfolio.use_case_reserves:
            lacking.append("use_case_reserves")
        if lacking:
            raise ReservingError(
                f"its change of {some(lacking)} needs data that the close did not read; see its "
                "effect with `reserving close --dry-run`"
            )
        changed_terms = replace(terms, portfolio=portfolio, lenders=lenders)
        if _keeps_the_data(scenario, booked, portfolio):
            changed = _on_booked_data(booked, changed_terms)
        else:
            changed = self._estimate(ledger, changed_terms)
        require_effect(booked.fitted, changed.fitted)
        return ledger, changed

    def _estimate(self, ledger: Ledger, terms: Terms) -> Estimate:
        terms = _without_margin(terms)
        refitted = self._refit(ledger, terms)
        return Estimate.of(terms, refitted.fitted, refitted.discounting)

    def _at_rates(self, before: Estimate, ledger: Ledger) -> tuple[Estimate, Array]:
        """The estimate at the ledger's rates, and the factors by (line, origin) that mend it.

        The new fit shows what the layers take. But premiums are not converted, so the reserve
        itself must move as its amounts in each currency do.
        """
        after = self._estimate(ledger, before.terms)
        old, new = before.fitted.conversion, after.fitted.conversion
        reserve = np.nan_to_num(before.fitted.booked.payments.sum(axis=2))
        for currency, held in reserves_by_currency(before.fitted).items():
            reserve = reserve + held * (new.factor(currency) / old.factor(currency) - 1)
        return after, divide(reserve, np.nan_to_num(after.fitted.booked.payments.sum(axis=2)), 1.0)

    def _inflated(
        self, estimate: Estimate, scenario: Scenario, ledger: Ledger, doubts: list[str]
    ) -> Estimate:
        rate = scenario.excess_inflation
        if estimate.net is None or not estimate.net.applied:
            return inflated(estimate, rate, None)
        if estimate is self.booked:
            treaties = self._booked_treaties
        else:
            treaties = _treaties_of(estimate, ledger, self._refit)
        passed = treaties.passed(rise_of(rate, estimate.fitted.grid.development_months))
        if passed.unseen:
            doubts.append(
                f"no older claim shows how inflation falls to {some(map(repr, passed.unseen))}, "
                "whose reserve therefore grows in proportion; a layer usually takes more"
            )
        return inflated(estimate, rate, passed.ceded)

    @cached_property
    def _booked_treaties(self) -> Treaties:
        return _treaties_of(self.booked, self._ledger, self._refit)

    def _unread_claims(self, scenario: Scenario, terms: Terms) -> list[str]:
        """A close reads them for its own scenarios, but not for those of a notebook."""
        read = self._ledger.for_scenarios(terms.name).sources.needs[terms.name].threshold
        wanted = scenario.lowest_claim(terms.portfolio)
        if not terms.portfolio.reinsurance or wanted is None or read is None or read <= wanted:
            return []
        return [
            f"claims below {read:,.0f} were not read, so none of them grows into a layer, and the "
            "net change may be too high; name the scenario in the configuration to have them"
        ]

    def _compared(self, scenario: Scenario, shocked: Estimate, doubts: list[str]) -> Change:
        booked = self.booked
        own = shocked.timed_totals - booked.timed_totals
        untimed = shocked.untimed_amounts - booked.untimed_amounts
        own[:, :2] += untimed
        # An amount with no timing has no present value, but one that stays has not changed.
        spreads = (each.terms.portfolio.discount_spread for each in (booked, shocked))
        has_other_rates = bool(scenario.curve_shift) or len(set(spreads)) > 1
        is_moved = (untimed != 0) | (has_other_rates & (booked.untimed_amounts != 0))
        own[:, 2:][is_moved] = np.nan
        conversion = booked.fitted.conversion
        currency = conversion.currency or ""
        rate = conversion.rates[currency].value if currency in conversion.rates else 1.0
        converted = own * rate
        if shift := scenario.currency_shifts.get(currency):
            converted = converted + shift * rate * shocked.totals
        if np.isnan(untimed).any() or (is_moved.any() and booked.discounting):
            names = dict.fromkeys(repr(item.name) for item in shocked.untimed)
            doubts.append(f"its effect on {some(names)} is not known without a payout")
        elif scenario.curve_shift and shocked.discounting is None:
            doubts.append("nothing is discounted, so the shift of the curve has no figure")
        return Change(own + 0.0, converted + 0.0, doubts)


def _without_margin(terms: Terms) -> Terms:
    """It is no part of the best estimate, so it must not be why a scenario fails."""
    return replace(terms, portfolio=replace(terms.portfolio, margin=()))


def _keeps_the_data(scenario: Scenario, booked: Estimate, changed: Portfolio) -> bool:
    """Whether the booked triangles and curves serve as they are, which saves much time."""
    before = booked.terms.portfolio
    own = scenario.set.get(booked.terms.name, {})
    return (
        scenario.set.keys() == {booked.terms.name}
        and own.keys() <= {"options", "adjustments"}
        and Needs.of(changed) == Needs.of(before)
        and changed.patterned_lines == before.patterned_lines
        # Triangles may be rolled forward by the pattern, and a mix of currencies follows the fit.
        and before.source == "payments"
        and not booked.fitted.by_currency
    )


def _on_booked_data(booked: Estimate, terms: Terms) -> Estimate:
    terms = _without_margin(terms)
    fitted = replace(booked.fitted, portfolio=terms.portfolio)
    if (review := fitted.review) is not None:
        then = replace(review.data, portfolio=terms.portfolio)
        fitted = replace(fitted, review=replace(review, data=then))
    return Estimate.of(terms, fitted, booked.discounting)


def _moves_amounts(shifts: Mapping[str, float], fitted: Fitted) -> bool:
    """Whether any of the portfolio's currencies moves against another."""
    return len({shifts.get(currency, 0.0) for currency in fitted.conversion.rates}) > 1


def _treaties_of(estimate: Estimate, ledger: Ledger, refit: Refit) -> Treaties:
    def history() -> Data:
        wider = ledger.for_scenarios(estimate.terms.name)
        return estimate.fitted if wider is ledger else refit(wider, estimate.terms).fitted

    assert estimate.net is not None
    return Treaties(estimate.fitted, estimate.net, history)
