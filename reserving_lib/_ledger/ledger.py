"""The ledger: all data of a valuation, for any number of portfolios and dates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.claim_readings import ClaimReading
from reserving_lib._ledger.claim_sums import ClaimSums, Scan
from reserving_lib._ledger.currencies import Conversion, conversion_of
from reserving_lib._ledger.exchange_rates import ExchangeRates
from reserving_lib._ledger.exposure import ExposureRows
from reserving_lib._ledger.needs import Needs
from reserving_lib._ledger.rows import Known, LineRows, TableByLine
from reserving_lib._measures.curve import Point, YieldCurve, curve_on
from reserving_lib._terms.items import items_in_force
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._terms.terms import Company, Terms
from reserving_lib._triangles.calendar import month_number

Verdict = dict[str, Any]
# A valuation turns between its own lines' tables and its lenders'.
_SELECTIONS_KEPT = 12


@dataclass(frozen=True, kw_only=True)
class Sources:
    """What was read, and how.

    first_date: the first valuation date. What was visible before it cannot be told apart.
    needs: by portfolio, what it asked of the query.
    scenario_needs: the same for those whose scenarios asked for more.
    case_reserves: the kind of their rows, if there are any.
    lacking_in_cases: the further columns of the payments that the case reserves do not have.
    problems: for each source beside the payments that could not be read, the reason.
    """

    first_date: date
    needs: Mapping[str, Needs]
    scenario_needs: Mapping[str, Needs] = field(default_factory=dict)
    case_reserves: Literal["levels", "snapshots", "movements"] | None = None
    lacking_in_cases: Sequence[str] = ()
    has_ceded_amounts: bool = False
    has_exchange_rates: bool = False
    has_yield_curve: bool = False
    curve_unit_is_stated: bool = False
    problems: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Checked:
    """What the checks found in one portfolio's data on one date.

    verdicts: each as strict as its rule, whether or not the reserve rests on that source.
    sound_amount: the source's own total of payments, less the faulty ones.
    currency: that of the figures.
    """

    verdicts: Sequence[Verdict] = ()
    sound_amount: float | None = None
    currency: str | None = None


class Ledger:
    """The tables are read when they are first needed.

    read: gives one of `sums`, `large_claims`, `scenario_claims`, `listed_claims`, `segments`,
        `accident_lags`, `triangles`, `exposure`, `opening`, `yield_curves` and `exchange_rates`,
        without rows if there is none. docs/run-folder.md describes them.
    scan: gives `claim_steps` and `claim_states`, which are never held whole. `read` gives their
        `claim_readings`.
    checked: by date and portfolio.
    stand_ins: for a table, the one whose rows are known in its place.
    """

    def __init__(
        self,
        sources: Sources,
        read: Callable[[str], pa.Table],
        scan: Scan,
        checked: Mapping[tuple[date, str], Checked] | None = None,
    ) -> None:
        self.sources = sources
        self.read = read
        self._scan = scan
        self.checked = checked or {}
        tables = cache(lambda name: TableByLine(read(name)))
        self._tables = tables
        self.stand_ins: Mapping[str, str] = {}
        self.yield_curve = cache(self._yield_curve)
        self._selection: Callable[[str, tuple[str, ...]], LineRows] = lru_cache(_SELECTIONS_KEPT)(
            lambda name, lines: tables(name).of(lines)
        )

    def known(
        self, table: str, lines: Sequence[str], day: date, conversion: Conversion | None = None
    ) -> Known:
        """These lines' rows of a table, as they were known on the day."""
        if day < self.sources.first_date:
            raise ReservingError(f"the ledger shows nothing before {self.sources.first_date}")
        rows = self._selection(self.stand_ins.get(table, table), tuple(lines))
        return rows.on(day, conversion)

    def claim_sums(self, terms: Terms, day: date, conversion: Conversion) -> ClaimSums:
        """What `claim_runoff` needs of a portfolio, as it was known on the day.

        Nothing is read until it is asked for, and then only once. Case reserves are in the sums
        whether or not they passed their checks, so look at the moments' `evidence`.
        """
        portfolio = terms.portfolio
        needs = self.sources.needs[terms.name]
        month = month_number(day)
        readings = self._claim_readings.get(month, {})
        is_read = set(portfolio.lines) <= set(readings)
        if not is_read or not needs.sums_claims_as(Needs.of(portfolio)):
            raise ReservingError(
                f"the run has not summed the claims for claim_runoff on {day} under these "
                "settings; close the month again"
            )
        lacking = self.sources.lacking_in_cases
        features = needs.claim_features
        return ClaimSums(portfolio, month, conversion, readings, features, lacking, self._scan)

    @cached_property
    def _claim_readings(self) -> dict[int, dict[str, ClaimReading]]:
        """By valuation month and line."""
        readings: dict[int, dict[str, ClaimReading]] = {}
        for row in self.read("claim_readings").to_pylist():
            readings.setdefault(row["valuation_month"], {})[row["line"]] = ClaimReading(**row)
        return readings

    def for_scenarios(self, portfolio: str) -> Ledger:
        """With what was read for the portfolio's scenarios alone. Itself, if that is nothing."""
        booked = self.sources.needs[portfolio]
        if (wider := self.sources.scenario_needs.get(portfolio, booked)) == booked:
            return self
        ledger = copy(self)
        ledger.sources = replace(self.sources, needs={**self.sources.needs, portfolio: wider})
        if wider.threshold != booked.threshold:
            ledger.stand_ins = {"large_claims": "scenario_claims"}
        return ledger

    def with_rates_shifted(self, shifts: Mapping[str, float]) -> Ledger:
        """shifts: by currency, the share by which it gains against the company's."""
        ledger = copy(self)
        ledger.exchange_rates = self.exchange_rates.shifted(shifts)
        return ledger

    def lines_of_items_alone(self, portfolio: Portfolio, day: date) -> list[str]:
        """Those with items that have no row of any claim by the day, and expect none."""
        of_triangles = {line for line in portfolio.triangle_lines if line in self._triangle_rows}
        if not (lines := portfolio.lines_with_items - {*portfolio.patterned_lines, *of_triangles}):
            return []
        with_rows = set(self.known("sums", portfolio.lines, day).line.tolist())
        places = enumerate(portfolio.lines)
        return [line for place, line in places if line in lines and place not in with_rows]

    def has_case_reserves(self, portfolio: Portfolio) -> bool:
        """Whether the portfolio has a source of them, be they sound or not."""
        return self.sources.case_reserves is not None and portfolio.use_case_reserves

    def triangle_rows(self, line: str) -> list[dict[str, Any]]:
        """The line's rows of aggregate triangles, of all dates."""
        if problem := self.sources.problems.get("triangles"):
            raise ReservingError(f"warehouse.triangles: {problem}")
        return self._triangle_rows.get(line, [])

    @cached_property
    def _triangle_rows(self) -> dict[str, list[dict[str, Any]]]:
        by_line: dict[str, list[dict[str, Any]]] = {}
        for row in self.read("triangles").to_pylist():
            by_line.setdefault(row["line"], []).append(row)
        return by_line

    def checked_as_on(self, day: date, earlier: date) -> Ledger:
        """The same, with the day's verdicts standing for an earlier one that was not checked."""
        ledger = copy(self)
        ledger.checked = {
            (earlier, name): replace(found, sound_amount=None)
            for (checked_on, name), found in self.checked.items()
            if checked_on == day
        }
        return ledger

    def currency_of(self, portfolio: str, day: date) -> str | None:
        return self.checked.get((day, portfolio), Checked()).currency

    @cached_property
    def opening(self) -> pa.Table:
        return self.read("opening")

    @cached_property
    def exposure(self) -> ExposureRows:
        return ExposureRows.of(self.read("exposure"), self.sources.problems.get("exposure"))

    def _yield_curve(self, day: date, currency: str | None) -> YieldCurve:
        if problem := self.sources.problems.get("yield_curve"):
            raise ReservingError(problem)
        return curve_on(self._curve_points, day, currency)

    @property
    def curves_name_currencies(self) -> bool:
        return any(point.currency for point in self._curve_points)

    @cached_property
    def _curve_points(self) -> list[Point]:
        return [Point(**row) for row in self.read("yield_curves").to_pylist()]

    @cached_property
    def exchange_rates(self) -> ExchangeRates:
        if not self.sources.has_exchange_rates:
            return ExchangeRates({}, "warehouse.exchange_rates is not given")
        if problem := self.sources.problems.get("exchange_rates"):
            return ExchangeRates({}, f"warehouse.exchange_rates: {problem}")
        return ExchangeRates.of(self.read("exchange_rates"))

    def conversion(self, portfolio: Portfolio, company: Company, day: date) -> Conversion:
        """How the portfolio's amounts are converted at the day's rates."""
        if company.currency is None and portfolio.currency is None:
            return Conversion()
        held = [
            (currency, is_paid)
            for line in portfolio.payment_lines
            for currency, is_paid, first_month in self._currencies.get(line, ())
            if first_month <= month_number(day)
        ]
        held += [
            (row["currency"], True)
            for line in portfolio.triangle_lines
            for row in self._triangle_rows.get(line, ())
            if row["currency"] and (row["valuation_date"] or date.max) <= day
        ]
        of_payments = {currency for currency, is_paid in held if is_paid}
        # Without rates, case reserves in another currency fail a check of their own.
        of_cases = {currency for currency, _ in held if self.sources.has_exchange_rates}
        items = items_in_force(portfolio.items, portfolio.lines, day)
        of_items = {item.currency for item in items if item.currency}
        rates = self.exchange_rates
        return conversion_of(
            portfolio.currency, company.currency, of_payments, of_cases, rates, day, of_items
        )

    @cached_property
    def _currencies(self) -> dict[str, list[tuple[str, bool, int]]]:
        """By line: each currency, whether it is of payments, and the month that first shows it."""
        rows = self._tables("sums").rows
        by_line: dict[str, list[tuple[str, bool, int]]] = {}
        for count in {"payments", "case_rows"} & set(rows.column_names):
            is_named = pc.field("fault").is_null() & pc.field("currency").is_valid()
            named = rows.select(["line", "currency", "fault", "visible_month", count])
            groups = named.filter(is_named & (pc.field(count) > 0)).group_by(["line", "currency"])
            for row in groups.aggregate([("visible_month", "min")]).to_pylist():
                entry = row["currency"], count == "payments", row["visible_month_min"]
                by_line.setdefault(row["line"], []).append(entry)
        return by_line

    @cached_property
    def case_months(self) -> tuple[dict[str, int], np.ndarray]:
        """Each line's first month with a row of case reserves, and all months with any."""
        rows = self._tables("sums").rows.select(["line", "paid_month", "case_rows"])
        rows = rows.filter(pc.field("case_rows") > 0)
        firsts = rows.group_by("line").aggregate([("paid_month", "min")]).to_pydict()
        by_line = dict(zip(firsts["line"], firsts["paid_month_min"], strict=True))
        return by_line, pc.unique(rows["paid_month"]).drop_null().to_numpy()
