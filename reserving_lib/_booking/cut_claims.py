"""A fit of whole claims, for amounts that a threshold or a cession has cut from them.

The regression's sums are of whole claims. So it reserves those, and the chain ladder says only
which share of that reserve falls to the cut amounts.
"""

from dataclasses import replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, divide
from reserving_lib._booking.weighting import WeightedErrors, laid_out
from reserving_lib._development.tail import Tails
from reserving_lib._methods.chain_ladder import chain_ladder
from reserving_lib._results.carried import widened, with_payments
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import from_incurred, matching
from reserving_lib._results.result import fit_of
from reserving_lib._triangles.triangle import Triangle, latest_amounts

# Paid and incurred.
Triangles = tuple[Triangle, Triangle | None]
# The chain ladder's share is believed in full once its reserve is this much of the model's.
_CREDIBLE = 0.5


def cut_fit(
    model: Fit, whole: Triangles, cut: Triangles, below: Triangles | None, tail: Tails, least: float
) -> Fit:
    """The share of the `model`, which is fitted to the `whole` amounts, that falls to the `cut`.

    below: if the cut lies above a threshold, the triangles of what lies under it.
    least: the lowest share that the cut can have.
    """
    flows = _flows(model)
    if least < 0:
        # An incurred basis cannot say when a reserve with amounts of both signs is paid.
        whole, cut = (whole[0], None), (cut[0], None)
    of_whole, of_cut = _by_chain_ladder(whole, cut, below, tail, flows.shape[2])
    latest_cut, latest_whole = (latest_amounts(each[1] or each[0]) for each in (cut, whole))
    so_far = divide(latest_cut, latest_whole, 1.0)
    reserve = flows.sum(axis=2)
    share = _share(reserve, of_whole.sum(axis=2), of_cut.sum(axis=2), so_far, least)

    is_due = of_whole * reserve[..., None] > 0
    by_period = np.where(is_due, divide(of_cut, of_whole).clip(least, 1), share[..., None])
    kept = flows * by_period[..., : flows.shape[2]]
    lacking = share * reserve - kept.sum(axis=2)
    # What is lacking comes out of what the cut has left, and a surplus out of what it has taken.
    room = np.abs(np.where((lacking * reserve > 0)[..., None], flows - kept, kept))
    kept += lacking[..., None] * divide(room, room.sum(axis=2, keepdims=True))

    fit = with_payments(model, *laid_out([model], kept, cut[0]))
    fit.uncertainty = WeightedErrors([model], [np.abs(share)])
    fit.development = None
    message = (
        f"{model.method} reserves whole claims. These amounts take the share of that reserve, and "
        "of its errors, which the chain ladder gives them"
    )
    fit.cells.notes.add("info", "claims_cut", message)
    return fit


def _share(reserve: Array, of_whole: Array, of_cut: Array, so_far: Array, least: float) -> Array:
    """By (line, origin). A ratio of next to nothing gives way to that of the amounts so far."""
    sign = np.where(reserve < 0, -1.0, 1.0)
    seen = (of_whole * sign).clip(0)
    unseen = (_CREDIBLE * np.abs(reserve) - seen).clip(0)
    kept = (of_cut * sign).clip(least * seen, seen)
    return divide(kept + unseen * so_far.clip(0, 1), seen + unseen)


def _by_chain_ladder(
    whole: Triangles, cut: Triangles, below: Triangles | None, tail: Tails, periods: int
) -> tuple[Array, Array]:
    """The future payments of the whole and of the cut, by (line, origin, period)."""

    def left(side: int) -> Triangle | None:
        shape, ours, theirs = below and below[side], whole[side], cut[side]
        if not (shape and ours and theirs):
            return None
        return replace(shape, cumulative=ours.cumulative - theirs.cumulative)

    # A slice of a few large claims has no sound factors, so it is the whole less what it leaves.
    paid_left = left(0)
    found = _developed(whole, tail), _developed((paid_left, left(1)) if paid_left else cut, tail)
    periods = max(periods, *(each.shape[2] for each in found))
    of_whole, of_piece = (widened(each, periods) for each in found)
    return of_whole, of_whole - of_piece if below else of_piece


def _developed(triangles: Triangles, tail: Tails) -> Array:
    """On incurred amounts if there are any, since those show a large claim before it is paid."""
    paid, incurred = triangles
    try:
        if incurred is None:
            return _flows(fit_of(chain_ladder(paid, tail=tail)))
        developed = chain_ladder(matching(paid, incurred, "claim_runoff"), tail=tail)
        return _flows(from_incurred(fit_of(developed), paid))
    except ReservingError as error:
        raise ReservingError(f"the reserve of whole claims cannot be shared: {error}") from error


def _flows(fit: Fit) -> Array:
    return np.nan_to_num(fit.cells.by_period(fit.payments))
