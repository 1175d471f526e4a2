"""Fits each part of a portfolio to its own data, applies any hold, and adds the parts up."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.booking import Booking, claim_methods
from reserving_lib._booking.borrowing import levels_from_the_whole
from reserving_lib._booking.held_new import Expected
from reserving_lib._booking.holding import held_fit
from reserving_lib._booking.parts import sum_of_parts
from reserving_lib._development.counts import Counts, NoClosedCounts
from reserving_lib._development.exposure import Exposure
from reserving_lib._ledger.data import Data, Review
from reserving_lib._measures.risk import RiskOptions
from reserving_lib._methods.table import METHODS, declared
from reserving_lib._portfolio.events import has_ultimate, with_new_events
from reserving_lib._portfolio.expected_months import expected_months
from reserving_lib._portfolio.held_policies import held_past_accidents
from reserving_lib._portfolio.judged import (
    note_what_is_not_carried,
    note_whole_lenders,
    of_parts,
    size_of,
)
from reserving_lib._portfolio.part_data import part_data
from reserving_lib._portfolio.rolling import OnDiagonal, rolled, with_assumed_amounts
from reserving_lib._portfolio.underwriting import of_past_accidents
from reserving_lib._results.result import Result, fit_of
from reserving_lib._terms.holds import Hold
from reserving_lib._terms.parts import REST, takes_severity
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.triangle import Triangle, with_provenance


@dataclass(frozen=True)
class Fitted(Data):
    """The data, with the fits under the portfolio's own settings once they are asked for."""

    @classmethod
    def of(cls, data: Data) -> Fitted:
        return cls(**{field.name: getattr(data, field.name) for field in fields(Data)})

    @cached_property
    def fitted_parts(self) -> dict[str, FittedPart]:
        return fit_parts(self, self.portfolio)

    @cached_property
    def booked(self) -> Result:
        return summed(self, {name: part.result for name, part in self.fitted_parts.items()})

    @cached_property
    def as_written(self) -> Fitted:
        """With all accidents of an underwriting origin's policies, also those still to come."""
        return self if self.accident_lags is None else replace(self, accident_lags=None)

    def within(self, shape: Triangle) -> Fitted:
        """The inputs cut to the origins and ages of another triangle, for a back-test.

        Any hold is dropped, since it is the method that is tested.
        """

        def cut(paid: Triangle, incurred: Triangle | None) -> tuple[Triangle, Triangle | None]:
            return paid.within(shape), incurred and incurred.within(shape)

        paid, incurred = cut(self.paid, self.incurred)
        parts = {name: cut(*triangles) for name, triangles in self.parts.items()}
        counts = self.counts
        if counts is not None:
            closed = counts.closed and counts.closed.within(shape)
            counts = Counts(counts.reported.within(shape), closed)
        unheld = replace(self.portfolio, hold=None)
        return replace(
            self,
            portfolio=unheld,
            paid=paid,
            incurred=incurred,
            uncut=self,
            parts=parts,
            counts=counts,
            claims=self.claims and replace(self.claims, uncut=(self.paid, self.incurred)),
            diagonals=(),
        )


@dataclass(frozen=True)
class FittedPart:
    """One part's own data, its settings and its result.

    settings: as they are written. carried: the same in the terms of the part's own triangle.
    held: what a held result is made of.
    at_review: its result in the reviewed month of the portfolio's hold, be it held itself or not.
    """

    data: Data
    settings: Booking
    carried: Booking
    result: Result
    held: Held | None = None
    at_review: Result | None = None


@dataclass(frozen=True)
class Held:
    """What a held part is made of.

    `fresh` is what today's data alone gives, and `reviewed` is the part in the reviewed month.
    """

    hold: Hold
    review: Review
    fresh: Result
    reviewed: FittedPart
    expected: Expected
    today: Data

    def result(self, new_amounts: np.ndarray, at_most: np.ndarray | None = None) -> Result:
        """The held result. `new_amounts` are the part's own, as `Data.amounts_after` gives them."""
        then, now = fit_of(self.reviewed.result), fit_of(self.fresh)
        keep = self.hold.keep
        if self.today.accident_lags is not None:
            data = self.reviewed.data, self.today
            return Result(
                held_past_accidents(then, now, *data, keep, new_amounts, self.expected, at_most)
            )
        # Where today's later accidents are left in, the review's are too.
        then = then.written or then
        amounts = new_amounts[0], new_amounts[1]
        return Result(held_fit(then, now, keep, amounts, self.expected, at_most))


def refit(data: Data, settings: Booking, judged_on: date | None = None) -> Result:
    """Fits each part of the portfolio, and adds the parts up.

    settings: the portfolio's, or others in their place. Parts keep what they set themselves.
        Only a portfolio's settings are held: any others give a fresh fit.
    judged_on: takes the judgement that holds on this date, and not on that of the data.
    """
    parts = fit_parts(data, settings, judged_on)
    return summed(data, {name: part.result for name, part in parts.items()})


