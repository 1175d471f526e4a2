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
from reserving_lib._ledger.entries import DAYS, MILLS, Entries
from reserving_lib._ledger.splitting import Split, excess_parts
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.reinsurance.as_if import adjustment_flows
from reserving_lib._portfolio.reinsurance.known_claims import runs_off, with_future
from reserving_lib._portfolio.reinsurance.spans import Spans
from reserving_lib._triangles.monthly import accident_levels


@dataclass(frozen=True)
class Places:
    """Where amounts fall in the origin that they stand in for, and how much each counts there.

    period: the future one; negative for what that origin would have paid already.
    """

    span: np.ndarray
    origin: np.ndarray
    period: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True)
class Replay:
    """Large claims, each once for every origin that it stands in for.

    booked, stand_ins: by (span, part, line, origin, period), the booked payments that they stand
        in for, and those of all stand-ins, small claims included.
    """

    claims: ClaimAmounts
    places: Places
    booked: np.ndarray
    stand_ins: np.ndarray

    def as_booked(self, amounts: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """From (row, part) to (part, line, origin, period), at these spans' booked size."""
        _, parts, *shape = self.booked.shape
        at = self.places
        rows = (at.period >= 0) & (at.period < shape[2]) & spans[at.span]
        cell = np.ravel_multi_index(
            (self.claims.line[rows], at.origin[rows], at.period[rows]), shape
        )
        weighted = amounts[rows].T * at.weight[rows]
        sums = [np.bincount(cell, of_part, np.prod(shape)) for of_part in weighted]
        scale = divide(self.booked[spans].sum(axis=0), self.stand_ins[spans].sum(axis=0))
        return np.reshape(sums, (parts, *shape)) * scale.clip(0)


class Replayer:
    """by_span: by (span, part, line, origin, period), each span's share of the payments."""

    def __init__(self, fitted: Fitted, by_span: np.ndarray) -> None:
        self._fitted = fitted
        self._grid = fitted.grid
        self._by_span = by_span
        self._span_starts = Spans(fitted).starts
        # A claim moves between `rest` and the parts above a threshold, so those count as one.
        self._together = [0, *(position for position, _ in excess_parts(fitted.portfolio))]
        self._is_known = np.array([runs_off(part) for part in fitted.fitted_parts.values()])
        self._is_known[self._together] &= len(self._together) == 1
        levels = np.array([accident_levels(fitted.paid, n) for n in range(len(fitted.paid.lines))])
        # An origin's months need not have had the business that the older origins' months had.
        self._month_weights = divide(levels, levels.mean(axis=1, keepdims=True)).clip(0)

    def replays(self, history: Data) -> Iterator[Replay]:
        """history: the fitted data, or the same with more of its single claims."""
        fitted = self._fitted
        lines = fitted.portfolio.lines
        for position in np.flatnonzero(self._is_known).tolist():
            yield self._of_known_claims(position)
        borrows = np.isin(lines, list(history.lent.owners if history.lent else ()))
        first_known = np.full(len(lines), fitted.portfolio.first_known_month or 0)
        assert history.split is not None
        sources = [(history.split, first_known, ~borrows)]
        if (lent := history.lent) is not None:
            sources.append((lent.split, lent.first_known_months, borrows))
        # Older underwriting origins show all their policies' accidents, also the later ones.
        flows = self._developed_flows(fitted.as_written)
        for split, first_months, is_served in sources:
            replay = self._of_history(split, first_months, flows * is_served[:, None, None])
            yield replay if fitted.accident_lags is None else self._of_past_accidents(replay)

    def _developed_flows(self, fitted: Fitted) -> np.ndarray:
        """Without the known claims, and without amounts by hand, which no layer sees."""
        flows: np.ndarray = np.zeros(self._by_span.shape[1:])
        for position, part in enumerate(fitted.fitted_parts.values()):
            own = np.nan_to_num(part.result.payments_by_period)
            own = own - adjustment_flows(part.result, np.ones(own.shape[:2]))[..., 1:]
            flows[position, ..., : own.shape[2]] = own[..., : flows.shape[3]]
        flows[self._is_known] = 0.0
        return flows * self._by_span

    def _of_known_claims(self, position: int) -> Replay:
        part = [*self._fitted.fitted_parts.values()][position]
        flows = np.nan_to_num(part.result.payments_by_period)
        shares = divide(flows, flows.sum(axis=2, keepdims=True))
        claims = _as_paid(with_future(self._fitted, position, shares))
        places = self._places(claims, self._grid.origin_of(claims.start // DAYS).clip(0))
        themselves = np.zeros(self._by_span.shape)
        themselves[:, position] = 1.0
        return Replay(
            claims, replace(places, weight=np.ones(len(claims.line))), themselves, themselves
        )

    def _of_history(self, split: Split, first_known: np.ndarray, booked: np.ndarray) -> Replay:
        """first_known: by line, the first month whose claims are known whole."""
        assert split.claims is not None
        claims = split.claims
        is_whole = claims.start // DAYS >= first_known[claims.line]
        claims = _as_paid(claims.take(np.flatnonzero(is_whole & claims.amounts[0].any(axis=1))))
        entries = split.entries
        entries = entries.take(
            (entries.origin_month >= first_known[entries.line]) & (entries.paid != 0)
        )
        # A loss is an event, or else a claim.
        _, loss = np.unique(
            np.where(claims.event >= 0, -1 - claims.event, claims.claim), return_inverse=True
        )
        paid: np.ndarray = np.zeros(booked.shape)
        copies = []
        for origin in range(len(self._grid.starts)):
            due = entries.take(self._periods(entries, origin) >= 0)
            at = self._places(due, np.full(len(due.line), origin))
            rows = at.period < paid.shape[4]
            cell = at.span[rows], due.part[rows], due.line[rows], origin, at.period[rows]
            np.add.at(paid, cell, (due.paid * at.weight)[rows] / MILLS)
            is_open = np.bincount(loss, self._periods(claims, origin) >= 0)[loss] > 0
            copies.append(np.flatnonzero(is_open))
        origins = np.arange(len(copies)).repeat([len(rows) for rows in copies])
        copied = claims.take(np.concatenate(copies))
        # Each copy is a claim of its own, and in an event of its own.
        claim = copied.claim + origins * (claims.claim.max(initial=0) + 1)
        event = copied.event + origins * (claims.event.max(initial=0) + 1) * (copied.event >= 0)
        for amounts in (paid, booked):
            amounts[:, self._together] = amounts[:, self._together].sum(axis=1, keepdims=True)
        places = self._places(copied, origins)
        return Replay(replace(copied, claim=claim, event=event), places, booked, paid)

    def _later_by(self, rows: Entries | ClaimAmounts, origin: np.ndarray | int) -> np.ndarray:
        """The months from each row's own origin to this one."""
        return (origin - self._grid.origin_of(rows.start // DAYS)) * self._grid.origin_months

    def _periods(self, rows: Entries | ClaimAmounts, origin: np.ndarray | int) -> np.ndarray:
        """The months that the origin has not reached yet are left out, as -1."""
        grid = self._grid
        later_by = self._later_by(rows, origin)
        period = (rows.month + later_by - grid.now - 1) // grid.development_months
        return np.where(rows.start // DAYS + later_by <= grid.now, period, -1)

    def _places(self, rows: Entries | ClaimAmounts, origin: np.ndarray) -> Places:
        start = rows.start + self._later_by(rows, origin) * DAYS
        span = (np.searchsorted(self._span_starts, start, "right") - 1).clip(0)
        month = (start // DAYS - self._grid.starts[0]) % self._grid.origin_months
        weight = self._month_weights[rows.line, origin, month]
        return Places(span, origin, self._periods(rows, origin), weight)

    def _of_past_accidents(self, replay: Replay) -> Replay:
        """A claim that has paid has happened. Of the others, so many go as are still to happen."""
        past, written = (
            sum(
                developed(part.result)
                for part in compress(fit.fitted_parts.values(), ~self._is_known)
            )
            for fit in (self._fitted, self._fitted.as_written)
        )
        claims, at = replay.claims, replay.places
        _, claim = np.unique(claims.claim, return_inverse=True)
        has_paid = np.bincount(claim, at.period < 0)[claim] > 0
        due = claims.amounts[0].sum(axis=1) * (at.period >= 0) * at.weight
        place = claims.line, at.origin
        of_all, of_unpaid = np.zeros((2, *self._by_span.shape[2:4]))
        np.add.at(of_all, place, due)
        np.add.at(of_unpaid, place, due * ~has_paid)
        unexpired = (1 - divide(past, written, 1.0)) * of_all
        has_happened = (1 - divide(unexpired, of_unpaid)).clip(0, 1)
        weight = at.weight * np.where(has_paid, 1.0, has_happened[place])
        return replace(replay, places=replace(at, weight=weight))


def _as_paid(claims: ClaimAmounts) -> ClaimAmounts:
    return claims.with_amounts(claims.amounts[[0, 0]])
