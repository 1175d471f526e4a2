"""The errors of `blend`: noise, estimation, disagreement, calendar shocks and model error.

"The errors" in docs/blend.md has a row for each source. In `einsum`, k is an estimate or a second
origin, l and m are lines, i is an origin, j an age, t a period and s a shock.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from reserving_lib._base.types import Array, Mask, divide, previous, product_after, sum_from
from reserving_lib._development.tail import TailSteps
from reserving_lib._methods.blend.model import ON_INCURRED, BlendModel
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty

# docs/blend.md says how these were fitted to real outcomes.
# The variance of the noise is that of the line's own residuals, times the sum of these three.
_NOISE = 0.71**2
_NOISE_IF_EMPTY = 2.4**2  # counts as far as the line's steps are empty
_NOISE_IF_PAID_ALONE = 1.57**2  # counts without case reserves
# Multiplies the distance between the estimates.
DISAGREEMENT = 1.86
# The rest are standard deviations. A year's lasting shock to all later payments:
CALENDAR = 0.085
# An error in the whole reserve, as a share of it; and what a line without a pool adds to that:
_MODEL = 0.053
_MODEL_IF_ALONE = 0.122
# Claims that a line with empty steps has not shown yet, as a share of its largest origin:
_SURPRISE = 0.031
# The payments at an age that nothing has reached, as a share of the origin, times the age in years:
_UNSEEN = 0.5
# A line's record is of single years. The years after the next take this power of its scale.
_LATER_YEARS = 0.25


class BlendErrors(Uncertainty):
    """The noise of each cell, and each origin's loadings on the shocks that origins share.

    payments: what is reserved.
    growth: (lines, ages) the tail's cumulative factor.
    line_correlation: None if the lines are independent.
    earned: by line, the scale that its own record earns.
    """

    heavy_tailed = True

    def __init__(
        self,
        model: BlendModel,
        payments: Array,
        tail: TailSteps | None,
        growth: Array,
        line_correlation: float | None,
        earned: Array,
    ) -> None:
        super().__init__()
        cells = model.cells
        self._cells = cells
        self._payments = payments
        self._line_correlation = line_correlation
        whole_tail = growth[:, -1, None]
        scale = np.abs(cells.worth) * whole_tail[..., None]
        by_age = noise_by_age(model)
        unsettled = model.settled.noise_left(model.shares, model.shape)
        per_size = np.einsum("kli,klj->lij", model.weights, by_age) * unsettled
        if tail:
            # A tail is as noisy as the payments before it, for what it pays.
            level = divide(by_age[1].sum(axis=1), model.shape.sum(axis=1))
            paid_in_tail = np.abs(growth - previous(growth, 1.0)) / whole_tail
            of_tail = level[:, None] * paid_in_tail * ~tail.own_noise[:, None]
            tail_grows = growth != previous(growth, 1.0)
            per_size = np.where(tail_grows[:, None], of_tail[:, None], per_size)
            tail_stands_still = cells.in_tail & (paid_in_tail == 0) & ~cells.borrowing[:, None]
            per_size = per_size * ~tail_stands_still[:, None]
        size = model.size * model.elapsed
        self._noise: Array = size[..., None] * per_size * scale**2
        by_record = self._scale_by_record(model, earned)
        empty = _empty_share(model)
        self._noise += (_surprises(model, empty, unsettled) + _unseen(model)) * scale**2
        exposed = np.einsum("li,lij->lj", model.size, model.estimates[0].steps.kept)
        exposed = np.maximum(exposed, model.mean_size[:, None])
        # One error for each age's mean, which all origins share.
        of_mean = divide(per_size, exposed[:, None]) * by_record[..., None] ** 2
        of_mean += _left_out(model)[:, None] ** 2
        self._of_means: Array = size[..., None] * np.sqrt(of_mean) * scale
        self._of_tail = np.zeros(cells.shape)
        if tail:
            self._add_given_errors(tail, cells.latest + model.reserve, growth)
        distance = (
            (model.reserves - model.reserve) * np.sqrt(model.weights) * whole_tail * by_record
        )
        self._disagreement: Array = DISAGREEMENT * np.moveaxis(distance, 0, 2)
        self._model_error: Array = model_error(model) * by_record
        self._of_model: Array = self._model_error * payments.sum(axis=2)

    def _scale_by_record(self, model: BlendModel, earned: Array) -> Array:
        """Scales the noise and the shocks. Gives, by (line, origin), the scale of the estimates.

        No record has tested a tail, so an origin is scaled only as far as it is paid before one.
        """
        sizes = np.abs(self._payments)
        tested = divide(sizes.sum(axis=2, where=model.to_come), sizes.sum(axis=2), 1.0)
        self._next_year: Array = 1 + (earned[:, None] - 1) * tested
        self._later_years: Array = self._next_year**_LATER_YEARS
        by_cell = np.where(
            self._in_year(0), self._next_year[..., None] ** 2, self._later_years[..., None] ** 2
        )
        pace = np.where(self._noise.any(axis=2, keepdims=True), self._noise, sizes)
        self._noise *= by_cell
        self._pace_without_noise: Array = sizes * by_cell
        return np.sqrt(divide((pace * by_cell).sum(axis=2), pace.sum(axis=2), 1.0))

    def _add_given_errors(self, tail: TailSteps, reached: Array, growth: Array) -> None:
        """The σ and the standard error that are given for a tail, as in Mack's recursion."""
        before = reached[..., None] * previous(growth, 1.0)[:, None] * self._cells.future
        later = product_after(growth / previous(growth, 1.0))[:, None]
        self._noise += np.abs(before) * tail.variance[:, None] * later**2
        self._of_tail = before * np.sqrt(tail.factor_variance)[:, None] * later

    def _in_year(self, year: int) -> Mask:
        periods = self._cells.periods
        per_year = self._cells.per_year
        return self._cells.future & (periods > year * per_year) & (periods <= (year + 1) * per_year)

    def _shocks(self) -> Array:
        """(lines, origins, years): what each year's calendar shock does to the ultimate."""
        flows = self._cells.by_period(self._payments)
        shocks = CALENDAR * sum_from(flows)[..., :: self._cells.per_year]
        is_next = np.arange(shocks.shape[2]) == 0
        return shocks * np.where(is_next, self._next_year[..., None], self._later_years[..., None])

    def _own_loadings(self) -> Array:
        """(lines, origins, shocks): the estimation errors that only one line's origins share."""
        return np.concatenate([self._of_means, self._of_tail, self._disagreement], axis=2)

    def ultimate(self) -> Split:
        no_loadings = np.zeros((*self._of_model.shape, 0))
        process = self._blocks(self._noise.sum(axis=2), no_loadings, self._shocks())
        no_noise = 0 * self._of_model
        estimation = self._blocks(no_noise, self._own_loadings(), self._of_model[..., None])
        return Split.of(process, estimation)

    def cdr_years(self) -> Iterator[Blocks]:
        """An error in an estimate comes to light as fast as its origin's noise or payments do."""
        shocks = self._shocks()
        sizes = self._pace_without_noise
        own = self._own_loadings()
        for year in count():
            due = self._in_year(year)
            noise = (self._noise * due).sum(axis=2)
            by_payments = divide((sizes * due).sum(axis=2), sizes.sum(axis=2))
            total = self._noise.sum(axis=2)
            revealed = np.sqrt(np.where(total > 0, divide(noise, total), by_payments))[..., None]
            shared = [shocks[..., year : year + 1], revealed * self._of_model[..., None]]
            yield self._blocks(noise, revealed * own, np.concatenate(shared, axis=2))

    def cashflow_variances(self) -> Array:
        """Each period's payments take the errors of their origins in proportion."""
        cells = self._cells
        flows = cells.by_period(self._payments)
        share = divide(np.abs(flows), np.abs(flows).sum(axis=2, keepdims=True))
        own = self._own_loadings()
        alone = np.einsum("li,lit->lt", self._noise.sum(axis=2), share)
        alone += (np.einsum("lis,lit->lts", own, share) ** 2).sum(axis=2)
        later_years = np.arange(cells.horizon) // cells.per_year
        of_model, of_next, of_later = (
            np.einsum("li,lit->lt", each, flows)
            for each in (self._model_error, self._next_year, self._later_years)
        )
        variance = of_model**2 + CALENDAR**2 * (of_next**2 + later_years * of_later**2)
        shared = np.sign(flows.sum(axis=1)) * np.sqrt(variance)
        correlation = self._line_correlation or 0.0
        together = (1 - correlation) * (shared**2).sum(axis=0) + correlation * shared.sum(0) ** 2
        return np.vstack([alone + shared**2, alone.sum(axis=0) + together])

    def _blocks(self, variances: Array, own: Array, shared: Array) -> Blocks:
        """The covariances of the origins' errors.

        variances: by (line, origin), of what is independent of all other origins.
        own, shared: loadings on shocks of one line, and on those that lines have in common.
        """
        loadings = np.concatenate([own, shared], axis=2)
        within = loadings @ loadings.swapaxes(1, 2)
        np.einsum("lii->li", within)[...] += variances
        if self._line_correlation is None:
            return within[:, None, :, None]
        blocks = self._line_correlation * np.einsum("lis,mks->limk", shared, shared)
        np.einsum("lilk->lik", blocks)[...] = within
        return blocks[None]


