"""Single claims that stand for each origin's future, so that a shock can be applied to them.

An origin's next years are replayed on the older origins' claims, from the age that it has now. A
part that holds only known claims needs no stand-ins: its own claims are paid off.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from reserving_lib._base.types import divide
from reserving_lib._ledger.claim_amounts import ClaimAmounts
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.entries import DAYS, MILLS
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.splitting import Split, excess_parts
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.reinsurance.as_if import adjustment_flows
from reserving_lib._portfolio.reinsurance.known_claims import runs_off, with_future


@dataclass(frozen=True)
class Replay:
    """Large claims, each once for every origin that it stands in for.

    origin: for each row, the position of that origin.
    period: for each row, the future period of that origin; negative for what it has paid.
    scale: by (part, line, origin, period), the booked payments for one unit of the stand-ins',
        small claims included. It is 0 where there are none.
    weight: for each row, the chance that its claim is one that the reserve covers.
    """

    claims: ClaimAmounts
    origin: np.ndarray
    period: np.ndarray
    scale: np.ndarray
    weight: np.ndarray | float = 1.0

    def booked(self, amounts: np.ndarray) -> np.ndarray:
        """From (row, part) to (part, line, origin, period), at the size of the booked payments."""
        _, *shape = self.scale.shape
        rows = (self.period >= 0) & (self.period < shape[2])
        place = self.claims.line[rows], self.origin[rows], self.period[rows]
        cell = np.ravel_multi_index(place, shape)
        weighted = (amounts.T * self.weight)[:, rows]
        sums = [np.bincount(cell, of_part, np.prod(shape)) for of_part in weighted]
        return np.reshape(sums, self.scale.shape) * self.scale


def replays(fitted: Fitted, history: Data, periods: int) -> Iterator[Replay]:
    """history: the fitted data, or the same with more of its single claims."""
    portfolio = fitted.portfolio
    flows = developed_flows(fitted, periods)
    is_known = np.array([runs_off(part) for part in fitted.fitted_parts.values()])
    on_top = [position for position, _ in excess_parts(portfolio)]
    # A claim moves between `rest` and the parts above a threshold, so those count as one.
    is_known[[0, *on_top]] &= not on_top
    for position in np.flatnonzero(is_known).tolist():
        yield _of_known_claims(fitted, position, flows.shape)
    unexpired = None
    if fitted.accident_lags is not None:
        # Older underwriting origins show all their policies' accidents, also the later ones.
        past = flows[~is_known].sum(axis=(0, 3))
        flows = developed_flows(fitted.as_written, periods)
        unexpired = 1 - divide(past, _written_reserve(fitted, is_known), 1.0)
    flows[is_known] = 0.0
    borrows = np.isin(portfolio.lines, list(history.lent.owners if history.lent else ()))
    first_known = np.full(len(portfolio.lines), portfolio.first_known_month or 0)
    assert history.split is not None
    sources = [(history.split, first_known, ~borrows)]
    if (lent := history.lent) is not None:
        sources.append((lent.split, lent.first_known_months, borrows))
    for split, first_months, lines in sources:
        replay = _of_history(split, fitted.grid, first_months, flows * lines[:, None, None])
        yield replay if unexpired is None else _of_past_accidents(replay, unexpired)


def _written_reserve(fitted: Fitted, left_out: np.ndarray) -> np.ndarray:
    parts = compress(fitted.as_written.fitted_parts.values(), ~left_out)
    return sum(
        (developed(part.result) for part in parts), np.zeros(fitted.paid.cumulative.shape[:2])
    )


def _of_past_accidents(replay: Replay, unexpired: np.ndarray) -> Replay:
    """A claim that has paid has happened. Of the others, so many go as are still to happen.

    unexpired: by (line, origin), the later accidents' share of all future payments.
    """
    claims = replay.claims
    _, claim = np.unique(claims.claim, return_inverse=True)
    has_paid = np.bincount(claim, replay.period < 0)[claim] > 0
    due = claims.amounts[0].sum(axis=1) * (replay.period >= 0)
    place = claims.line, replay.origin
    of_all, of_unpaid = np.zeros((2, *unexpired.shape))
    np.add.at(of_all, place, due)
    np.add.at(of_unpaid, place, due * ~has_paid)
    has_happened = (1 - divide(unexpired * of_all, of_unpaid)).clip(0, 1)
    return replace(replay, weight=np.where(has_paid, 1.0, has_happened[place]))


def developed_flows(fitted: Fitted, periods: int) -> np.ndarray:
    """By (part, line, origin, period): the payments but for those by hand, which no layer sees."""
    flows = np.zeros((len(fitted.fitted_parts), *fitted.paid.cumulative.shape[:2], periods))
    for position, part in enumerate(fitted.fitted_parts.values()):
        own = np.nan_to_num(part.result.payments_by_period)
        by_hand = adjustment_flows(part.result, np.ones(own.shape[:2]))[..., 1:]
        flows[position, ..., : own.shape[2]] = (own - by_hand)[..., :periods]
    return flows


def _of_known_claims(fitted: Fitted, position: int, shape: tuple[int, ...]) -> Replay:
    grid = fitted.grid
    flows = np.nan_to_num([*fitted.fitted_parts.values()][position].result.payments_by_period)
    claims = with_future(fitted, position, divide(flows, flows.sum(axis=2, keepdims=True)))
    origin = grid.origin_of(claims.start // DAYS).clip(0)
    scale = np.zeros(shape)
    scale[position] = 1.0
    return Replay(_as_paid(claims), origin, _period(claims.month, grid), scale)


def _of_history(split: Split, grid: Grid, first_known: np.ndarray, flows: np.ndarray) -> Replay:
    """first_known: by line, the first month whose claims are known whole. flows: as booked."""
    assert split.claims is not None
    claims = split.claims
    is_whole = claims.start // DAYS >= first_known[claims.line]
    claims = _as_paid(claims.take(np.flatnonzero(is_whole & claims.amounts[0].any(axis=1))))
    entries = split.entries.take(split.entries.origin_month >= first_known[split.entries.line])
    # A loss is an event, or else a claim.
    keys = np.where(
        claims.event >= 0, -1 - claims.event, claims.claim - claims.claim.min(initial=0)
    )
    _, loss = np.unique(keys, return_inverse=True)
    paid = np.zeros(flows.shape)
    copies = []
    for origin in range(len(grid.starts)):
        period = _as_if_of(origin, entries.origin_month, entries.month, grid)
        is_due = (period >= 0) & (period < flows.shape[3])
        place = entries.part[is_due], entries.line[is_due], origin, period[is_due]
        np.add.at(paid, place, entries.paid[is_due] / MILLS)
        period = _as_if_of(origin, claims.start // DAYS, claims.month, grid)
        is_open = np.bincount(loss, period >= 0)[loss] > 0
        rows = np.flatnonzero(is_open)
        copies.append(np.stack([rows, np.full(len(rows), origin), period[rows]]))
    rows, origins, periods = np.concatenate(copies, axis=1)
    copied = claims.take(rows)
    # Each copy is a claim of its own, and in an event of its own.
    claim = copied.claim + origins * (claims.claim.max(initial=0) + 1)
    event = copied.event + origins * (claims.event.max(initial=0) + 1) * (copied.event >= 0)
    flows = flows.copy()
    together = [0, *(position for position, _ in excess_parts(grid.portfolio))]
    for amounts in (paid, flows):
        amounts[together] = amounts[together].sum(axis=0)
    scale = divide(flows, paid).clip(0)
    return Replay(replace(copied, claim=claim, event=event), origins, periods, scale)


def _as_if_of(origin: int, origin_month: np.ndarray, month: np.ndarray, grid: Grid) -> np.ndarray:
    """Each amount's future period, had it been this origin's. Negative where it would be past.

    The months that this origin has not reached yet are left out, as -1.
    """
    later_by = (origin - grid.origin_of(origin_month)) * grid.origin_months
    has_begun = origin_month + later_by <= grid.now
    return np.where(has_begun, _period(month + later_by, grid), -1)


def _period(month: np.ndarray, grid: Grid) -> np.ndarray:
    return (month - grid.now - 1) // grid.development_months


def _as_paid(claims: ClaimAmounts) -> ClaimAmounts:
    return claims.with_amounts(claims.amounts[[0, 0]])
