"""A fit with other payments in place of a model's own, and with that model's errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._results.fit import Development, Fit
from reserving_lib._results.uncertainty import Blocks, Levels, Part, Split, Uncertainty
from reserving_lib._triangles.triangle import Triangle


class _Carried(Uncertainty):
    """A model's errors. `timed` says whether those of its cash flows still apply."""

    def __init__(self, source: Uncertainty, horizon: int, reason: str | None, timed: bool) -> None:
        super().__init__("; ".join(filter(None, (source.reason, reason))) or None)
        self._source = source
        self._horizon = horizon
        self._timed = timed
        self.simulates = source.simulates
        self.heavy_tailed = source.heavy_tailed

    def ultimate(self) -> Split | None:
        return self._source.split

    def variances(self, part: Part) -> Levels | None:
        return self._source.variances(part)

    def cdr_years(self) -> Iterator[Blocks] | None:
        return self._source.cdr_years()

    def cashflow_variances(self) -> Array | None:
        found = self._source.cashflow_variances() if self._timed else None
        return None if found is None else widened(found, self._horizon)

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        return self._source.simulate(draws, seed)


def widened(values: Array, size: int) -> Array:
    """With zeros added to the last axis."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])])


def cells_for(
    triangle: Triangle, fits: Sequence[Fit], owed: Mask, tail_periods: Index | int = 0
) -> Cells:
    """Cells that hold every fit's future, and a next period for each origin that is `owed`."""
    plain = Cells(triangle)
    final = plain.last_age + np.maximum((owed & ~plain.open).any(axis=1), tail_periods)
    for fit in fits:
        final = np.maximum(final, fit.cells.final_age)
    cells = Cells(triangle, None, final - plain.last_age)
    cells.notes.items.clear()
    cells.notes.adopt(fits[0].cells.notes)
    return cells


def shares(cells: Cells, profile: Array) -> Array:
    """Spreads an origin's amount as the profile's positive part, or else in the next period."""
    positive = np.nan_to_num(profile).clip(0) * cells.future
    total = positive.sum(axis=2, keepdims=True)
    next_period = cells.future & (cells.periods == 1)
    return np.where(total > 0, divide(positive, total), next_period)


def with_payments(model: Fit, cells: Cells, payments: Array, reason: str | None = None) -> Fit:
    """The model's fit, with these payments in place of its own.

    reason: is added to the note on the model's errors.
    """
    development = None
    if model.development is not None:
        # The pattern stays at 1 in the columns that are added.
        development = Development(1 - widened(1 - model.development.pattern, cells.shape[2]))
    same_triangle = model.cells.triangle is cells.triangle
    return Fit(
        model.method,
        cells,
        np.nan_to_num(payments),
        _Carried(model.uncertainty, cells.horizon, reason, timed=same_triangle),
        development,
        correlations=model.correlations,
        without_dependence=model.without_dependence,
        tables=model.tables,
        model=model.model or model,
        incurred=model.incurred,
        as_reserved=True,
        cut_off=model.cut_off,
        prior=model.prior,
    )
