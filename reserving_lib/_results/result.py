"""The result of any method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import Count, Range, Whole, checked
from reserving_lib._base.types import Array
from reserving_lib._results import dependence, diagnostics, parameters, quantiles, reserves
from reserving_lib._results.fit import Fit
from reserving_lib._results.loss_ratios import loss_ratios
from reserving_lib._results.months import payments_within
from reserving_lib._results.plausibility import plausibility
from reserving_lib._results.quantiles import DRAWS, LEVELS, Simulation
from reserving_lib._triangles.triangle import Triangle

if TYPE_CHECKING:
    import pyarrow as pa
    from matplotlib.figure import Figure

TABLES: dict[str, Callable[[Fit], pa.Table]] = {
    "reserves": reserves.reserves,
    "cashflows": reserves.cashflows,
    "cdr_runoff": reserves.cdr_runoff,
    "factors": lambda fit: parameters.factors(fit.model or fit),
    "parameters": lambda fit: parameters.parameters(fit.model or fit),
    "residuals": lambda fit: diagnostics.residuals(fit.model or fit),
    "diagnostics": lambda fit: diagnostics.diagnostics(fit.model or fit),
    "correlations": dependence.correlations,
    "diversification": dependence.diversification,
    "quantiles": quantiles.quantiles,
    "loss_ratios": loss_ratios,
    "plausibility": plausibility,
    "triangles": lambda fit: fit.cells.triangle.to_arrow(),
    "notes": lambda fit: fit.cells.notes.table(),
}


class Result:
    """Expected future payments by cell and the covariances of their errors, as Arrow tables.

    What the method or the data does not define is null, and `note` gives the reason. The table
    `notes` lists every fallback that the fit took. Tables are built when first asked for.
    """

    __slots__ = ("_built", "_fit")
    # The tables that every method has.
    TABLES: ClassVar[tuple[str, ...]] = tuple(TABLES)

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._built: dict[str, pa.Table] = {}

    @property
    def method(self) -> str:
        return self._fit.method

    @property
    def triangle(self) -> Triangle:
        return self._fit.cells.triangle

    @property
    def incurred(self) -> Triangle | None:
        """The incurred triangle, if one splits the reserve into case reserves and IBNR."""
        return self._fit.incurred

    @property
    def payments(self) -> Array:
        """Expected future payments by (line, origin, age): 0 in the past, NaN in a failed line."""
        return self._fit.payments

    @property
    def payments_by_period(self) -> Array:
        """The same payments by (line, origin, development periods from the valuation date)."""
        return self._fit.cells.by_period(self._fit.payments)

    def payments_within(self, months: int) -> Array:
        """By (line, origin): the payments that are expected in the next so many months.

        Within a development period they follow the triangle's `monthly_pattern`, if it has one.
        """
        return payments_within(self._fit, checked(months, Count, "months"))

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `table` takes."""
        return tuple(TABLES | dict(self._fit.tables))

    def table(self, name: str = "reserves") -> pa.Table:
        """One of `tables`. In a total, `line`, `origin` or both are null."""
        if name not in self._built:
            if name not in self.tables:
                raise unknown(f"{self.method} table", name, self.tables)
            if name != "reserves":
                self.table("reserves")  # finds the errors that overflow, which all tables omit
            own = self._fit.tables.get(name)
            with np.errstate(over="ignore", invalid="ignore"):
                self._built[name] = own() if own else TABLES[name](self._fit)
        return self._built[name]

    def by_origin(self, *, across_lines: bool = False) -> pa.Table:
        """One row for each line and origin, or with `across_lines` for each origin."""
        rows, cells = self.table(), int(self._fit.cells.present.sum())
        if not across_lines:
            return rows.slice(0, cells)
        start = cells + len(self.triangle.lines)
        return rows.slice(start, rows.num_rows - start - 1)

    def by_line(self) -> pa.Table:
        return self.table().slice(int(self._fit.cells.present.sum()), len(self.triangle.lines))

    def total(self) -> pa.Table:
        return self.table().slice(self.table().num_rows - 1)

    def covariance(self, *, cdr: bool = False) -> Array | None:
        """The covariances of the ultimates' errors, or with `cdr` of the one-year CDRs.

        The shape is (groups, lines, origins, lines, origins). Independent lines have a group
        each, and a joint model has one group. None if the method defines no such error; NaN
        for a line that has none.
        """
        self.table()
        uncertainty, notes = self._fit.uncertainty, self._fit.cells.notes
        blocks = uncertainty.cdr if cdr else uncertainty.total
        if blocks is None:
            return None
        lacking = (notes.failed | notes.no_errors).reshape(blocks.shape[:2])
        pairs = lacking[:, :, None, None, None] | lacking[:, None, None, :, None]
        return np.where(pairs, np.nan, blocks)

    def quantiles(
        self,
        probabilities: Sequence[float] = LEVELS,
        *,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pa.Table:
        """The table `quantiles`, at these probabilities and from this simulation."""
        self.table()
        hint = Sequence[Annotated[float, Range(0, 1 - 1e-9, above=True)]]
        if not (levels := checked(probabilities, hint, "probabilities")):
            raise ReservingError("probabilities is empty")
        return quantiles.quantiles(
            self._fit, levels, checked(draws, Count, "draws"), checked(seed, Whole, "seed")
        )

    def simulate(self, *, draws: int = DRAWS, seed: int = 0) -> Simulation:
        """Joint draws of each line's outstanding loss and one-year CDR."""
        self.table()
        found = quantiles.simulate(
            self._fit, checked(draws, Count, "draws"), checked(seed, Whole, "seed")
        )
        if found is None:
            raise ReservingError(f"{self.method} gives no distribution to simulate from")
        return found

    def plot(self, table: str = "reserves") -> Figure:
        """A Matplotlib figure of reserves, cashflows, residuals, triangles or sensitivity."""
        from reserving_lib._display.plots import of_result

        return of_result(self, table)

    def _repr_html_(self) -> str:
        from reserving_lib._display.notebook import result_html

        return result_html(self.method, self.table().to_pylist(), len(self.triangle.lines))

    def __repr__(self) -> str:
        total = self.total().to_pylist()[0]
        figures = ", ".join(
            f"{name} {'null' if total[name] is None else format(total[name], ',.0f')}"
            for name in ("reserve", "se", "cdr_se")
        )
        return f"<Result of {self.method}: {figures}>"
