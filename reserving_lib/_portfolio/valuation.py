"""The one valuation. It reads no file, database or clock.

The close, a dry run, the review page, the back-test and a notebook all get their figures here.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import pyarrow as pa

from reserving_lib._base.caching import cached_property
from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.ledger import Checked, Ledger, Verdict
from reserving_lib._ledger.notes import with_added
from reserving_lib._ledger.reading import data_on
from reserving_lib._measures.discounting import Discounting
from reserving_lib._portfolio import verdicts
from reserving_lib._portfolio.fitting import Fitted, rolled_forward
from reserving_lib._portfolio.liabilities.outside import ITEM_WARNINGS
from reserving_lib._portfolio.plausibility import close_scores, fit_scores, with_notes
from reserving_lib._portfolio.scenarios.tables import scenario_table, scenario_verdicts
from reserving_lib._portfolio.scenarios.valuing import WhatIf
from reserving_lib._portfolio.tables.assembly import ledger_tables
from reserving_lib._portfolio.tables.holds import hold_verdicts
from reserving_lib._portfolio.tables.roll_forward import Opening
from reserving_lib._portfolio.yield_curves import Choice, choose_curves
from reserving_lib._terms.terms import Terms
from reserving_lib._triangles.calendar import month_before

log = logging.getLogger("reserving")


def value(
    ledger: Ledger,
    terms: Terms,
    as_of: date,
    *,
    rates_of: date | None = None,
    last_month: Valuation | None = None,
) -> Valuation:
    """One portfolio on one month end, as the ledger showed it then.

    rates_of: converts currencies at the rates of this later date.
    last_month: a valuation whose fit need not be made again, if it turns out to be this one's
        opening. It changes no figure.
    """
    fitted = None
    if last_month and last_month.ledger is ledger and last_month.terms is terms:
        fitted = None if last_month.failure else (last_month.has_sound_cases, last_month.fitted)
    return Valuation(ledger, terms, as_of, rates_of or as_of, fitted)


@dataclass(frozen=True)
class _Outcome:
    """error: why there are no tables, if the checks of the data do not say."""

    tables: dict[str, pa.Table]
    verdicts: list[Verdict]
    error: str | None = None
    what_if: WhatIf | None = None


@dataclass(frozen=True, eq=False)
class Valuation:
    """Each of its members is worked out when it is first asked for.

    `fitted` raises an error where the close would fail before it has a result. `tables`,
    `verdicts` and `failure` never raise one for bad data or terms.
    """

    ledger: Ledger
    terms: Terms
    day: date
    rates_of: date
    _earlier: tuple[bool, Fitted] | None = field(repr=False)

    @cached_property
    def fitted(self) -> Fitted:
        """What was fitted to what: the data, each part's settings and result, and their sum."""
        if refusal := self._barred_lender or self._failed(self._data_verdicts):
            raise ReservingError(refusal)
        return self._fitted_on(self.day, self.rates_of)

    @property
    def discounting(self) -> Discounting | None:
        """None if nothing is discounted. It raises an error where `fitted` does."""
        return self._curves.discounting

    @property
    def tables(self) -> dict[str, pa.Table]:
        """By their published names, without the keys that a run adds."""
        return self._outcome.tables

    @property
    def verdicts(self) -> list[Verdict]:
        return self._outcome.verdicts

    @property
    def failure(self) -> str | None:
        """Why it may not be published, or None if it may."""
        return self._outcome.error or self._failed(self.verdicts)

    @property
    def what_if(self) -> WhatIf:
        """Values any scenario on top of it."""
        if self.failure or self._outcome.what_if is None:
            raise ReservingError(self.failure)
        return self._outcome.what_if

    @property
    def has_sound_cases(self) -> bool:
        return verdicts.sound_case_reserves(self._data_verdicts)

    @staticmethod
    def _failed(rows: list[Verdict]) -> str | None:
        return "\n".join(verdicts.findings(rows, "failed")) or None

    def _checked(self, portfolio: str) -> Checked:
        return self.ledger.checked.get((self.day, portfolio), Checked())

    @cached_property
    def _data_verdicts(self) -> list[Verdict]:
        rows = self._checked(self.terms.name).verdicts
        return [verdicts.as_relied_on(self.terms.portfolio, row) for row in rows]

    @property
    def _barred_lender(self) -> str | None:
        for name, owner in self.terms.lenders.items():
            if verdicts.bars_lending(owner, self._checked(name).verdicts):
                line = next(line for line in self.terms.portfolio.lenders if line in owner.lines)
                return f"line {line!r} lends its pattern, and failed a check"
        return None

    def _fitted_on(self, day: date, rates_of: date) -> Fitted:
        with_cases = self.has_sound_cases
        if self._earlier:
            had_cases, known = self._earlier
            rates = self.ledger.conversion(self.terms.portfolio, self.terms.company, rates_of)
            is_alike = (had_cases, known.conversion.factors) == (with_cases, rates.factors)
            if is_alike and known.grid.valuation_date == day:
                return known
        data = data_on(self.ledger, self.terms, day, with_cases=with_cases, rates_of=rates_of)
        return Fitted.of(rolled_forward(data))

    @cached_property
    def _opening(self) -> Opening | None:
        """The month before, or None if it has no triangles."""
        before = month_before(self.day)
        if before < self.ledger.sources.first_date:
            return None
        at_old_rates = None
        try:
            old_rates = self.ledger.conversion(self.terms.portfolio, self.terms.company, before)
            if self.fitted.conversion.factors and not old_rates.problems:
                at_old_rates = self._fitted_on(before, before)
            return Opening(self._fitted_on(before, self.rates_of), at_old_rates)
        except ReservingError as error:
            log.info("%r has no triangles a month before %s: %s", self.terms.name, self.day, error)
            return None

    @cached_property
    def _outcome(self) -> _Outcome:
        rows = list(self._data_verdicts)
        if self._barred_lender or self._failed(rows):
            return _Outcome({}, rows, self._barred_lender)
        try:
            fitted = self.fitted
            rows += self._curve_verdicts()
            opening = self._opening
            tables, estimate = ledger_tables(
                self.ledger, self.terms, opening, fitted, self.discounting
            )
            own_scores = close_scores(opening.at_new_rates if opening else None, fitted, tables)
            scores = [*fit_scores(fitted), *own_scores]
        except ReservingError as error:
            log.debug("%r cannot be valued on %s", self.terms.name, self.day, exc_info=True)
            return _Outcome({}, rows, str(error))
        if self.terms.portfolio.hold_on(self.day):
            rows += hold_verdicts(tables["notes"])
        if self.terms.portfolio.items:
            rows += verdicts.note_verdicts("items", ITEM_WARNINGS, tables["notes"])
        if any(booking.adjustments for booking in self.terms.portfolio.bookings):
            codes = ["adjustment_on_settled"]
            rows += verdicts.note_verdicts("adjustments", codes, tables["notes"])
        paid = self._checked(self.terms.name).sound_amount
        if paid is not None:
            paid += fitted.assumed_paid
        if fitted.aggregates:
            rows.append(verdicts.behind_verdict(tables["notes"]))
        rows += verdicts.result_verdicts(fitted.booked.table(), paid)
        rows += verdicts.plausibility_verdicts(scores, blocks=self.terms.implausible == "block")
        rows += verdicts.diagnostic_verdicts(tables["diagnostics"])
        tables = with_notes(tables, own_scores)
        what_if = WhatIf(
            self.ledger, estimate, partial(value, as_of=self.day, rates_of=self.rates_of)
        )
        if self.terms.scenarios and not self._failed(rows):
            tables["scenarios"], notes = scenario_table(what_if, self.terms)
            tables["notes"] = with_added(tables["notes"], notes)
            rows += scenario_verdicts(notes)
        return _Outcome(tables, rows, what_if=what_if)

    @cached_property
    def _curves(self) -> Choice:
        if not self.ledger.sources.has_yield_curve:
            unused = ["discount_spread is not used, since warehouse.yield_curve is not given"]
            return Choice(None, unused if self.terms.portfolio.discount_spread else [])
        currency = self.fitted.conversion.currency or self._checked(self.terms.name).currency
        return choose_curves(self.ledger, self.fitted, currency, self.terms.company.currency)

    def _curve_verdicts(self) -> list[Verdict]:
        doubt = "; ".join(self._curves.doubts) or None
        if not (doubt or self.ledger.sources.has_yield_curve):
            return []
        return [
            verdicts.verdict("yield_curve", "yield_curve_current", "curve_date", doubt, "warning")
        ]