def noise_by_age(model: BlendModel) -> Array:
    """By (estimate, line, age): the variance of a step's noise, for an origin of size 1."""
    on_paid_alone = ~model.known[ON_INCURRED].any(axis=(0, 2))
    widening = _NOISE + _NOISE_IF_EMPTY * _empty_share(model) + _NOISE_IF_PAID_ALONE * on_paid_alone
    return np.array([scatter.by_age for scatter in model.scatters]) * widening[:, None]


def model_error(model: BlendModel) -> Array:
    """(lines, 1): as a share of the reserve."""
    return np.hypot(_MODEL, _MODEL_IF_ALONE * model.is_alone)[:, None]


def _empty_share(model: BlendModel) -> Array:
    """By line: the share of its steps without a payment, each weighted by what was expected."""
    expected = model.estimates[0].steps.seen * model.shape[:, None]
    empty = expected * (model.cells.increments == 0)
    return divide(empty.sum(axis=(1, 2)), expected.sum(axis=(1, 2)), 1.0)


def _left_out(model: BlendModel) -> Array:
    """By (line, age): the share that was paid in the steps that a selection leaves no factor."""
    seen = model.estimates[0].steps.seen & model.deselected[:, None]
    paid = model.cells.increments.sum(axis=1, where=seen)
    return divide(paid, np.einsum("li,lij->lj", model.size, seen))


def _surprises(model: BlendModel, empty: Array, unsettled: Array) -> Array:
    """Variances by cell. A line with many empty steps may yet see a claim in any open origin."""
    to_come = model.shape[:, None] * model.to_come * model.elapsed[..., None]
    variance = (_SURPRISE * model.size.max(axis=1) * empty) ** 2
    share = divide(to_come, to_come.sum(axis=(1, 2), keepdims=True))
    return variance[:, None, None] * share * unsettled


def _unseen(model: BlendModel) -> Array:
    """Variances by cell. A young line is reserved only up to its oldest age, and may go on."""
    cells = model.cells
    years = np.arange(1, cells.shape[2] + 1) / cells.per_year
    at_stake = model.size * model.elapsed / cells.per_year
    deviation = _UNSEEN * at_stake[..., None] / years * model.to_come * model.unseen[:, None]
    return deviation * deviation.sum(axis=(1, 2), keepdims=True)
