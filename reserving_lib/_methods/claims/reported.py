"""The numbers of reported claims, developed by the chain ladder."""

import numpy as np

from reserving_lib._base.types import Array, at_age, previous, product_after
from reserving_lib._development.cells import Cells
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._methods.claims.ratio import Ratio
from reserving_lib._methods.claims.shocks import Noise, known_after
from reserving_lib._methods.claims.traced import Traced, continued, recurrence
from reserving_lib._triangles.triangle import Triangle


def counted(cells: Cells, numbers: Triangle, kind: str, *, stand_in: bool = False) -> Cells:
    """The numbers as cells of the amounts' shape. Fails the lines whose numbers cannot serve."""
    has_amount = ~np.isnan(at_age(cells.triangle.cumulative, cells.latest_age))
    cells.notes.add(
        "failed",
        "no_counts",
        f"the latest number of {kind} claims is unknown",
        origins=has_amount & np.isnan(at_age(numbers.cumulative, cells.latest_age)),
    )
    message = f"the number of {kind} claims is negative"
    cells.notes.add("failed", "negative_count", message, cells=numbers.cumulative < 0)
    return Cells(numbers, None, cells.final_age - cells.last_age, stand_in)


def as_observed(cells: Cells, observed: Array, growth: Array, added: Traced) -> Traced:
    """A recurrence that passes through the observed values, and also depends on past shocks."""
    residual = observed - growth * previous(observed) - added.value
    return recurrence(growth, added + residual * ~cells.future)


class ReportedClaims:
    """Given N reported claims, the next number has mean f × N and variance σ² × N.

    own: the observed numbers, with stand-ins at the ages that are too young for a factor.
    numbers: those of every cell, as they depend on the shocks.
    outlook: the ultimate number that the true factors would give from each cell.
    """

    def __init__(
        self, cells: Cells, reported: Triangle, selection: Selections, sigma_tail: SigmaTail
    ) -> None:
        self._cells = cells
        own = counted(cells, reported, "reported", stand_in=True)
        self.own = own
        self.factor = Ratio(
            cells,
            selection,
            "factor of the reported claims",
            outcome=own.values,
            base=previous(own.values),
            seen=own.stepped & (np.arange(cells.shape[2]) > 0),
            otherwise=1.0,
        )
        # No claim is reported past the last age.
        self._developing = ~cells.in_tail[:, None]
        shocks = self.factor.shock * self._developing
        self.numbers = as_observed(cells, own.values, self.factor.value, shocks)
        self.outlook = self.numbers * product_after(self.factor.value)
        self._base = previous(self.numbers.value)
        needed = cells.future & (self._base != 0) & self._developing
        self.factor.check(needed & self.factor.moves_from_nothing())
        self.factor.check(needed, "it is taken as 1")
        self.noise: Noise = self.factor.noise(self._base, sigma_tail, needed)
        self._note()

    def _note(self) -> None:
        cells = self._cells
        cells.notes.add(
            "warning",
            "too_young",
            "the older origins had few claims or none at this age, so it has no sound factor; the "
            "origin gets the number that they went on to report, scaled by the trend in volume",
            origins=cells.open & at_age(self.own.early[:, None], cells.latest_age),
        )
        cells.notes.add(
            "warning",
            "no_claims",
            "no claim is reported, so this method expects none",
            origins=cells.open & (self.own.latest == 0) & ~cells.empty[:, None],
        )

    def factor_after(self, periods: int) -> Traced:
        return self.factor.estimate(periods, self._base)

    def _at_final_age(self, numbers: Traced) -> Traced:
        is_final = np.arange(self._cells.shape[2]) == self._cells.final_age[:, None, None]
        return (numbers * is_final).total(axis=2)

    def ultimate(self) -> Traced:
        """(lines, origins, 1): the number that will have been reported in the end."""
        return self._at_final_age(self.numbers)

    def ultimate_after(self, periods: int) -> Traced:
        """Its estimate so many periods on."""
        known = known_after(self._cells, periods)
        growth = self.factor_after(periods)
        return self._at_final_age(continued(self.numbers, known, growth))

    def published(self) -> Array:
        """(lines, origins): the ultimate numbers, of the accidents up to the valuation date."""
        earned = self._cells.earned
        return self.ultimate().value[..., 0] * (1.0 if earned is None else earned[..., -1])
