"""The one valuation. It is pure: no folder, no database and no clock.

The close, the movements between months and the back-test all call `value`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from reserving_jobs._config.periods import Grid
from reserving_jobs._valuation.inputs import Data, Review
from reserving_jobs._valuation.underwriting import of_past_accidents
from reserving_lib import (
    METHODS,
    Booking,
    Exposure,
    ReservingError,
    Result,
    Triangle,
    chain_ladder,
    hold,
    sum_of_parts,
)
from reserving_lib._internal import REST, Hold, Portfolio


@dataclass(frozen=True)
class Inputs(Data):
    """The data, with its value under the portfolio's own settings once that is asked for."""

    @cached_property
    def valued_parts(self) -> dict[str, Valuation]:
        return value_parts(self, self.portfolio)

    @cached_property
    def booked(self) -> Result:
        return summed(self, {name: part.result for name, part in self.valued_parts.items()})

    @cached_property
    def as_written(self) -> Inputs:
        """With all accidents of an underwriting origin's policies, also those still to come."""
        return self if self.accident_lags is None else replace(self, accident_lags=None)

    def within(self, shape: Triangle) -> Inputs:
        """The inputs cut to the origins and ages of another triangle, for a back-test.

        Any hold is dropped, since it is the method that is tested.
        """

        def cut(paid: Triangle, incurred: Triangle | None) -> tuple[Triangle, Triangle | None]:
            return paid.within(shape), incurred and incurred.within(shape)

        paid, incurred = cut(self.paid, self.incurred)
        parts = {name: cut(*triangles) for name, triangles in self.parts.items()}
        claims = self.claims.within(shape)
        grid = Grid(replace(self.portfolio, hold=None), self.grid.valuation_date)
        return replace(self, grid=grid, paid=paid, incurred=incurred, parts=parts, claims=claims)


@dataclass(frozen=True)
class Valuation:
    """One part's own data, its settings and its result. held: what a held result is made of."""

    data: Data
    settings: Booking
    result: Result
    held: Held | None = None


@dataclass(frozen=True)
class Held:
    """What a held part is made of.

    `fresh` is what today's data alone gives, and `reviewed` is the part in the reviewed month.
    """

    hold: Hold
    review: Review
    fresh: Result
    reviewed: Valuation

    def result(self, new_amounts: np.ndarray, at_most: np.ndarray | None = None) -> Result:
        """The held result. `new_amounts` are the part's own, as `Data.amounts_after` gives them."""
        exposures = self.review.exposures
        return hold(
            self.reviewed.result,
            self.fresh,
            keep=self.hold.keep,
            new_paid=new_amounts[0],
            new_incurred=new_amounts[1],
            exposures=None if isinstance(exposures, str) else exposures,
            at_most=at_most,
        )


def value(inputs: Data, settings: Booking, judged_on: date | None = None) -> Result:
    """Values each part of the portfolio, and adds the parts up.

    settings: the portfolio's, or others in their place. Parts keep what they set themselves.
        Only a portfolio's settings are held: any others give a fresh fit.
    judged_on: takes the judgement that holds on this date, and not on that of the data.
    """
    parts = value_parts(inputs, settings, judged_on)
    return summed(inputs, {name: part.result for name, part in parts.items()})


def summed(inputs: Data, results: dict[str, Result]) -> Result:
    if not inputs.parts:
        return results[REST]
    exposure = None if isinstance(inputs.exposure, str) else inputs.exposure
    return sum_of_parts(results, correlation=inputs.portfolio.part_correlation, exposure=exposure)


def value_parts(
    inputs: Data, settings: Booking, judged_on: date | None = None
) -> dict[str, Valuation]:
    bookings = {REST: settings}
    if inputs.parts:
        bookings |= {name: part.booking(settings) for name, part in inputs.portfolio.parts.items()}
    judged = bookings
    if judged_on:
        judged = {name: booking.on(judged_on) for name, booking in bookings.items()}
    fresh = _fitted_parts(inputs, judged)
    in_force = inputs.portfolio.hold_on(inputs.grid.valuation_date)
    if in_force and isinstance(settings, Portfolio) and settings.hold:
        return _held_parts(inputs, in_force, bookings, fresh)
    return fresh


def _held_parts(
    inputs: Data, in_force: Hold, bookings: dict[str, Booking], fresh: dict[str, Valuation]
) -> dict[str, Valuation]:
    """Each part under the hold (docs/between-reviews.md, "What is held").

    `bookings` still have their dated entries, so that the reviewed month gets its own judgement.
    """
    review = inputs.review
    day = in_force.from_
    try:
        if isinstance(review, str):
            raise ReservingError(review)
        if review.data.grid.valuation_date != day:
            raise ReservingError(f"the data is that of {review.data.grid.valuation_date}")
        then = replace(review.data, grid=Grid(inputs.portfolio, day))
        later_origins = set(inputs.paid.origins) - set(then.paid.origins)
        of_review = {name: _without(later_origins, booking) for name, booking in bookings.items()}
        reviewed = _fitted_parts(then, of_review)
    except ReservingError as error:
        raise ReservingError(f"hold: the reviewed month {day} cannot be valued: {error}") from error
    valuations = {}
    for part, (name, fitted) in enumerate(fresh.items()):
        new_amounts = review.new_amounts
        if inputs.parts and inputs.split:
            entries = inputs.split.entries
            new_amounts = inputs.amounts_after(day, entries.take(entries.part == part))
        held = Held(in_force, review, fitted.result, reviewed[name])
        valuations[name] = replace(fitted, result=held.result(new_amounts), held=held)
    return valuations


