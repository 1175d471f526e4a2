"""What past origins paid on the claims that were still unreported at each of today's ages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.types import HALF_A_CENT, Array, Mask
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.rows import Known
from reserving_lib._ledger.splitting import part_names


@dataclass(frozen=True)
class ReportDelays:
    """Each origin's future, as the older origins lived it from the same age on.

    paid: by (part, line, origin, periods ahead), what they paid on the accidents up to that age.
    late: the same, on the claims among those that were reported after it.
    undated: by line, the share of the payments without a usable report date; 1 if it has none.
    are_copies: by line, whether all report dates only repeat the accident's or the payment's.
    has_older: by (line, origin), whether an older origin has payments with a report date.
    """

    paid: Array
    late: Array
    undated: Array
    are_copies: Mask
    has_older: Mask

    @classmethod
    def of(cls, rows: Known, grid: Grid, periods: int) -> ReportDelays:
        lines = len(grid.portfolio.lines)
        is_dated = np.asarray(rows.rows["report_month"].is_valid())
        payments = np.bincount(rows.line, rows["payments"], lines)
        dated = np.bincount(rows.line, rows["payments"] * is_dated, lines)
        telling = np.bincount(rows.line, rows["telling"], lines)
        rows = rows.where(is_dated)
        paid, late = _paid_and_late(rows, grid, periods)
        by_origin = grid.by_origin(lines, rows.line, rows["origin_month"], rows["payments"])
        has_older = by_origin.cumsum(axis=1) > by_origin
        return cls(paid, late, 1 - dated / np.maximum(payments, 1), telling == 0, has_older)

    @property
    def is_seen(self) -> Mask:
        """By (line, origin, periods ahead): whether an older origin has paid at that age."""
        return (np.abs(self.paid) > HALF_A_CENT).any(axis=0)

    def shares(self, part: int) -> Array:
        """By (line, origin, periods ahead): the share of a payment that is for unreported claims.

        Where the part has no history, it is the line's. NaN if the line has none either.
        """
        own = _ratio(self.late[part], self.paid[part])
        of_line = _ratio(self.late.sum(axis=0), self.paid.sum(axis=0))
        shares = np.where(np.isnan(own), of_line, own)
        # An age that no origin has paid at takes the share of the age before it, or else after it.
        shares = _carried(shares, axis=2)
        shares = _carried(shares[..., ::-1], axis=2)[..., ::-1]
        # If older origins paid nothing more at all, they had no late claims either.
        shares = np.where(np.isnan(shares) & self.has_older[..., None], 0.0, shares)
        # The oldest origin has none before it. It takes the next one's last share.
        of_next = _carried(shares[:, ::-1, -1:], axis=1)[:, ::-1]
        return np.where(np.isnan(shares), of_next, shares)


def _paid_and_late(rows: Known, grid: Grid, periods: int) -> tuple[Array, Array]:
    portfolio = grid.portfolio
    origins = len(grid.starts)
    shape = len(part_names(portfolio)), len(portfolio.lines), origins, periods
    origin = grid.origin_of(rows["origin_month"].astype(int))
    place = (rows.parts(portfolio) * shape[1] + rows.line) * origins + origin
    amount = rows.mills("paid") / 1000
    paid_month = rows.paid_month
    accident_month = rows["accident_month"]
    report_month = rows["report_month"]
    paid, late = np.zeros((2, np.prod(shape)))
    for younger_by in range(1, origins):
        # The month in which a row's origin was as old as one that much younger is today.
        then = grid.now - younger_by * grid.origin_months
        ahead = (paid_month - then - 1) // grid.development_months
        is_future = (accident_month <= then) & (ahead >= 0) & (ahead < periods)
        kept = np.flatnonzero(is_future & (origin >= 0) & (origin + younger_by < origins))
        cell = (place[kept] + younger_by) * periods + ahead[kept]
        paid += np.bincount(cell, amount[kept], len(paid))
        late += np.bincount(cell, amount[kept] * (report_month[kept] > then), len(late))
    return paid.reshape(shape), late.reshape(shape)


def _ratio(late: Array, paid: Array) -> Array:
    # Recoveries can take it beyond 0 or 1.
    return (late / np.where(np.abs(paid) > HALF_A_CENT, paid, np.nan)).clip(0, 1)


def _carried(values: Array, axis: int) -> Array:
    """Each NaN is replaced by the last number before it along the axis, if there is one."""
    position = np.indices(values.shape)[axis]
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, position), axis=axis)
    return np.take_along_axis(values, last, axis)
