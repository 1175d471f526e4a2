"""A reviewed result, carried forward to a later month."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._base.options import checked
from reserving_lib._base.types import HALF_A_CENT, Array, Mask, divide
from reserving_lib._booking.held_new import Expected
from reserving_lib._booking.held_pattern import HeldPattern
from reserving_lib._booking.held_time import Interval
from reserving_lib._booking.held_ultimates import Amounts, HeldMethod
from reserving_lib._booking.weighting import laid_out, numbers
from reserving_lib._development.exposure import Exposure
from reserving_lib._results.carried import widened, with_payments
from reserving_lib._results.fit import Fit
from reserving_lib._results.held_months import HeldMonths
from reserving_lib._results.months import payments_within
from reserving_lib._results.result import Result, fit_of
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import provenance

Keep = Literal["ultimates", "pattern"]
# What is paid beyond held ultimates is a warning from this share of the line's reserve.
_MATERIAL = 0.01


def hold(
    reviewed: Result,
    fresh: Result,
    *,
    keep: Keep,
    new_paid: ArrayLike | None = None,
    new_incurred: ArrayLike | None = None,
    exposures: tuple[Exposure, Exposure] | None = None,
    at_most: ArrayLike | None = None,
) -> Result:
    """Today's reserve from the ultimates or the pattern of an earlier month's review.

    Parameters
    ----------
    reviewed : Result
        What was booked in the reviewed month.
    fresh : Result
        A fit of a later month, of the same lines. It gives the latest amounts, the adjustments,
        the errors and the factors, and the reserve of a line that the review had nothing of.
    keep : {"ultimates", "pattern"}
        With "ultimates", what is paid comes off the reserve, down to 0. With "pattern", the
        reviewed pattern develops today's amounts.
    new_paid, new_incurred : array_like, optional
        By line and today's origin, the amounts of the accidents after the review. They are needed
        only if the review fell inside an origin, whose amounts otherwise count as old ones.
    exposures : (Exposure, Exposure), optional
        As of the review, and as of today. With them, new accidents come in at the loss ratio of
        the review's last twelve months; without, by the reviewed pattern.
    at_most : array_like, optional
        By line and origin, a reserve that a held ultimate may not exceed: for net amounts, the
        gross one.

    Returns
    -------
    Result

    Examples
    --------
    >>> import reserving_lib as rl
    >>> def fitted(rows):
    ...     origins = range(2023, 2023 + len(rows))
    ...     return rl.chain_ladder(rl.Triangle.from_cumulative(rows, origins=origins))
    >>> nan = float("nan")
    >>> reviewed = fitted([[50, 100], [60, nan]])
    >>> fresh = fitted([[50, 100, 100], [60, 110, nan], [70, nan, nan]])
    >>> rl.hold(reviewed, fresh, keep="ultimates").by_origin()["ultimate"].to_pylist()
    [100.0, 120.0, 140.0]
    """
    keep = checked(keep, Keep, "keep")
    then = fit_of(reviewed)
    now = fit_of(fresh)
    expected = Expected.evenly(Interval(then.cells.triangle, now.cells.triangle), exposures)
    return Result(held_fit(then, now, keep, (new_paid, new_incurred), expected, at_most))


def held_fit(
    then: Fit,
    now: Fit,
    keep: Keep,
    new_amounts: tuple[ArrayLike | None, ArrayLike | None],
    expected: Expected,
    at_most: ArrayLike | None = None,
) -> Fit:
    """As `hold`, for a caller who knows the accident months. new_amounts: paid and incurred."""
    held = _Held(then, now, *new_amounts, expected)
    ceiling = None if at_most is None else numbers(at_most, now.reserve.shape, "at_most")
    old_ultimates, is_fixed = held.old_ultimates(keep)
    flows = held.flows(held.reserves(old_ultimates, is_fixed, ceiling, keep))
    fit = with_flows(now, flows, held.lines)
    fit.cells.notes.adopt(held.notes)
    fit.origin_method = held.origin_methods()
    fit.held = replace(held.months, old_ultimate=old_ultimates)
    return fit


def with_flows(now: Fit, flows: Array, lines: Mask) -> Fit:
    """Today's fit, with other payments by period than its own in these lines."""
    own_flows = _own_flows(now)
    horizon = max(flows.shape[2], own_flows.shape[2])
    flows = np.where(lines[:, None, None], widened(flows, horizon), widened(own_flows, horizon))
    for name in provenance(now.cells.triangle).due:
        # Known claims fall due by their own ages, which a pattern by origin does not show.
        line = now.cells.triangle.lines.index(name)
        due = widened(own_flows[line], horizon)
        is_due = due.sum(axis=1) != 0
        scale = flows[line, is_due].sum(axis=1) / due[is_due].sum(axis=1)
        flows[line, is_due] = due[is_due] * scale[:, None]
    fit = with_payments(now, *laid_out([now], flows))
    fit.exposure = now.exposure
    fit.adjustment = now.adjustment
    fit.tables = {name: made for name, made in fit.tables.items() if name != "sensitivity"}
    return fit


