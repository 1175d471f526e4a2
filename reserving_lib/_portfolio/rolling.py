"""Rolls a result forward from a line's last diagonal. See docs/aggregate-data.md.

Nothing is learnt in the months between, so the ultimates stay. New accidents come in as under a
hold, and all is paid as the diagonal's own fit expects.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, divide
from reserving_lib._booking.held_pattern import HeldPattern
from reserving_lib._booking.held_time import Interval
from reserving_lib._booking.holding import with_flows
from reserving_lib._booking.weighting import weighted_sum
from reserving_lib._ledger.aggregates import Spread
from reserving_lib._ledger.data import Data, Review
from reserving_lib._ledger.entries import MILLS
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.expected_months import expected_months
from reserving_lib._portfolio.tables.results import places_of
from reserving_lib._results.fit import Fit
from reserving_lib._results.held_months import HeldMonths
from reserving_lib._results.months import payments_within
from reserving_lib._results.result import Result, fit_of

# Gives the result on a diagonal's data, without adjustments: those are not assumed to be paid.
OnDiagonal = Callable[[Data], Result]


@dataclass(frozen=True)
class _Outlook:
    """What a diagonal's result expects. Arrays are by line and today's origin."""

    today: Data
    diagonal: Review
    result: Result

    @cached_property
    def fit(self) -> Fit:
        return fit_of(self.result)

    @cached_property
    def interval(self) -> Interval:
        return Interval(self.fit.cells.triangle, self.today.paid)

    @property
    def lines(self) -> np.ndarray:
        """Those whose last diagonal this is."""
        return self.today.months_behind == self.interval.months

    @cached_property
    def old_ultimates(self) -> Array:
        return self.interval.onto_today(self.fit.cells.nominal_latest + self.fit.reserve)

    @cached_property
    def new_ultimates(self) -> Array:
        """With a last axis for the months of the origin."""
        expected = expected_months(self.diagonal, 0, self.today.grid)
        priced = expected.priced(self.interval, self.old_ultimates)
        by_level = expected.by_level(self.interval, self.old_ultimates)
        if declared(self.fit.method).holds_only_known_claims:
            return np.zeros(by_level.shape)
        return np.where(np.isfinite(priced).all(axis=2, keepdims=True), priced, by_level)

    @cached_property
    def _pattern(self) -> HeldPattern:
        return HeldPattern(self.fit)

    def old_paid(self, months: np.ndarray) -> Array:
        """By (line, origin, each of these months after the diagonal): what is paid since."""
        since = [payments_within(self.fit, ahead) for ahead in months.tolist()]
        return self.interval.onto_today(np.stack(since, axis=2))

    def new_shares(self, line: int, months: np.ndarray) -> Array:
        """By (accident month after the diagonal, each of these months): its share that is paid."""
        ages = months - np.arange(self.interval.months)[:, None]
        return self._pattern.developed(line, np.ones(1), ages.clip(0)) * (ages > 0)

    def flows(self) -> Array:
        """By period from today."""
        interval = self.interval
        step = self.today.grid.development_months
        months = interval.months + step * np.arange(self._pattern.last_age // step + 2)
        paid = self.old_paid(months)
        origin, _ = np.nonzero(interval.is_new)
        for line in np.flatnonzero(self.lines).tolist():
            ultimates = self.new_ultimates[line, interval.is_new]
            np.add.at(paid[line], origin, ultimates[:, None] * self.new_shares(line, months))
        return np.diff(paid)

    def errors(self) -> Array:
        """The diagonal's. New accidents are as uncertain as those of its last twelve months."""
        errors = self.interval.onto_today(_errors(self.result))
        recent = (self.interval.recent(x).sum(axis=(1, 2)) for x in (errors, self.old_ultimates))
        return errors + np.abs(divide(*recent)[:, None] * self.new_ultimates.sum(axis=2))

    def assumed(self, line: int, spread: Spread) -> Spread:
        """The line's tables, with the expected amounts after the diagonal."""
        months = np.arange(1, self.interval.months + 1)
        count = len(spread.paid)
        known = count - len(months)
        levels = spread.months.levels_until(count)
        paid_shape, case_shape = spread.months.shapes(count)
        origin = self.today.grid.origin_of(spread.diagonals.first + np.arange(known))
        by_origin = np.diff(self.old_paid(months)[line], prepend=0.0)
        size = np.abs(levels[:known, None]) * paid_shape[:known, known:]
        total = np.zeros(by_origin.shape)
        np.add.at(total, origin, size)
        old = MILLS * (size * divide(by_origin, total)[origin]).cumsum(axis=1)
        new = MILLS * self.new_ultimates[line, self.interval.is_new][:, None]
        paid, case = spread.paid.copy(), spread.case.copy()
        paid[:known, known:] = paid[:known, known - 1, None] + old
        paid[known:, known:] = new * self.new_shares(line, months)
        case[known:] = new * case_shape[known:] * spread.months.case.any()
        return replace(spread, paid=paid, case=case)


def _errors(result: Result) -> Array:
    rows = result.by_origin()
    errors = np.zeros(result.payments.shape[:2])
    errors[places_of(rows, result.triangle)] = rows["se"].fill_null(0.0).to_numpy()
    return errors


