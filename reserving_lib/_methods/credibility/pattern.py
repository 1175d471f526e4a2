"""A development pattern, the chain ladder's or the user's, and the reserves that it spreads."""

from collections.abc import Mapping

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask, at_age, divide, previous, product_after
from reserving_lib._development.given_pattern import GivenPattern, given_pattern
from reserving_lib._development.inflation import Inflation
from reserving_lib._development.link_ratios import LinkRatios, cells_to_develop
from reserving_lib._development.selection import Selections
from reserving_lib._development.tail import ChosenTails, Tails, TailSteps
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.tail_errors import WithTailErrors
from reserving_lib._results.uncertainty import Uncertainty
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import Triangle, provenance


class Pattern:
    """The share of the ultimate that is expected by each age.

    paid: (lines, ages) the cumulative share β.
    step: its increments γ.
    ratios: the link ratios that it is estimated from, or None if it is given.
    to_date: (lines, origins) the share at each origin's latest age.
    own_noise: (lines, ages) where the method's own noise holds, and not a σ given for the tail.
    `multiplied` is for a method that has no volume, and so needs each origin's own amount.
    """

    def __init__(
        self,
        triangle: Triangle,
        given: GivenPattern,
        selection: Selections,
        tail: Tails,
        inflation: Inflation | None,
        *,
        multiplied: bool = False,
    ) -> None:
        self.ratios: LinkRatios | None = None
        self._tail: TailSteps | None = None
        self._errors_cover_tail = False
        if given is None:
            self.cells, self._tails = cells_to_develop(
                triangle, selection, tail, inflation, multiplied
            )
            self.paid = self._estimate(selection, self._tails)
        elif selection is not None or tail is not None:
            raise ReservingError("pattern leaves no use for a selection or a tail")
        elif provenance(triangle).borrowed:
            raise ReservingError("pattern leaves no use for pattern_from: give one or the other")
        else:
            self.cells, self.paid = given_pattern(triangle, given, inflation)
        self.own_noise: Mask = np.ones_like(self.cells.in_tail)
        if self._tail:
            given_sigma = self._tail.own_noise & ~self.cells.borrowing
            self.own_noise = ~(self.cells.in_tail & given_sigma[:, None])
        self.step: Array = self.paid - previous(self.paid)
        self.to_date: Array = at_age(self.paid[:, None], self.cells.latest_age)

    def _estimate(self, selection: Selections, tails: ChosenTails) -> Array:
        cells = self.cells
        ratios = LinkRatios(cells, selection)
        self.ratios = ratios
        # Where every origin starts from nothing there is no factor, but the share before is 0.
        from_nothing = (ratios.volume == 0) & (ratios.from_zero > 0) & ~ratios.by_hand
        factor = ratios.factor
        self._tail = tails.steps(cells, factor)
        if self._tail:
            factor = factor * self._tail.factor
        started = product_after(1.0 - from_nothing)  # 0 before the last such step, and then 1
        needed = cells.future.any(axis=1) & (started > 0) & ~from_nothing & ~cells.empty[:, None]
        ratios.check_factors(needed)
        cells.notes.add(
            "failed",
            "factor_not_positive",
            "the factor is zero or less, so it gives no pattern",
            ages=factor <= 0,
        )
        # The lecture notes' (4.3).
        return started * product_after(divide(1.0, np.abs(factor), 1.0))

    def require(self, origins: Mask) -> None:
        """Fails the lines in which these origins need a pattern, and no amount gives one."""
        if self.ratios is not None:
            message = (
                "every amount is zero, so there is no pattern to spread the exposure; give one, "
                "or borrow one with pattern_from"
            )
            lacking = self.cells.empty & ~self.cells.borrowing & origins.any(axis=1)
            lacking &= (origins & self.cells.open).any(axis=1) | (self.cells.last_age == 0)
            self.cells.notes.add("failed", "no_pattern", message, lines=lacking)

    def real(self, ultimate: Array) -> Array:
        """A nominal ultimate in today's money."""
        prices = self.cells.prices
        if prices is None:
            return ultimate
        mean_price = (prices * self.step[:, None]).sum(axis=2)
        return divide(ultimate, mean_price)

    def nominal(self, ultimate: Array) -> Array:
        """The inverse of `real`."""
        return divide(ultimate, self.real(np.ones_like(ultimate)))

    def tail_with_errors(self, variance: Array, factor_variance: Array) -> TailSteps | None:
        """The tail's steps with errors from these, for a method that counts them itself."""
        if self._tail is None or self.ratios is None:
            return None
        # The tail has been noted once already.
        notes = self.cells.notes
        repeated = Notes(self.cells.triangle, self.cells.ages)
        self.cells.notes = repeated
        self._tail = self._tails.steps(self.cells, self.ratios.factor, (variance, factor_variance))
        self.cells.notes = notes
        notes.adopt(repeated)
        self._errors_cover_tail = True
        return self._tail

    def with_tail_errors(self, own: Uncertainty, projected: Array) -> Uncertainty:
        """The pattern is taken as known, but a σ or an error that is given for the tail counts."""
        tail = self._tail
        cells = self.cells
        if self._errors_cover_tail:
            return own
        if tail is None or not (tail.variance.any() or tail.factor_variance.any()):
            return own
        if type(own) is Uncertainty:  # the method has no errors to add the tail's to
            self._tails.note_errors_unused(cells)
            return own
        before = (projected * (cells.future & ~cells.in_tail[:, None])).sum(axis=2)
        return WithTailErrors(own, cells, tail, cells.latest + before)

    def fit(
        self,
        method: str,
        level: Array,
        uncertainty: Uncertainty,
        lines: Mapping[str, Array] | None = None,
        origins: Mapping[str, Array] | None = None,
    ) -> Fit:
        """The fit in which each origin's future payments are its `level` times the pattern."""
        projected = level[..., None] * self.step[:, None]
        of_tail = self._tail.parameters if self._tail else {}
        return Fit(
            method,
            self.cells,
            projected,
            self.with_tail_errors(uncertainty, projected),
            Development(self.paid, divide(self.paid, previous(self.paid), np.nan)),
            Parameters(lines={**of_tail, **(lines or {})}, origins=origins or {}),
            expected_to_date=level * self.to_date,
        )