def _without(origins: set[str], booking: Booking) -> Booking:
    """The booking without the adjustments of these origins, which the reviewed month lacked."""
    kept = [entry for entry in booking.adjustments if str(entry.origin) not in origins]
    return booking if len(kept) == len(booking.adjustments) else replace(booking, adjustments=kept)


def _fitted_parts(inputs: Data, bookings: dict[str, Booking]) -> dict[str, Valuation]:
    if not inputs.parts:
        return {REST: Valuation(inputs, bookings[REST], apply(inputs, bookings[REST]))}
    shares = _shares_of_the_prior(inputs, bookings)
    valuations = {}
    for name, booking in bookings.items():
        paid, incurred = inputs.parts[name]
        exposure = scaled(inputs.exposure, shares[name]) if name in shares else inputs.exposure
        data = replace(inputs, paid=paid, incurred=incurred, exposure=exposure, parts={})
        try:
            valuations[name] = Valuation(data, booking, apply_to_part(data, booking, name))
        except ReservingError as error:
            raise ReservingError(f"part {name!r}: {error}") from error
    return valuations


def _shares_of_the_prior(inputs: Data, bookings: dict[str, Booking]) -> dict[str, np.ndarray]:
    """The share of each line's prior ultimate that goes to each of the parts that use it.

    They share it as they do the ultimate (docs/parts.md, "What a part inherits").
    """
    sizes = {}
    for name, booking in bookings.items():
        part = inputs.portfolio.parts.get(name)
        if takes_prior(booking) and not (part and "loss_ratio" in part.options):
            sizes[name] = np.abs(size_of(*inputs.parts[name]))
    total = np.sum(list(sizes.values()), axis=0)
    shares = {}
    for place, (name, size) in enumerate(sizes.items()):
        # A new line without any amounts has its whole prior in the first of these parts.
        without_amounts = np.full(len(size), 1.0 if place == 0 else 0.0)
        shares[name] = np.divide(size, total, out=without_amounts, where=total > 0)
    return shares


def takes_prior(booking: Booking) -> bool:
    choices = (booking, *booking.by_origin)
    return any(METHODS[choice.method].exposure == "prior_ultimate" for choice in choices)


def size_of(paid: Triangle, incurred: Triangle | None) -> np.ndarray:
    """By line: the plain chain ladder's ultimate, or the latest amounts where it has none."""
    triangle = incurred or paid
    values = triangle.cumulative
    last = values.shape[2] - 1 - np.argmax(~np.isnan(values[..., ::-1]), axis=2)
    latest = np.nansum(np.take_along_axis(values, last[..., None], axis=2), axis=(1, 2))
    try:
        return latest + np.nan_to_num(chain_ladder(triangle).payments.sum(axis=(1, 2)))
    except ReservingError:
        return latest


def scaled(exposure: Exposure | str, by_line: np.ndarray) -> Exposure | str:
    if isinstance(exposure, str):
        return exposure
    measures = exposure.volume, exposure.prior_ultimate
    volume, prior = (
        None if measure is None else measure * by_line[:, None] for measure in measures
    )
    return Exposure(volume=volume, prior_ultimate=prior, origins=exposure.origins)


def apply_to_part(data: Data, settings: Booking, name: str) -> Result:
    """As `apply`, for a part. It may have no amounts yet, or no case reserves to hold."""
    if settings.method == "no_development" and not data.has_case_reserves and name != REST:
        data = replace(data, incurred=data.paid)
    triangles = [triangle for triangle in (data.paid, data.incurred) if triangle is not None]
    is_empty = not any(np.nan_to_num(triangle.cumulative).any() for triangle in triangles)
    try:
        return apply(data, settings)
    except ReservingError:
        lacks_input = settings.takes_incurred and data.incurred is None
        if not is_empty or lacks_input or takes_prior(settings):
            raise
    # The chain ladder gives zeros for zeros, where some methods give nothing.
    nothing = Booking(adjustments=settings.adjustments, history_starts=settings.history_starts)
    return apply(data, nothing)


def apply(data: Data, settings: Booking) -> Result:
    """These settings on the data's own triangles, whatever parts or hold it has."""
    if settings.takes_incurred and data.incurred is None:
        raise ReservingError(f"there are no sound case reserves on {data.grid.valuation_date}")
    exposure = None if isinstance(data.exposure, str) else data.exposure
    if settings.takes_exposure and exposure is None:
        raise ReservingError(data.exposure)
    counts = data.claims.counts if settings.takes_counts else None
    if settings.takes_counts and counts is None:
        raise ReservingError(f"the numbers of claims are unknown: {data.claims.lack}")
    try:
        result = settings.apply(
            data.paid,
            exposure,
            data.incurred,
            counts=counts,
            lenders=data.lenders,
            skip_first_origin=data.portfolio.skips_first_origin,
        )
    except ReservingError as error:
        # The library names its argument, where the user of a close needs the source named.
        need, argument, _ = str(error).partition(", as counts.closed")
        if argument:
            raise ReservingError(f"{need}: {data.claims.lack}") from error
        raise
    return of_past_accidents(result, data, settings)


def reserves(result: Result) -> np.ndarray | None:
    """The reserve by (line, origin); None unless every line has one."""
    reserve = result.payments.sum(axis=2)
    return None if np.isnan(reserve).any() else reserve
