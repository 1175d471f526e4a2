"""Sizes the doubt that a migration leaves in whatever is cut from single claims.

What a claim paid before is unknown, so it reaches a retention or a threshold too late. Its origin
then shows too much development below, and lends that to all others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import HALF_A_CENT, divide
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.carrying import entries_on
from reserving_lib._booking.choice import typed_options
from reserving_lib._development.selection import Selection
from reserving_lib._ledger.entries import Entries
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.splitting import excess_parts
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.reinsurance.as_if import AsIf

# The share of a line's reserve from which the doubt is a warning.
_MATERIAL = 0.005


@dataclass(frozen=True)
class _Reserves:
    """By line, of the chain ladder under the portfolio's exclusions.

    shift: what it gains if the origins that are known whole alone give the factors that they can.
    unchecked: what is reserved for the ages that none of those has reached.
    """

    reserve: np.ndarray
    shift: np.ndarray
    unchecked: np.ndarray


def migration_notes(fitted: Fitted) -> Iterator[Note]:
    portfolio = fitted.portfolio
    first_known = portfolio.first_known_month
    if first_known is None or first_known <= fitted.starts[0] or fitted.split is None:
        return
    excess = [position for position, _ in excess_parts(portfolio)]
    entries = fitted.entries
    if excess:
        is_cut = np.isin(entries.part, excess)
        claims = entries.take(is_cut | (entries.part == 0))
        parts = [entries.of_part(position) for position in (0, *excess)]
        what = "a part's threshold", "the reserve"
        yield from _notes(fitted, "migration_parts", what, claims, parts, entries.take(is_cut))
    if any(treaty.is_layer for treaty in portfolio.reinsurance):
        as_if = AsIf(fitted, fitted.split)
        positions = range(1 + len(portfolio.parts))
        nets = [as_if.entries(as_if.newest_chain(part)).of_part(part) for part in positions]
        kept = sum(nets[1:], nets[0])
        what = "a retention", "the net reserve before any share"
        yield from _notes(fitted, "migration_net", what, entries, nets, entries + kept.negated())


def _notes(
    fitted: Fitted,
    code: str,
    what: tuple[str, str],
    whole: Entries,
    pieces: Sequence[Entries],
    cut_off: Entries,
) -> Iterator[Note]:
    """whole: amounts that no bound distorts. pieces: those that are fitted in their place."""
    undistorted = _reserves(fitted, whole)
    found = [_reserves(fitted, piece) for piece in pieces]
    reserve = np.sum([each.reserve for each in found], axis=0)
    # Fewer link ratios move any reserve by chance, as they do that of the whole amounts.
    by_chance = divide(undistorted.shift, undistorted.reserve) * reserve
    shift = np.sum([each.shift for each in found], axis=0) - by_chance
    unchecked = np.sum([np.abs(each.unchecked) for each in found], axis=0)
    cut, total = (
        each.by_origin(fitted.grid, each.incurred).sum(axis=1) for each in (cut_off, whole)
    )
    share_cut = np.abs(divide(cut, total))
    doubt = np.abs(shift) + share_cut * unchecked
    bound, figure = what
    for line in np.flatnonzero((share_cut > 0) & (doubt > HALF_A_CENT)):
        message = (
            f"what a claim paid before {fitted.portfolio.history_starts} does not count toward "
            f"{bound}. By the origins that are known whole, {figure} would be about "
            f"{abs(shift[line]):,.0f} {'higher' if shift[line] > 0 else 'lower'}; "
            f"{unchecked[line]:,.0f} of it is for ages that none of them has reached, and cannot "
            "be checked. Exclude the older origins' link ratios where others can stand in"
        )
        is_material = doubt[line] > _MATERIAL * abs(reserve[line])
        yield Note("warning" if is_material else "info", code, message, fitted.paid.lines[line])


def _reserves(fitted: Fitted, entries: Entries) -> _Reserves:
    portfolio = fitted.portfolio
    paid, incurred = fitted.triangles_of(entries)
    is_whole = np.array(fitted.starts) >= (portfolio.first_known_month or 0)
    # By the column at which a step ends: how many of those origins have taken it.
    taken = (fitted.grid.cell_ends[is_whole] <= fitted.grid.now).sum(axis=0)
    latest = {str(age): int(n) for age, n in zip(paid.ages, taken[1:], strict=False) if n}

    selections = entries_on(typed_options(portfolio).get("selection"), paid)
    excluded = [Selection(exclude=e.exclude, lines=e.lines, as_at=e.as_at) for e in selections]

    def payments(*selection: Selection) -> np.ndarray:
        booking = Booking(
            options={"selection": [*excluded, *selection]},
            basis=portfolio.basis,
            history_starts=portfolio.history_starts,
        )
        try:
            return booking.apply(paid, incurred=incurred).payments
        except ReservingError:
            return np.full(paid.cumulative.shape, np.nan)

    of_all = payments()
    reserve = of_all.sum(axis=(1, 2))
    shift = payments(Selection(latest=latest)).sum(axis=(1, 2)) - reserve
    unchecked = of_all[..., len(latest) + 1 :].sum(axis=(1, 2))
    # Where the whole origins give no factors, they check nothing.
    unchecked = np.where(np.isnan(shift), reserve, unchecked)
    return _Reserves(*np.nan_to_num([reserve, shift, unchecked]))