class _Held:
    """Arrays are by line and today's origin. lines: those that the review has something of."""

    def __init__(
        self,
        then: Fit,
        now: Fit,
        new_paid: ArrayLike | None,
        new_incurred: ArrayLike | None,
        expected: Expected,
    ) -> None:
        self._then = then
        self._now = now
        interval = Interval(then.cells.triangle, now.cells.triangle)
        self._interval = interval
        self.notes = Notes(now.cells.triangle)
        self.lines = _has_figures(then)
        message = "the reviewed month has no figures for the line, so it is fitted afresh"
        self.notes.add("warning", "hold_line", message, lines=~self.lines & _has_figures(now))
        self._is_held = self.lines[:, None] & now.cells.present

        paid_then = then.cells.nominal_latest
        paid_now = now.cells.nominal_latest
        self._paid = self._amounts(paid_then, paid_now, new_paid, "new_paid")
        incurred = None
        if then.case_reserves is not None and now.case_reserves is not None:
            incurred_then = paid_then + then.case_reserves
            incurred_now = paid_now + now.case_reserves
            incurred = self._amounts(incurred_then, incurred_now, new_incurred, "new_incurred")
        # Each method with its weights: for the reviewed accidents, and for those since.
        self._methods: list[tuple[HeldMethod, Array, Array]] = []
        shares = then.booked_from or [(then, np.ones(then.reserve.shape))]
        unweighted = 1 - sum(interval.onto_today(weight) for _, weight in shares)
        for place, (fit, weight) in enumerate(shares):
            for_old = interval.onto_today(weight)
            if place == 0:
                # An origin that the review lacks has no weights, and goes to the main method.
                for_old = for_old + unweighted
            for_new = weight[:, -1:]  # those of the review's newest origin
            self._methods.append(
                (HeldMethod(fit, interval, self._paid, incurred), for_old, for_new)
            )
        self._reviewed = np.sum([m.reviewed * weight for m, weight, _ in self._methods], axis=0)
        self._incurred = incurred
        self.months, self._is_priced = self._new_months(expected)
        self._new = self.months.spread.sum(axis=2)

    def _amounts(self, then: Array, now: Array, new: ArrayLike | None, name: str) -> Amounts:
        if new is None:
            new = now * (self._interval.reviewed_months == 0)
        return Amounts(self._interval.onto_today(then), now, numbers(new, now.shape, name))

    def _new_months(self, expected: Expected) -> tuple[HeldMonths, Mask]:
        """The months after the review; and the origins in which they are at a loss ratio."""
        interval = self._interval
        priced = expected.priced(interval, self._reviewed)
        has_price = np.isfinite(priced).all(axis=2)
        level = expected.by_level(interval, self._reviewed)
        is_new = self._is_held & (interval.new_months > 0)
        fixed = np.zeros(priced.shape)
        of_paid, of_incurred = np.zeros((2, *is_new.shape))
        is_priced, is_developed = np.zeros((2, *is_new.shape), dtype=bool)
        for method, _, weight in self._methods:
            share = weight * is_new
            expects = (share > 0) & (not method.declared.holds_only_known_claims)
            by_ratio = expects & has_price
            to_come = np.where(by_ratio[..., None], priced, method.new_to_come(level))
            fixed += share[..., None] * to_come
            of_amounts = of_paid if method.develops_paid else of_incurred
            of_amounts += share * ~by_ratio
            is_priced |= by_ratio
            is_developed |= expects & ~by_ratio

        add = self.notes.add
        lacking = is_developed & expected.has_exposure[:, None]
        message = "new accidents come in at the held loss ratio"
        add("info", "hold_new_accidents", message, origins=is_priced)
        message = "new accidents come in by the held pattern, since there is no exposure"
        add("info", "hold_new_accidents", message, origins=is_developed & ~lacking)
        message = (
            "new accidents come in by the held pattern, since the exposure lacks their months or "
            "the review's last twelve"
        )
        add("warning", "hold_exposure", message, origins=lacking)
        new_months = is_new[..., None] & interval.is_new
        ultimates = fixed.sum(axis=2) + of_paid * self._paid.new
        if self._incurred is not None:
            ultimates += of_incurred * self._incurred.new
        size = np.abs(np.where(is_priced[..., None], priced, level))
        size = np.where(size.any(axis=2, keepdims=True), size, new_months)
        months = HeldMonths(
            is_new=new_months,
            fixed=fixed,
            of_paid=of_paid[..., None],
            of_incurred=of_incurred[..., None],
            spread=ultimates[..., None] * divide(size, size.sum(axis=2, keepdims=True)),
            lines=self.lines,
            old_ultimate=self._reviewed,
        )
        return months, is_priced

    def origin_methods(self) -> np.ndarray | None:
        """The review's method for each origin. Its newest origin's goes on into the later ones."""
        then = self._then
        now = self._now
        if then.origin_method is None and now.origin_method is None:
            return None
        reviewed, fresh = (
            np.full(fit.reserve.shape, fit.method, dtype=object)
            if fit.origin_method is None
            else fit.origin_method
            for fit in (then, now)
        )
        position = {origin: n for n, origin in enumerate(then.cells.triangle.origins)}
        columns = [position.get(origin, -1) for origin in now.cells.triangle.origins]
        is_earlier = (np.array(columns) < 0) & (self._interval.reviewed_months > 0)
        held = np.where(is_earlier, then.method, reviewed[:, columns])
        return np.where(self.lines[:, None], held, fresh)

    def old_ultimates(self, keep: Keep) -> tuple[Array, Mask]:
        """Of the accidents up to the review; and the origins whose payments cannot move theirs."""
        if keep == "ultimates":
            return self._reviewed, self._is_held
        ultimates = np.sum([m.old_by_pattern() * weight for m, weight, _ in self._methods], axis=0)
        is_fixed = self._is_priced.copy()
        for method, weight, _ in self._methods:
            is_fixed |= self._is_held & (weight > 0) & method.declared.rests_on_prior_alone
        return ultimates, is_fixed

    def reserves(
        self, old_ultimates: Array, is_fixed: Mask, ceiling: Array | None, keep: Keep
    ) -> Array:
        """By the rules of docs/between-reviews.md, "What is held"."""
        kept_adjustment, new_adjustment = self._adjustments(warns=keep == "ultimates")
        reserve = old_ultimates + self._new + kept_adjustment - self._paid.now

        direction = self._direction()
        has_passed = is_fixed & (reserve * direction < 0)
        excess = np.abs(reserve) * has_passed
        reserve = np.where(has_passed, 0.0, reserve)
        is_material = excess.sum(axis=1) > _MATERIAL * np.abs(reserve.sum(axis=1))
        message = (
            "more is paid than the held ultimate, which rises to what is paid and leaves no reserve"
        )
        shown = excess > HALF_A_CENT
        self.notes.add("warning", "hold_passed", message, origins=shown & is_material[:, None])
        self.notes.add("info", "hold_passed", message, origins=shown & ~is_material[:, None])
        reserve = reserve + new_adjustment
        if ceiling is not None:
            reserve = np.where(is_fixed & (ceiling >= 0), np.minimum(reserve, ceiling), reserve)
        # What cancels leaves a little noise, which must not become a cash flow.
        return np.where(np.abs(reserve) > 1e-12 * np.abs(self._paid.now), reserve, 0.0)

    def _adjustments(self, *, warns: bool) -> tuple[Array, Array]:
        """Today's: what the review had too, which payments use up, and what is added since."""
        nothing = np.zeros(self._reviewed.shape)
        now = nothing if self._now.adjustment is None else self._now.adjustment
        then = nothing
        if self._then.adjustment is not None:
            then = self._interval.onto_today(self._then.adjustment)
        kept = now.clip(np.minimum(then, 0), np.maximum(then, 0))
        message = (
            "an adjustment of the review has ended or shrunk, which changes the held ultimate. If "
            "it has been paid, keep it in force until the next review"
        )
        has_ended = self._is_held & (np.abs(then - kept) > HALF_A_CENT) & warns
        self.notes.add("warning", "hold_adjustment", message, origins=has_ended)
        return kept, now - kept

    def _direction(self) -> Array:
        """The sign that a reserve should have: negative where recoveries are still expected."""
        direction = np.broadcast_to(self._then.cells.sign[:, None], self._reviewed.shape)
        for expected in (self._reviewed - self._paid.then, self._expected.sum(axis=2)):
            direction = np.where(np.abs(expected) > HALF_A_CENT, np.sign(expected), direction)
        return direction

    @cached_property
    def _expected(self) -> Array:
        """By period from today: the review's cash flow, and the new accidents' by its pattern."""
        interval = self._interval
        pattern = HeldPattern(self._then)
        step = self._now.cells.triangle.calendar.development_months
        ahead = step * np.arange(pattern.last_age // step + 2)
        within = np.stack(
            [payments_within(self._then, interval.months + n) for n in ahead.tolist()], axis=2
        )
        flows = interval.onto_today(np.diff(within))
        for line, origin in np.argwhere(self._new != 0):
            age = interval.ages[origin] - interval.reviewed_months[origin]
            accidents = self.months.spread[line, origin, interval.is_new[origin]]
            shares = pattern.developed(line, accidents, age + ahead)
            flows[line, origin] += self._new[line, origin] * np.diff(shares)
        # Known claims have no pattern to hold: they are paid as today's fit expects.
        expects = sum(w for m, w, _ in self._methods if not m.declared.holds_only_known_claims)
        own = _own_flows(self._now)
        horizon = max(own.shape[2], flows.shape[2])
        has_pattern = np.broadcast_to(expects, self._new.shape)[..., None] > 0
        return np.where(has_pattern, widened(flows, horizon), widened(own, horizon))

    def flows(self, reserve: Array) -> Array:
        """The expected payments, stretched to the reserve. Without any, it is due next period."""
        expected = self._expected * (np.abs(self._expected) > 1e-12 * np.abs(reserve[..., None]))
        size = np.abs(expected)
        size[~size.any(axis=2), 0] = 1.0
        shortfall = reserve - expected.sum(axis=2)
        flows = expected + shortfall[..., None] * divide(size, size.sum(axis=2, keepdims=True))
        return flows * (reserve != 0)[..., None]


def _has_figures(fit: Fit) -> Mask:
    """By line."""
    sizes = np.abs(fit.cells.nominal_latest) + np.abs(np.nan_to_num(fit.reserve))
    return sizes.any(axis=1) & ~fit.cells.notes.failed


def _own_flows(fit: Fit) -> Array:
    return np.nan_to_num(fit.cells.by_period(fit.payments))
