"""One part of the liability, such as the claims estimate or the handling costs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from reserving_lib._base.types import Array

# An `item` is outside the triangles, and has a name of its own. The others are named as their kind.
Kind = Literal[
    "claims", "handling_costs", "item", "uncollected_recoveries", "reinsurer_default", "margin"
]


@dataclass(frozen=True, kw_only=True, eq=False)
class Item:
    """Amounts by row, in the portfolio's currency. NaN is an amount that is not known.

    lines, origins: each row's place. An amount of the whole line has no origin.
    gross, ceded: undiscounted. The net amount is their difference.
    gross_payments, ceded_payments: the same by (row, development period ahead), each paid in the
        middle of its period. They may differ in length. None if the amounts have no timing.
    years: by period, in how many years they are paid, if that is known more exactly.
    currency: the one that an `item` is paid in, if it is not the portfolio's.
    se, cdr_se: the errors of the gross amounts, over the whole run-off and over one year.
    reinsurers: their shares of what is ceded, unless treaties name them.
    made_of: amounts that sum to it by place, where each is discounted in a way of its own.
    notes: each row's warnings, and the reason for any NaN.
    """

    name: str
    kind: Kind
    lines: Sequence[str]
    origins: Sequence[str | None]
    gross: Array
    ceded: Array
    gross_payments: Array | None = None
    ceded_payments: Array | None = None
    years: Array | None = None
    currency: str | None = None
    se: Array | None = None
    cdr_se: Array | None = None
    reinsurers: Mapping[str, float] | None = None
    made_of: Sequence[Item] = ()
    notes: Sequence[str | None] | None = None

    @classmethod
    def of_payments(cls, gross: Array, ceded: Array, **others: Any) -> Item:
        """The item whose amounts are the sums of these payments by (row, period)."""
        return cls(
            gross=gross.sum(axis=1),
            ceded=ceded.sum(axis=1),
            gross_payments=gross,
            ceded_payments=ceded,
            **others,
        )

    def years_ahead(self, periods: int, period_months: int) -> Array:
        """When the payments of each period are made."""
        return (np.arange(periods) + 0.5) * period_months / 12 if self.years is None else self.years

    @property
    def is_best_estimate(self) -> bool:
        """What is not has no cash flows, and its discounted amount is the amount itself."""
        return self.kind != "margin"
