"""Shares of results that rest on the same claims, as a net reserve is."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.types import Array, divide
from reserving_lib._booking.covariances import (
    errors_of,
    require_one_shape,
    stretched_draws,
    within_lines,
)
from reserving_lib._development.cells import Cells
from reserving_lib._results.carried import cells_for, widened, with_payments
from reserving_lib._results.fit import Fit
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty
from reserving_lib._triangles.triangle import Triangle


@with_shared_help
def weighted_sum(
    terms: Sequence[tuple[Result, ArrayLike]], *, payments_by_period: ArrayLike | None = None
) -> Result:
    """A weighted sum of results that rest on the same claims, so that their errors move together.

    Each origin's error is the weighted sum of its errors. The correlations between origins and
    between lines are the first result's, and so are the triangle and the factors.

    Parameters
    ----------
    terms : sequence of (Result, array_like)
        Each result with its weight: a number, or an array of (lines, origins).
    payments_by_period : array_like, optional
        The expected payments by (line, origin, periods ahead), where they are not the weighted
        sum. The weights then give only the errors.

    Returns
    -------
    Result

    Examples
    --------
    What is left after a quota share of 40 %:

    %(example_paid)s
    >>> gross = rl.chain_ladder(paid)
    >>> net = rl.weighted_sum([(gross, 0.6)])
    >>> [round(result.total()["reserve"][0].as_py()) for result in (gross, net)]
    [1180, 708]
    """
    if not terms:
        raise ReservingError("terms is empty")
    require_one_shape([result for result, _ in terms])
    for result, _ in terms:
        result.table()  # finds the errors that overflow
    fits = [fit_of(result) for result, _ in terms]
    shape = fits[0].reserve.shape
    weights = [numbers(weight, shape, "a weight") for _, weight in terms]
    if payments_by_period is None:
        horizon = max(fit.cells.horizon for fit in fits)
        flows: Array = np.zeros((*shape, horizon))
        for fit, weight in zip(fits, weights, strict=True):
            own = fit.cells.by_period(np.nan_to_num(fit.payments))
            flows += weight[..., None] * widened(own, horizon)
    else:
        periods = np.shape(payments_by_period)[-1:]
        flows = numbers(payments_by_period, (*shape, *periods), "payments_by_period")

    cells, payments = laid_out(fits, flows)
    for fit, weight in zip(fits[1:], weights[1:], strict=True):
        cells.notes.adopt(fit.cells.notes, weight.any(axis=1))
    whole = with_payments(fits[0], cells, payments)
    whole.uncertainty = WeightedErrors(fits, weights)
    whole.without_dependence = None
    whole.exposure = fits[0].exposure
    whole.adjustment = fits[0].adjustment
    whole.origin_method = fits[0].origin_method
    whole.tables = {name: made for name, made in whole.tables.items() if name != "sensitivity"}
    return Result(whole)


def numbers(given: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    """An argument as finite numbers, broadcast to this shape."""
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), shape)
    except (TypeError, ValueError) as error:
        raise ReservingError(f"{name} must be numbers of the shape {shape}") from error
    if not np.isfinite(values).all():
        raise ReservingError(f"{name} must be finite")
    return values


def laid_out(
    fits: Sequence[Fit], flows: Array, triangle: Triangle | None = None
) -> tuple[Cells, Array]:
    """Cells that reach to the last payment, and the payments in them.

    triangle: in place of the first fit's, whose shape it has.
    """
    first = fits[0].cells if triangle is None else Cells(triangle)
    line, origin, ahead = np.nonzero(flows * first.present[..., None])
    age = first.latest_age[line, origin] + ahead + 1
    final_age = first.last_age.copy()
    np.maximum.at(final_age, line, age)
    cells = cells_for(
        first.triangle, fits, np.zeros_like(first.present), final_age - first.last_age
    )
    payments = np.zeros(cells.shape)
    payments[line, origin, age] = flows[line, origin, ahead]
    return cells, payments


class WeightedErrors(Uncertainty):
    def __init__(self, fits: Sequence[Fit], weights: Sequence[Array]) -> None:
        self._each = [fit.uncertainty for fit in fits]
        self._weights = weights
        super().__init__(self._each[0].reason)
        self.simulates = self._each[0].simulates
        self.heavy_tailed = self._each[0].heavy_tailed

    def ultimate(self) -> Split | None:
        splits = [split for each in self._each if (split := each.split) is not None]
        if len(splits) < len(self._each):
            return None
        total = self._scaled([split.total for split in splits])
        processes = [split.process for split in splits if split.process is not None]
        if len(processes) < len(splits):
            return Split(total)
        process = self._scaled(processes)
        return Split(total, process, total - process)

    def cdr_years(self) -> Iterator[Blocks] | None:
        years = [found for each in self._each if (found := each.cdr_years()) is not None]
        if len(years) < len(self._each):
            return None
        return (self._scaled(views) for views in zip(*years, strict=False))

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        return stretched_draws(self._each[0], self, draws, seed)

    def _scaled(self, views: Sequence[Blocks]) -> Blocks:
        errors = [errors_of(np.nan_to_num(within_lines(blocks))) for blocks in views]
        wanted = np.abs(np.sum(np.multiply(self._weights, errors), axis=0))
        scale = divide(wanted, errors[0]).reshape(views[0].shape[:3])
        blocks = views[0] * scale[..., None, None] * scale[:, None, None]
        # An origin without an error in the first result is independent of the others.
        np.einsum("glili->gli", blocks)[...] = wanted.reshape(scale.shape) ** 2
        return blocks
