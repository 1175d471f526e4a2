"""The result of any method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Count, Range, Whole, checked
from reserving_lib._base.types import Array
from reserving_lib._display.notebook import result_html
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


@with_shared_help
class Result:
    """What every method gives: the expected future payments and their errors, as Arrow tables.

    Start with `total`, `by_line` or `by_origin`; `table` gives all others. A figure that the
    method or the data does not define is null, and the column `note` gives the reason. The table
    `notes` lists every fallback that the fit took. Tables are built when first asked for.

    Parameters
    ----------
    fit : object
        Private. A result is made by a method or by `book`, and not by hand.

    Examples
    --------
    %(example_paid)s
    >>> result = rl.chain_ladder(paid)
    >>> result
    <Result of chain_ladder: reserve 1,180, se 54, cdr_se 50>
    >>> [round(reserve) for reserve in result.by_origin()["reserve"].to_pylist()]
    [0, 55, 226, 899]
    """

    __slots__ = ("_built", "_fit")
    # The tables that every method has.
    TABLES: ClassVar[tuple[str, ...]] = tuple(TABLES)

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._built: dict[str, pa.Table] = {}

    @property
    def method(self) -> str:
        """The name of the method. Of several that are booked together, it is the main one."""
        return self._fit.method

    @property
    def triangle(self) -> Triangle:
        """The triangle whose future payments are reserved for."""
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

    @with_shared_help
    def payments_within(self, months: int) -> Array:
        """The payments that are expected in the next months.

        Within a development period they follow the triangle's `monthly_pattern`. Without one, they
        decay at the rate from that period to the next.

        Parameters
        ----------
        months : int
            The number of months after the valuation date, at least 1.

        Returns
        -------
        numpy.ndarray
            Of shape (lines, origins).

        Examples
        --------
        %(example_paid)s
        >>> rl.chain_ladder(paid).payments_within(12).round().tolist()
        [[0.0, 55.0, 167.0, 650.0]]
        """
        return payments_within(self._fit, checked(months, Count, "months"))

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `table` takes."""
        return tuple(TABLES | dict(self._fit.tables))

    @with_shared_help
    def table(self, name: str = "reserves") -> pa.Table:
        """One of the result's tables.

        Parameters
        ----------
        name : str, default "reserves"
            One of `tables`. Every method has these:

            - "reserves": the latest amount, the ultimate, the reserve, its standard error `se`,
              and the standard error `cdr_se` of next year's claims development result (CDR).
            - "cashflows": the expected payments by future period.
            - "cdr_runoff": each future year's opening reserve, and the error of its CDR.
            - "factors", "parameters": the development pattern, and the method's other estimates.
            - "residuals", "diagnostics": the link ratios, and tests of the chain ladder on them.
            - "correlations", "diversification": how the lines' errors combine.
            - "quantiles": see `quantiles`.
            - "loss_ratios": ultimates over premiums; empty without volumes.
            - "plausibility": a score for each line and test, above 1 where the line fails it.
            - "triangles": the observed amounts.
            - "notes": what the fit left out, assumed or could not do.

        Returns
        -------
        pyarrow.Table
            In a row that is a total, `line`, `origin` or both are null.

        Examples
        --------
        %(example_paid)s
        >>> factors = rl.chain_ladder(paid).table("factors")
        >>> factors.select(["age", "factor"]).to_pylist()[0]
        {'age': 12, 'factor': 1.5}
        """
        if name not in self._built:
            if name not in self.tables:
                raise unknown(f"{self.method} table", name, self.tables)
            if name != "reserves":
                self.table("reserves")  # finds the errors that overflow, which all tables omit
            own = self._fit.tables.get(name)
            with np.errstate(over="ignore", invalid="ignore"):
                self._built[name] = own() if own else TABLES[name](self._fit)
        return self._built[name]

    @with_shared_help
    def by_origin(self, *, across_lines: bool = False) -> pa.Table:
        """The rows of the table `reserves` for single origins.

        Parameters
        ----------
        across_lines : bool, default False
            Whether each origin is summed over the lines. By default each line has its own rows.

        Returns
        -------
        pyarrow.Table

        Examples
        --------
        %(example_paid)s
        >>> newest = rl.chain_ladder(paid).by_origin().to_pylist()[-1]
        >>> newest["origin"], newest["latest"], round(newest["ultimate"])
        ('2024', 1300.0, 2199)
        """
        # The table's rows are in the order of `Rows`.
        rows = self.table()
        origin_rows = int(self._fit.cells.present.sum())
        if not across_lines:
            return rows.slice(0, origin_rows)
        start = origin_rows + len(self.triangle.lines)
        return rows.slice(start, rows.num_rows - start - 1)

    @with_shared_help
    def by_line(self) -> pa.Table:
        """The rows of the table `reserves` for each line's total.

        Returns
        -------
        pyarrow.Table

        Examples
        --------
        %(example_paid)s
        >>> (motor,) = rl.chain_ladder(paid).by_line().to_pylist()
        >>> motor["line"], round(motor["reserve"])
        ('motor', 1180)
        """
        origin_rows = int(self._fit.cells.present.sum())
        return self.table().slice(origin_rows, len(self.triangle.lines))

    @with_shared_help
    def total(self) -> pa.Table:
        """The one row of the table `reserves` for the total of all lines and origins.

        Returns
        -------
        pyarrow.Table

        Examples
        --------
        %(example_paid)s
        >>> (total,) = rl.chain_ladder(paid).total().to_pylist()
        >>> round(total["reserve"]), round(total["se"])
        (1180, 54)
        """
        return self.table().slice(self.table().num_rows - 1)

    @with_shared_help
    def covariance(self, *, cdr: bool = False) -> Array | None:
        """The covariances between the errors of all lines and origins.

        Parameters
        ----------
        cdr : bool, default False
            Whether to give those of next year's claims development results. By default they are
            those of the ultimates.

        Returns
        -------
        numpy.ndarray or None
            Of shape (groups, lines, origins, lines, origins). Independent lines have a group each,
            and a joint model has one group. It is NaN for a line that has no errors, and None if
            the method defines no such error.

        Examples
        --------
        The sum of all covariances is the square of the total's standard error:

        %(example_paid)s
        >>> covariance = rl.chain_ladder(paid).covariance()
        >>> covariance.shape, round(covariance.sum() ** 0.5)
        ((1, 1, 4, 1, 4), 54)
        """
        self.table()
        uncertainty = self._fit.uncertainty
        notes = self._fit.cells.notes
        blocks = uncertainty.cdr if cdr else uncertainty.total
        if blocks is None:
            return None
        lacking = (notes.failed | notes.no_errors).reshape(blocks.shape[:2])
        pairs = lacking[:, :, None, None, None] | lacking[:, None, None, :, None]
        return np.where(pairs, np.nan, blocks)

    @with_shared_help
    def quantiles(
        self,
        probabilities: Sequence[float] = LEVELS,
        *,
        draws: int = DRAWS,
        seed: int = 0,
    ) -> pa.Table:
        """Quantiles of the future payments, by line and in total.

        Parameters
        ----------
        probabilities : sequence of float, default (0.5, 0.75, 0.9, 0.95, 0.99, 0.995)
            Each above 0 and below 1.
        draws : int, default 100000
            The number of draws, if the method simulates. Other methods take their quantiles from a
            distribution with the reserve as its mean and the same standard error.
        seed : int, default 0
            The seed of those draws.

        Returns
        -------
        pyarrow.Table
            The view "ultimate" is of all future payments, and "cdr" of next year's payments plus
            its closing reserve. `value_at_risk` is the quantile less the reserve, and
            `tail_value_at_risk` is the mean beyond the quantile less the reserve.

        Examples
        --------
        %(example_paid)s
        >>> row = rl.chain_ladder(paid).quantiles([0.995]).to_pylist()[0]
        >>> row["view"], round(row["quantile"]), row["distribution"]
        ('ultimate', 1325, 'lognormal')
        """
        self.table()
        hint = Sequence[Annotated[float, Range(0, 1 - 1e-9, above=True)]]
        if not (levels := checked(probabilities, hint, "probabilities")):
            raise ReservingError("probabilities is empty")
        return quantiles.quantiles(
            self._fit, levels, checked(draws, Count, "draws"), checked(seed, Whole, "seed")
        )

    @with_shared_help
    def simulate(self, *, draws: int = DRAWS, seed: int = 0) -> Simulation:
        """Joint draws of each line's future payments and of its claims development result.

        Parameters
        ----------
        draws : int, default 100000
            The number of draws. Draws × lines may be at most 50 million.
        seed : int, default 0
            The same seed gives the same draws.

        Returns
        -------
        Simulation

        Raises
        ------
        ReservingError
            If the method does not simulate. The log-normal models and the bootstrap do.

        Examples
        --------
        %(example_paid)s
        >>> rl.lognormal(paid).simulate(draws=1000, seed=1).outstanding.shape
        (1000, 1)
        """
        self.table()
        found = quantiles.simulate(
            self._fit, checked(draws, Count, "draws"), checked(seed, Whole, "seed")
        )
        if found is None:
            raise ReservingError(f"{self.method} gives no distribution to simulate from")
        return found

    @with_shared_help
    def plot(self, table: str = "reserves") -> Figure:
        """Draws one of the tables. It needs Matplotlib, which the extra `plot` installs.

        Parameters
        ----------
        table : {"reserves", "cashflows", "residuals", "triangles", "sensitivity"}, optional
            The table to draw, by default "reserves". It must be one of `tables`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        %(example_paid)s
        >>> rl.chain_ladder(paid).plot("cashflows").axes[0].get_title()
        'Expected payments, ± one standard error'
        """
        from reserving_lib._results.plots import PLOTS

        if table == "triangles":
            return self.triangle.plot()
        if table not in PLOTS:
            raise unknown("table to plot", table, [*PLOTS, "triangles"])
        return PLOTS[table](self.table(table))

    def _repr_html_(self) -> str:
        return result_html(self.method, self.table().to_pylist(), len(self.triangle.lines))

    def __repr__(self) -> str:
        total = self.total().to_pylist()[0]
        figures = ", ".join(
            f"{name} {'null' if total[name] is None else format(total[name], ',.0f')}"
            for name in ("reserve", "se", "cdr_se")
        )
        return f"<Result of {self.method}: {figures}>"


def factors_alone(result: Result) -> pa.Table:
    """The columns of `factors` that need no errors, which take most of a fit's time."""
    with np.errstate(over="ignore", invalid="ignore"):
        rows = TABLES["factors"](fit_of(result))
    return rows.select(["line", "age", "factor", "to_ultimate"])


def fit_of(result: Result) -> Fit:
    """What the result is computed from. A function, so that users do not find it on a result."""
    return result._fit  # noqa: SLF001
