"""The lenders' amounts under their borrowers' parts and treaties.

A young line's net amounts develop as its lender's would under the same layers, and its large claims
as the lender's large claims do. So each lender's amounts stand in its borrower's place among the
portfolio's lines, where all that applies to the borrower applies to them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property, reduce
from operator import add

import numpy as np

from reserving_lib._booking.borrowing import Lender
from reserving_lib._ledger.entries import ClaimEntries, Entries
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.monthly import with_months
from reserving_lib._ledger.rows import Known
from reserving_lib._ledger.splitting import Split, split
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.triangle import Triangle, with_provenance


@dataclass(frozen=True)
class Lent:
    """owners: by borrower, the portfolio of its lender."""

    portfolio: Portfolio
    day: date
    split: Split
    owners: Mapping[str, Portfolio]
    with_cases: bool

    @property
    def first_known_months(self) -> np.ndarray:
        owners = (self.owners.get(line, self.portfolio) for line in self.portfolio.lines)
        return np.array([owner.first_known_month or 0 for owner in owners])

    def lenders(self, entries: Entries) -> list[Lender]:
        """From some of the split's amounts. A lender that has none of them is left out."""
        lenders = []
        for line, owner in self.owners.items():
            position = self.portfolio.lines.index(line)
            whole = self.split.entries.take(self.split.entries.line == position)
            own = entries.take(entries.line == position)
            if not np.rint(own.paid).any():
                continue
            grid = Grid(self.portfolio, self.day).since(int(whole.origin_month.min()))
            name = self.portfolio.pattern_from[line]
            lender = lender_of(name, owner, grid, own.in_line(0), with_cases=self.with_cases)
            paid = with_provenance(lender.paid, lent_to=line)
            incurred = lender.incurred and with_provenance(lender.incurred, lent_to=line)
            lenders.append(Lender(paid, incurred, lender.history_starts))
        return lenders


def lender_of(
    line: str, owner: Portfolio, grid: Grid, entries: Entries, *, with_cases: bool
) -> Lender:
    def triangle(mills: np.ndarray) -> Triangle:
        values = entries.cumulative(grid, mills, 1)
        plain = Triangle(values, (line,), grid.origins, grid.calendar)
        return with_months(plain, grid, entries, mills, owner)

    incurred = triangle(entries.incurred) if with_cases else None
    return Lender(triangle(entries.paid), incurred, owner.history_starts)


@dataclass(frozen=True)
class LentLine:
    """A lender's rows of sums and of large claims, as amounts of the borrower `line`."""

    portfolio: Portfolio
    line: str
    owner: Portfolio
    sums: Known
    claims: Known
    with_cases: bool

    @cached_property
    def _positions(self) -> dict[str, int]:
        """By what marks a row of the lender: the borrower's part that it belongs to."""
        positions: dict[str, int] = {}
        for position, part in enumerate(self.portfolio.parts.values(), start=1):
            if part.where and self.line in (part.lines or [self.line]):
                # The lender's own parts pick its rows first.
                alike = [name for name, its in self.owner.parts.items() if its.label == part.label]
                positions = dict.fromkeys([part.label, *alike], position) | positions
        return positions

    def _entries(self, rows: Known) -> Entries:
        entries = rows.entries(self.owner, self.sums.late_lines(1), with_cases=self.with_cases)
        in_parts = replace(entries, part=rows.parts_by(self._positions))
        return in_parts.in_line(self.portfolio.lines.index(self.line))

    @cached_property
    def entries(self) -> Entries:
        return self._entries(self.sums)

    @property
    def ceded(self) -> Entries:
        ceded = self.sums.mills("ceded")
        return replace(self.entries, paid=ceded, case=np.zeros(len(ceded)))

    @property
    def claim_entries(self) -> ClaimEntries:
        """Its claims and events get numbers that no other line's have."""
        entries = self._entries(self.claims)
        count = len(self.portfolio.lines)
        event = self.claims.numbered("event")
        return ClaimEntries(
            **vars(entries),
            claim=self.claims.numbered("claim_id") * count + entries.line,
            event=np.where(event < 0, event, event * count + entries.line),
            is_payment=self.claims["is_payment"] == 1,
        )


def lent_split(portfolio: Portfolio, lines: Sequence[LentLine], unseen: Sequence[str]) -> Split:
    of_lines = [line.claim_entries for line in lines]
    columns = (field.name for field in fields(ClaimEntries))
    claims = ClaimEntries(*(np.concatenate([getattr(e, n) for e in of_lines]) for n in columns))
    amounts = split(reduce(add, (line.entries for line in lines)), claims, unseen, portfolio)
    ceded = reduce(add, (line.ceded for line in lines))
    return replace(amounts, ceded=ceded if ceded.paid.any() else None)
