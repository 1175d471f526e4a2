"""A portfolio's best estimate under some terms, and its totals by line."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array
from reserving_lib._measures.discounting import Discounting
from reserving_lib._portfolio.fitting import Fitted, reserves
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._portfolio.liabilities.tables import discounted
from reserving_lib._portfolio.liabilities.whole import liability_items
from reserving_lib._portfolio.reinsurance.programme import Net
from reserving_lib._portfolio.reinsurance.tables import net_tables
from reserving_lib._terms.terms import Terms


@dataclass(frozen=True, eq=False)
class Estimate:
    """The parts of the liability, and what they were made of."""

    terms: Terms
    fitted: Fitted
    discounting: Discounting | None
    net: Net | None
    items: Sequence[Item]

    @classmethod
    def of(cls, terms: Terms, fitted: Fitted, discounting: Discounting | None) -> Estimate:
        if reserves(fitted.booked) is None:
            failed = (row for row in fitted.booked.by_line().to_pylist() if row["reserve"] is None)
            raise ReservingError(f"the method gives no reserve: {next(failed)['note']}")
        tables, _, net = net_tables(fitted, None, with_figures=False)
        items, _ = liability_items(fitted, terms, net, tables)
        return cls(terms, fitted, discounting, net, items)

    @property
    def best_estimate(self) -> list[Item]:
        return [item for item in self.items if item.is_best_estimate]

    @property
    def untimed(self) -> list[Item]:
        return [item for item in self.best_estimate if item.gross_payments is None]

    @cached_property
    def totals(self) -> Array:
        """By (line, figure): gross and net, and then both discounted. NaN where unknown."""
        return self._summed(self.best_estimate)

    @cached_property
    def timed_totals(self) -> Array:
        """The same without the amounts that have no timing."""
        return self._summed([each for each in self.best_estimate if each not in self.untimed])

    @cached_property
    def untimed_amounts(self) -> Array:
        """By line, those amounts gross and net."""
        return self._summed(self.untimed)[:, :2]

    def _summed(self, items: Sequence[Item]) -> Array:
        position = {line: place for place, line in enumerate(self.terms.portfolio.lines)}
        totals = np.zeros((len(position), 4))
        for item in items:
            gross, ceded = discounted(item, self.fitted, self.discounting)
            figures = np.stack([item.gross, item.gross - item.ceded, gross, gross - ceded], axis=1)
            np.add.at(totals, [position[line] for line in item.lines], figures)
        if self.discounting is None:
            totals[:, 2:] = np.nan
        return totals

    def with_items(self, items: Sequence[Item], net: Net | None = None) -> Estimate:
        return replace(self, items=items, net=net or self.net)
