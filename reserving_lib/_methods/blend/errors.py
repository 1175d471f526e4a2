"""The errors of `blend`: noise, estimation, disagreement, calendar shocks and model error."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from reserving_lib._base.types import Array, Mask, divide, previous, product_after, sum_from
from reserving_lib._development.tail import TailSteps
from reserving_lib._methods.blend.model import Model
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty

# docs/blend.md says how these were fitted to real outcomes.
# The variance of the noise is that of the line's own residuals, times the sum of these: the first
# always, the second as far as the line's steps are empty, and the third without case reserves.
_NOISE, _NOISE_IF_EMPTY, _NOISE_IF_PAID_ALONE = 0.71**2, 2.4**2, 1.57**2
# On the distance between the estimates.
_DISAGREEMENT = 1.86
# The standard deviation of a year's lasting shock to all later payments.
_CALENDAR = 0.085
# That of an error in the whole reserve, as a share of it; and what a line without a pool adds.
_MODEL, _MODEL_IF_ALONE = 0.053, 0.122
# That of claims which a line with empty steps has not shown yet, as a share of its largest origin.
_SURPRISE = 0.031
# That of the payments at an age which nothing has reached, as a share of the origin, times the age
# in years.
_UNSEEN = 0.5


class BlendErrors(Uncertainty):
    """payments: what is reserved. growth: (lines, ages) the tail's cumulative factor."""

    heavy_tailed = True

    def __init__(
        self,
        model: Model,
        payments: Array,
        tail: TailSteps | None,
        growth: Array,
        line_correlation: float | None,
    ) -> None:
        super().__init__()
        cells = self._cells = model.cells
        self._payments, self._line_correlation = payments, line_correlation
        whole_tail = growth[:, -1, None]
        scale = np.abs(cells.worth) * whole_tail[..., None]
        by_age = np.array([scatter.by_age for scatter in model.scatters])
        empty = _empty_share(model)
        on_paid_alone = ~model.known[2:].any(axis=(0, 2))
        widening = _NOISE + _NOISE_IF_EMPTY * empty + _NOISE_IF_PAID_ALONE * on_paid_alone
        by_age = by_age * widening[:, None]
        per_size = np.einsum("kli,klj->lij", model.weights, by_age)
        if tail:
            # A tail is as noisy as the payments before it, for what it pays.
            level = divide(by_age[1].sum(axis=1), model.shape.sum(axis=1))
            paid_in_tail = np.abs(growth - previous(growth, 1.0)) / whole_tail
            of_tail = level[:, None] * paid_in_tail * ~tail.own_noise[:, None]
            per_size = np.where(
                (growth != previous(growth, 1.0))[:, None], of_tail[:, None], per_size
            )
            per_size = (
                per_size
                * ~(cells.in_tail & (paid_in_tail == 0) & ~cells.borrowing[:, None])[:, None]
            )
        size = model.size * model.elapsed
        self._noise: Array = size[..., None] * per_size * scale**2
        self._noise += (_surprises(model, empty) + _unseen(model)) * scale**2
        exposed = np.einsum("li,lij->lj", model.size, model.estimates[0].steps.kept)
        exposed = np.maximum(exposed, model.mean_size[:, None])
        # One error for each age's mean, which all origins share.
        self._of_means: Array = (
            size[..., None] * np.sqrt(divide(per_size, exposed[:, None])) * scale
        )
        self._of_tail = np.zeros(cells.shape)
        if tail:
            self._add_given_errors(tail, cells.latest + model.reserve, growth)
        apart = (model.reserves - model.reserve) * np.sqrt(model.weights) * whole_tail
        self._apart: Array = _DISAGREEMENT * np.moveaxis(apart, 0, 2)
        self._model_error: Array = np.hypot(_MODEL, _MODEL_IF_ALONE * model.is_alone)[:, None]
        self._of_model: Array = self._model_error * payments.sum(axis=2)

    def _add_given_errors(self, tail: TailSteps, reached: Array, growth: Array) -> None:
        """As in Mack's recursion."""
        before = reached[..., None] * previous(growth, 1.0)[:, None] * self._cells.future
        later = product_after(growth / previous(growth, 1.0))[:, None]
        self._noise += np.abs(before) * tail.variance[:, None] * later**2
        self._of_tail = before * np.sqrt(tail.factor_variance)[:, None] * later

    def _in_year(self, year: int) -> Mask:
        periods, per_year = self._cells.periods, self._cells.per_year
        return self._cells.future & (periods > year * per_year) & (periods <= (year + 1) * per_year)

    def _shocks(self) -> Array:
        """(lines, origins, years): what each year's calendar shock does to the ultimate."""
        flows = self._cells.by_period(self._payments)
        return _CALENDAR * sum_from(flows)[..., :: self._cells.per_year]

    def ultimate(self) -> Split:
        nothing = np.zeros((*self._of_model.shape, 0))
        process = self._blocks(self._noise.sum(axis=2), nothing, self._shocks())
        own = np.concatenate([self._of_means, self._of_tail, self._apart], axis=2)
        return Split.of(process, self._blocks(0 * self._of_model, own, self._of_model[..., None]))

    def cdr_years(self) -> Iterator[Blocks]:
        """An error in an estimate comes to light as fast as its origin's noise or payments do."""
        shocks, sizes = self._shocks(), np.abs(self._payments)
        own = np.concatenate([self._of_means, self._of_tail, self._apart], axis=2)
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
        own = np.concatenate([self._of_means, self._of_tail, self._apart], axis=2)
        alone = np.einsum("li,lit->lt", self._noise.sum(axis=2), share)
        alone += (np.einsum("lis,lit->lts", own, share) ** 2).sum(axis=2)
        years = np.arange(cells.horizon) // cells.per_year + 1
        shared = flows.sum(axis=1) * np.sqrt(self._model_error**2 + years * _CALENDAR**2)
        correlation = self._line_correlation or 0.0
        together = (1 - correlation) * (shared**2).sum(axis=0) + correlation * shared.sum(0) ** 2
        return np.vstack([alone + shared**2, alone.sum(axis=0) + together])

    def _blocks(self, variances: Array, own: Array, shared: Array) -> Blocks:
        """own, shared: loadings on shocks of one line, and on those that lines have in common."""
        loadings = np.concatenate([own, shared], axis=2)
        within = loadings @ loadings.swapaxes(1, 2)
        np.einsum("lii->li", within)[...] += variances
        if self._line_correlation is None:
            return within[:, None, :, None]
        blocks = self._line_correlation * np.einsum("lis,mks->limk", shared, shared)
        np.einsum("lilk->lik", blocks)[...] = within
        return blocks[None]


def _empty_share(model: Model) -> Array:
    """By line: the share of its steps without a payment, each weighted by what was expected."""
    expected = model.estimates[0].steps.kept * model.shape[:, None]
    empty = expected * (model.cells.increments == 0)
    return divide(empty.sum(axis=(1, 2)), expected.sum(axis=(1, 2)), 1.0)


def _surprises(model: Model, empty: Array) -> Array:
    """Variances by cell. A line with many empty steps may yet see a claim in any open origin."""
    to_come = model.shape[:, None] * model.to_come * model.elapsed[..., None]
    variance = (_SURPRISE * model.size.max(axis=1) * empty) ** 2
    return variance[:, None, None] * divide(to_come, to_come.sum(axis=(1, 2), keepdims=True))


def _unseen(model: Model) -> Array:
    """Variances by cell. A young line is reserved only up to its oldest age, and may go on."""
    cells = model.cells
    years = np.arange(1, cells.shape[2] + 1) / cells.per_year
    at_stake = model.size * model.elapsed / cells.per_year
    deviation = _UNSEEN * at_stake[..., None] / years * model.to_come * model.unseen[:, None]
    return deviation * deviation.sum(axis=(1, 2), keepdims=True)