def summed(data: Data, results: dict[str, Result]) -> Result:
    if not data.parts:
        return results[REST]
    return sum_of_parts(
        results, correlation=data.portfolio.part_correlation, exposure=data.exposure
    )


def fit_parts(
    data: Data, settings: Booking, judged_on: date | None = None
) -> dict[str, FittedPart]:
    bookings = {REST: settings}
    if data.parts:
        bookings |= {name: part.booking(settings) for name, part in data.portfolio.parts.items()}
    judged = bookings
    if judged_on:
        judged = with_new_events(data, bookings, judged_on)
        judged = {name: booking.on(judged_on) for name, booking in judged.items()}
    fresh = _fitted_parts(data, judged, judged_on)
    is_held = isinstance(settings, Portfolio) and settings.hold
    if is_held and (in_force := data.portfolio.hold_on(data.grid.valuation_date)):
        return _held_parts(data, in_force, bookings, fresh)
    return fresh


def _held_parts(
    data: Data, in_force: Hold, bookings: dict[str, Booking], fresh: dict[str, FittedPart]
) -> dict[str, FittedPart]:
    """Each part under the hold (docs/between-reviews.md, "What is held").

    `bookings` still have their dated entries, so that the reviewed month gets its own judgement.
    """
    review = data.review
    day = in_force.from_
    try:
        data.require("review")
        if review is None or review.data.grid.valuation_date != day:
            raise ReservingError("its data was not read")
        then = replace(review.data, portfolio=data.portfolio)
        later_origins = set(data.paid.origins) - set(then.paid.origins)
        of_review = {name: _without(later_origins, booking) for name, booking in bookings.items()}
        reviewed = _fitted_parts(then, of_review)
    except ReservingError as error:
        raise ReservingError(f"hold: the reviewed month {day} cannot be valued: {error}") from error
    parts = {}
    for position, (name, part) in enumerate(fresh.items()):
        parts[name] = replace(part, at_review=reviewed[name].result)
        if has_ultimate(bookings[name], data.paid):
            # An event's estimate is held by its own dates.
            continue
        new_amounts = data.amounts_after(day, data.entries.of_part(position))
        expected = expected_months(review, position, data.grid)
        kept = reviewed[name]
        if then.diagonals and in_force.keep == "pattern":
            # A result that is rolled forward no longer knows the methods that it came from.
            kept = replace(kept, result=apply(then, of_review[name]))
        held = Held(in_force, review, part.result, kept, expected, part.data)
        on_diagonal = _on_diagonal(data, bookings[name], in_force)
        result = rolled(held.result(new_amounts), data, on_diagonal)
        parts[name] = replace(parts[name], result=result, held=held)
    return parts


def _on_diagonal(today: Data, settings: Booking, hold: Hold | None = None) -> OnDiagonal:
    """An earlier diagonal is valued under today's judgement and hold."""

    def result(then: Data) -> Result:
        day = hold.from_ if hold else today.grid.valuation_date
        judged = {REST: replace(settings.on(day), adjustments=())}
        if hold is None or then.grid.valuation_date <= hold.from_:
            return apply(then, judged[REST])
        today.require("review")
        then = replace(then, review=today.review)
        return _held_parts(then, hold, judged, _fitted_parts(then, judged))[REST].result

    return result


def rolled_forward(data: Data) -> Data:
    """The data, with the amounts that its settings expect where triangles are behind the close."""

    def with_review(each: Data) -> Data:
        if each.review is None:
            return each
        then = each.review.data
        then = with_assumed_amounts(then, _on_diagonal(then, each.portfolio))
        return replace(each, review=replace(each.review, data=then))

    if data.aggregates is None:
        return data
    data = with_review(data)
    hold = data.portfolio.hold_on(data.grid.valuation_date)
    data = with_assumed_amounts(data, _on_diagonal(data, data.portfolio, hold))
    if data.still_held is None or data.aggregates is None:
        return data
    return replace(data, still_held=with_review(data.still_held).with_aggregates(data.aggregates))


def _without(origins: set[str], booking: Booking) -> Booking:
    """The booking without the adjustments of these origins, which the reviewed month lacked."""
    kept = [entry for entry in booking.adjustments if str(entry.origin) not in origins]
    return booking if len(kept) == len(booking.adjustments) else replace(booking, adjustments=kept)


def _fitted_parts(
    data: Data, bookings: dict[str, Booking], judged_on: date | None = None
) -> dict[str, FittedPart]:
    stated = bookings[REST]
    if not data.parts:
        result = rolled(apply(data, stated), data, _on_diagonal(data, stated))
        return {REST: FittedPart(data, stated, stated, result)}
    own = {name: _of_part(data, name, booking) for name, booking in bookings.items()}
    for name, share in _shares_of_the_prior(own, bookings).items():
        own[name] = replace(own[name], exposure=scaled(data.exposure, share))
    carried = of_parts(data, own, bookings, judged_on)
    parts = {}
    for name, booking in bookings.items():
        try:
            result = apply_to_part(own[name], carried[name], name)
        except ReservingError as error:
            raise ReservingError(f"part {name!r}: {error}") from error
        note_whole_lenders(booking, own[name], result)
        if name != REST:
            note_what_is_not_carried(data.portfolio.parts[name], stated, own[name], result)
        parts[name] = FittedPart(own[name], booking, carried[name], result)
    return parts


