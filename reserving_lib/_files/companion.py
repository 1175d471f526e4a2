"""A triangle that goes with the paid one: of incurred amounts, or of numbers of claims.

Its own flags and its own words come first. What was said of the paid file only fills the gaps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from reserving_lib._base.types import Array
from reserving_lib._files.dialect import Dialect
from reserving_lib._triangles.triangle import Triangle

CompanionKind = Literal["incurred", "reported", "closed"]
AMOUNTS = ("cumulative", "incremental", "amount")
_ENDS = ("", "loss", "losses", "claims", "amount", "count", "counts", "claimcount", "claimcounts")
_STEMS = {"incurred": ("incurred", "incur"), "reported": ("reported",), "closed": ("closed",)}
_STARTS = ("", "cumulative", "cum", "incremental", "incr")
_FEWEST_CELLS = 3


@dataclass(frozen=True)
class Companion:
    """columns and cumulative: as the user gave them for the paid file."""

    measure: CompanionKind
    paid: Triangle
    columns: Mapping[str, str]
    cumulative: bool | None

    @property
    def presumed_cumulative(self) -> bool | None:
        if self.cumulative is None and {"cumulative", "incremental"} & set(self.columns):
            return "cumulative" in self.columns
        return self.cumulative

    def dialect_for(self, header: Sequence[str], own: Dialect) -> Dialect:
        """With the column that is named for the measure, and the paid file's names that it has."""
        from reserving_lib._files.sheet import key

        present = {key(name): name for name in header}

        def has(name: str) -> bool:
            return key(name) in present or all(key(part) in present for part in name.split(","))

        shared = {role: name for role, name in self.columns.items() if has(name)}
        amounts = [shared.pop(role) for role in AMOUNTS if role in shared]
        stems = _STEMS[self.measure]
        usual = [start + stem + end for start in _STARTS for stem in stems for end in _ENDS]
        amounts = [present[name] for name in usual if name in present] + amounts
        if amounts and own.columns.keys().isdisjoint(AMOUNTS):
            shared["amount"] = amounts[0]
        if {"development", "valuation"} & set(own.columns):
            shared.pop("development", None)
            shared.pop("valuation", None)
        return replace(own, columns=shared | dict(own.columns))

    def seems_cumulative(
        self, values: Array, lines: Sequence[str], origins: Sequence[str]
    ) -> bool | None:
        """By the amounts as written. It is enough to doubt a presumption, and not to decide."""
        if self.measure == "incurred":
            return self._reaches_the_paid(values, lines, origins)
        steps = np.diff(values, axis=2)
        steps = steps[~np.isnan(steps)]
        if np.count_nonzero(steps) < _FEWEST_CELLS:
            return None
        if (steps < 0).sum() > (steps > 0).sum():
            return False
        return True if (steps < 0).mean() < 0.1 else None

    def _reaches_the_paid(
        self, values: Array, lines: Sequence[str], origins: Sequence[str]
    ) -> bool | None:
        """Cumulative incurred amounts are about the paid or more. Later increments are far less."""
        if not set(self.paid.lines) <= set(lines) or set(origins).isdisjoint(self.paid.origins):
            return None
        written = Triangle(values, tuple(lines), tuple(origins), self.paid.calendar)
        incurred = written.select(self.paid.lines).within(self.paid).cumulative[..., 1:]
        paid = self.paid.cumulative[..., 1:]
        compared = (paid > 0) & ~np.isnan(incurred)
        if not compared.any():
            return None
        share = (incurred[compared] >= 0.9 * paid[compared]).mean()
        return True if share > 0.9 else False if share < 0.5 else None