def _outlooks(data: Data, on_diagonal: OnDiagonal) -> list[_Outlook]:
    outlooks = []
    for diagonal in data.diagonals:
        day = diagonal.data.grid.valuation_date
        try:
            outlook = _Outlook(data, diagonal, on_diagonal(diagonal.data))
            for line, reason in outlook.fit.cells.notes.reasons("failed").items():
                if outlook.lines[line]:
                    raise ReservingError(f"line {data.paid.lines[line]!r}: {reason}")
        except ReservingError as error:
            raise ReservingError(f"on the last diagonal, of {day}: {error}") from error
        outlooks.append(outlook)
    return outlooks


def with_assumed_amounts(data: Data, on_diagonal: OnDiagonal) -> Data:
    """The data, in which each line that is behind has paid what its diagonal's result expects."""
    if data.aggregates is None or not data.diagonals:
        return data
    spreads = dict(data.aggregates.spreads)
    for outlook in _outlooks(data, on_diagonal):
        for line in np.flatnonzero(outlook.lines).tolist():
            spreads[line] = outlook.assumed(line, spreads[line])
    return data.with_aggregates(replace(data.aggregates, spreads=spreads))


def rolled(result: Result, data: Data, on_diagonal: OnDiagonal) -> Result:
    """Today's result, in which the lines that are behind keep their last diagonal's ultimates."""
    if not data.diagonals:
        return result
    outlooks = _outlooks(data, on_diagonal)
    today = fit = fit_of(result)
    own_errors = _errors(result)
    weights = np.ones(own_errors.shape)
    for outlook in outlooks:
        fit = with_flows(fit, _flows(outlook, today), outlook.lines)
        # Filled cells are smooth, so today's own fit would understate the errors.
        weights[outlook.lines] = divide(outlook.errors(), own_errors)[outlook.lines]
    fit.uncertainty = fit_of(weighted_sum([(Result(fit), weights)])).uncertainty
    fit.without_dependence = None
    fit.of_incurred = today.of_incurred
    fit.origin_method = _origin_methods(today, outlooks)
    fit.tables = {**fit.tables, "diagnostics": partial(_diagnostics, result, outlooks)}
    fit.held = _months(today, outlooks)
    return Result(fit)


def _flows(outlook: _Outlook, today: Fit) -> Array:
    """Stretched to the reserve, since the amounts are assumed by the booked settings alone."""
    latest = today.cells.nominal_latest
    reserve = outlook.old_ultimates + outlook.new_ultimates.sum(axis=2) - latest
    # What cancels leaves a little noise, which must not become a cash flow.
    reserve *= np.abs(reserve) > 0.1 / MILLS + 1e-12 * np.abs(latest)
    if today.adjustment is not None:
        reserve += today.adjustment
    flows = outlook.flows()
    flows *= np.abs(flows) > 1e-12 * np.abs(reserve[..., None])
    size = np.abs(flows)
    size[~size.any(axis=2), 0] = 1.0
    shortfall = reserve - flows.sum(axis=2)
    flows += shortfall[..., None] * size / size.sum(axis=2, keepdims=True)
    return flows * (reserve != 0)[..., None]


def _diagnostics(today: Result, outlooks: Sequence[_Outlook]) -> pa.Table:
    """Each line's on its own diagonal, since filled cells would fail the tests by themselves."""
    rows = today.table("diagnostics")
    for outlook in outlooks:
        is_own = pc.field("line").isin(np.array(today.triangle.lines)[outlook.lines].tolist())
        own = outlook.result.table("diagnostics").filter(is_own)
        rows = pa.concat_tables([rows.filter(~is_own), own])
    return rows


def _origin_methods(today: Fit, outlooks: Sequence[_Outlook]) -> np.ndarray | None:
    """Each diagonal's own. That of its newest origin goes on into the later ones."""
    if today.origin_method is None:
        return None
    methods = today.origin_method.copy()
    for outlook in outlooks:
        then = outlook.fit.origin_method
        if then is None:
            methods[outlook.lines] = outlook.fit.method
        else:
            origin = np.arange(methods.shape[1]).clip(max=then.shape[1] - 1)
            methods[outlook.lines] = then[outlook.lines][:, origin]
    return methods


def _months(today: Fit, outlooks: Sequence[_Outlook]) -> HeldMonths:
    """The accident months since each diagonal have their own ultimates, as under a hold."""
    nothing = np.zeros(outlooks[0].new_ultimates.shape)
    months = today.held or HeldMonths(
        nothing > 0, nothing, nothing, nothing, nothing, nothing.any(axis=(1, 2)), nothing[..., 0]
    )
    for outlook in outlooks:
        own = outlook.lines[:, None, None]
        months = HeldMonths(
            is_new=np.where(own, outlook.interval.is_new, months.is_new),
            fixed=np.where(own, outlook.new_ultimates, months.fixed),
            of_paid=months.of_paid * ~own,
            of_incurred=months.of_incurred * ~own,
            spread=np.where(own, outlook.new_ultimates, months.spread),
            lines=months.lines | outlook.lines,
            old_ultimate=np.where(own[..., 0], outlook.old_ultimates, months.old_ultimate),
        )
    return months
