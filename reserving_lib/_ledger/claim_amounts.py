"""Large claims' amounts month by month and part by part, to which thresholds are applied."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._ledger.entries import MILLS, ClaimEntries, Entries

KEYS = ("claim", "month", "start", "line", "event")


@dataclass(frozen=True)
class ClaimAmounts:
    """One row for each claim, month and origin, in that order.

    amounts: (2, rows, parts), the change in the paid and in the incurred amount, in units.
    event: the claim's, or -1. The other fields are those of `Entries`.
    """

    claim: np.ndarray
    month: np.ndarray
    start: np.ndarray
    line: np.ndarray
    event: np.ndarray
    amounts: np.ndarray

    @classmethod
    def of(cls, entries: ClaimEntries, parts: int) -> ClaimAmounts:
        order = np.lexsort(
            (entries.paid, entries.case, entries.start, entries.month, entries.claim)
        )
        entries = entries.take(order)
        is_first = starts_group(entries.claim, entries.month, entries.start)
        row = np.cumsum(is_first) - 1
        amounts = np.zeros((2, int(is_first.sum()), parts))
        np.add.at(amounts[0], (row, entries.part), entries.paid)
        np.add.at(amounts[1], (row, entries.part), entries.incurred)
        # A claim belongs to its event with all its rows, also those that do not name it.
        starts_claim = starts_group(entries.claim)
        event = np.maximum.reduceat(entries.event, np.flatnonzero(starts_claim))
        event = event[np.cumsum(starts_claim) - 1]
        return cls(
            claim=entries.claim[is_first],
            month=entries.month[is_first],
            start=entries.start[is_first],
            line=entries.line[is_first],
            event=event[is_first],
            amounts=amounts / MILLS,
        )

    def with_amounts(self, amounts: np.ndarray) -> ClaimAmounts:
        return replace(self, amounts=amounts)

    def take(self, rows: np.ndarray) -> ClaimAmounts:
        keys = {name: getattr(self, name)[rows] for name in KEYS}
        return replace(self, **keys, amounts=self.amounts[:, rows])

    def cumulative(self) -> np.ndarray:
        """Each claim's amounts up to each of its rows, in the shape of `amounts`."""
        return np.stack([running_sums(side, self.claim) for side in self.amounts])

    def changes(self, cumulative: np.ndarray) -> np.ndarray:
        """The inverse of `cumulative`."""
        before = np.roll(cumulative, 1, axis=1)
        return cumulative - np.where(starts_group(self.claim)[:, None], 0.0, before)

    def entries(self) -> Entries:
        row, part = np.nonzero(self.amounts.any(axis=0))
        paid, incurred = self.amounts[:, row, part] * MILLS
        return Entries(
            self.line[row], part, self.start[row], self.month[row], paid, incurred - paid
        )


def starts_group(*keys: np.ndarray) -> np.ndarray:
    """Whether each row differs from the one before in any of these keys."""
    differs = np.zeros(len(keys[0]), dtype=bool)
    differs[:1] = True
    for key in keys:
        differs[1:] |= key[1:] != key[:-1]
    return differs


def running_sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Cumulative sums down sorted rows. Each group starts afresh, without another's rounding."""
    row = np.arange(len(groups))
    place_in_group = row - np.maximum.accumulate(row * starts_group(groups))
    sums = values.astype(float)
    # Each pass doubles the number of rows that a sum covers.
    reach = 1
    while len(later := np.flatnonzero(place_in_group >= reach)):
        sums[later] += sums[later - reach]
        reach *= 2
    return sums
