"""What the bookings that join several fits do to their covariances."""

from collections.abc import Sequence

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, divide
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.uncertainty import Blocks, Levels, Uncertainty, line_covariances, root


def within_lines(blocks: Blocks) -> Array:
    """(lines, origins, origins): the covariances between the origins of each line."""
    origins = blocks.shape[2]
    return np.einsum("glilk->glik", blocks).reshape(-1, origins, origins)


def errors_of(within: Array) -> Array:
    """(lines, origins): each origin's standard error, from the covariances within lines."""
    return root(np.einsum("lii->li", within))


def outer(values: Array) -> Array:
    """(lines, origins, origins): the products of each pair of a line's values."""
    return values[..., None] * values[:, None]


def with_line_total(within: Array) -> Array:
    """Each origin's covariance with its line's total, over that total's error."""
    return divide(within.sum(axis=2), root(within.sum(axis=(1, 2)))[:, None])


def within_whole(loadings: Array, within: Array, whole: Array) -> Array:
    """One year's `with_line_total`, with no origin's above its loading in the `whole` run-off.

    An origin that settles within the year is more of that year's total than of the whole, and would
    get a one-year error above its whole error. The others take its excess, so the sum stays.
    """
    excess = (loadings - whole.clip(0)).clip(0)
    own_error = root(np.einsum("lii->li", within))
    room = (np.minimum(whole, own_error) - loadings).clip(0)
    moved = np.minimum(excess.sum(axis=1), room.sum(axis=1))[:, None]
    taken = divide(room, room.sum(axis=1, keepdims=True))
    given = divide(excess, excess.sum(axis=1, keepdims=True))
    return loadings + moved * (taken - given)


def line_correlation(joint: Blocks) -> Array:
    """(lines, lines): the correlations between the lines' totals in a joint model."""
    totals = np.nan_to_num(line_covariances(joint)[0])
    errors = root(totals.diagonal())
    return divide(totals, np.outer(errors, errors))


def from_lines(within: Array, correlation: Array | None) -> Blocks:
    """Blocks in which the lines' totals have this correlation, or are independent."""
    if correlation is None:
        return within[:, None, :, None]
    loadings = with_line_total(within)
    blocks = np.einsum("li,lm,mk->limk", loadings, correlation, loadings)
    np.einsum("lilk->lik", blocks)[...] = within
    return blocks[None]


def stretched_draws(
    drawing: Uncertainty, wanted: Uncertainty, draws: int, seed: int
) -> tuple[Array, Array]:
    """The draws of one model, with each line's stretched to the errors of another."""
    views = (wanted.total, drawing.total), (wanted.cdr, drawing.cdr)
    stretched = []
    for drawn, (target, own) in zip(drawing.simulate(draws, seed), views, strict=True):
        if target is not None and own is not None:
            drawn = drawn * root(divide(Levels.variances(target).line, Levels.variances(own).line))
        stretched.append(drawn)
    return stretched[0], stretched[1]


def require_one_shape(results: Sequence[Result]) -> None:
    first = results[0]
    for result in results[1:]:
        for axis in ("lines", "origins", "ages"):
            if getattr(result.triangle, axis) != getattr(first.triangle, axis):
                raise ReservingError(f"the results' triangles differ in their {axis}")
        if (fit_of(result).cells.latest_age != fit_of(first).cells.latest_age).any():
            raise ReservingError("the results' triangles differ in their latest diagonal")