def _of_part(data: Data, name: str, booking: Booking) -> Data:
    own = part_data(data, name, booking)
    paid = own.paid
    if data.accident_lags is not None:
        own = replace(own, accident_lags=data.accident_lags.of_part(name))
    lenders = data.lenders_of(lambda split: split.entries, list(data.parts).index(name))
    if booking.pattern_from:
        levels = levels_from_the_whole(paid, lenders, data.paid, data.lenders, booking.pattern_from)
        paid = with_provenance(paid, levels=levels)
    return replace(own, paid=paid, lenders=lenders)


def _shares_of_the_prior(
    own: dict[str, Data], bookings: dict[str, Booking]
) -> dict[str, np.ndarray]:
    """The share of each line's prior ultimate that goes to each of the parts that use it.

    They share it as they do the ultimate (docs/parts.md, "What a part inherits"). A part of
    recoveries is fitted as its mirror image, so its share is positive too.
    """
    sizes = {}
    for name, booking in bookings.items():
        part = own[name].portfolio.parts.get(name)
        # The line's prior covers its large claims too, also where a severity reserves them.
        is_covered = takes_severity(booking) and takes_prior(bookings[REST])
        if is_covered or (takes_prior(booking) and not (part and "loss_ratio" in part.options)):
            sizes[name] = size_of(own[name], booking)
    total = np.abs(np.sum(list(sizes.values()), axis=0))
    shares = {}
    for place, (name, size) in enumerate(sizes.items()):
        # A new line without any amounts has its whole prior in the first of these parts.
        without_amounts = np.full(len(size), 1.0 if place == 0 else 0.0)
        shares[name] = np.divide(np.abs(size), total, out=without_amounts, where=total > 0)
    return shares


def takes_prior(booking: Booking) -> bool:
    choices = (booking, *booking.by_origin)
    return any(METHODS[choice.method].exposure == "prior_ultimate" for choice in choices)


def scaled(exposure: Exposure | None, by_line: np.ndarray) -> Exposure | None:
    if exposure is None:
        return None
    measures = exposure.volume, exposure.prior_ultimate
    volume, prior = (
        None if measure is None else measure * by_line[:, None] for measure in measures
    )
    return Exposure(volume=volume, prior_ultimate=prior, origins=exposure.origins)


def apply_to_part(data: Data, settings: Booking, name: str) -> Result:
    """As `apply`, for a part. It may have no amounts yet, or no case reserves to hold."""
    if (
        declared(settings.method).holds_only_known_claims
        and not data.has_case_reserves
        and name != REST
    ):
        data = replace(data, incurred=data.paid)
    triangles = [triangle for triangle in (data.paid, data.incurred) if triangle is not None]
    is_empty = not any(np.nan_to_num(triangle.cumulative).any() for triangle in triangles)
    try:
        return apply(data, settings)
    except ReservingError:
        lacks_input = settings.takes_incurred and data.incurred is None
        if not is_empty or lacks_input or takes_prior(settings) or takes_severity(settings):
            raise
    # The chain ladder gives zeros for zeros, where some methods give nothing.
    nothing = Booking(adjustments=settings.adjustments, history_starts=settings.history_starts)
    return apply(data, nothing)


def apply(data: Data, settings: Booking) -> Result:
    """These settings on the data's own triangles, whatever parts or hold it has."""
    if settings.takes_incurred and data.incurred is None:
        data.require("incurred")
    if settings.takes_exposure:
        data.require("exposure")
    if settings.takes_counts:
        data.require("counts")
    if claim_methods(settings):
        data.require("claims")
    try:
        result = settings.apply(
            data.paid,
            data.exposure,
            data.incurred,
            counts=data.counts if settings.takes_counts else None,
            claims=data.claims,
            lenders=data.lenders,
            skip_first_origin=data.portfolio.skips_first_origin,
        )
    except NoClosedCounts as error:
        if "closed_counts" not in data.lacks:
            raise
        # The method names its argument, where the user of a close needs the source named.
        raise ReservingError(f"{error.need}: {data.lacks['closed_counts']}") from error
    return of_past_accidents(result, data, settings)


def fit_triangles(
    booking: Booking,
    paid: Triangle,
    exposure: Exposure | None,
    incurred: Triangle | None,
    counts: Counts | None,
    risk: RiskOptions | None = None,
) -> Fitted:
    """Triangles that come from no ledger, such as a file's, as a portfolio of their lines."""
    settings = {field.name: getattr(booking, field.name) for field in fields(Booking)}
    portfolio = Portfolio(lines=paid.lines, risk=risk or RiskOptions(), **settings)
    return Fitted(portfolio, paid, incurred, exposure, counts)


def reserves(result: Result) -> np.ndarray | None:
    """The reserve by (line, origin); None unless every line has one."""
    reserve = result.payments.sum(axis=2)
    return None if np.isnan(reserve).any() else reserve
