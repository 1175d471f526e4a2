"""One date's cells of a portfolio, as arrays."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.cells import months_of
from reserving_jobs._aggregation.currencies import Conversion
from reserving_jobs._config.periods import Grid
from reserving_lib import Triangle
from reserving_lib._internal import month_number


class CellArrays:
    """Gives the columns of the cells as arrays of (lines, origins, ages).

    They are NaN in the future, and before each line's `first` month.
    """

    def __init__(
        self, grid: Grid, starts: range, cells: pa.Table, first: np.ndarray, conversion: Conversion
    ) -> None:
        step = grid.development_months
        start = np.array(starts)
        self.last_age = (month_number(grid.valuation_date) - start) // step
        Triangle.check_size(len(first), len(starts), int(self.last_age[0]) + 1)
        past = np.arange(self.last_age[0] + 1) <= self.last_age[:, None]
        has_begun = start >= first[:, None]
        self._blank = np.where(past & has_begun[..., None], 0.0, np.nan)
        line = cells["line"].to_numpy()
        origin_start = months_of(cells["origin_start"])
        self._cells = cells
        self._kept = origin_start >= first[line]
        origin = (origin_start - starts[0]) // grid.origin_months
        age = (cells["age"].to_numpy() - 1) // step
        places = line[self._kept], origin[self._kept], age[self._kept]
        self._places = np.ravel_multi_index(places, self._blank.shape)
        self._conversion = conversion
        self._factors = conversion.of(cells["currency"])

    def of(self, column: str) -> np.ndarray:
        return self._summed(self._cells[column].to_numpy())

    def cents(self, name: str) -> np.ndarray:
        """An amount in cents of the portfolio's currency."""
        return self._summed(self._unconverted(name) * self._factors)

    def latest_by_currency(self) -> dict[str, np.ndarray]:
        """The latest paid amounts by (line, origin), in each currency before it is converted.

        There are none if nothing is converted.
        """
        if not self._conversion.factors:
            return {}
        currencies = self._cells["currency"].fill_null(self._conversion.currency)
        latest = {}
        for currency in sorted(currencies.unique().to_pylist()):
            is_in = pc.equal(currencies, currency).to_numpy()
            cents = self._summed(self._unconverted("cumulative") * is_in)
            latest[currency] = cents[:, np.arange(len(self.last_age)), self.last_age] / 100
        return latest

    def _unconverted(self, name: str) -> np.ndarray:
        """In cents, with any thousandths."""
        cents = self._cells[f"{name}_cents"].to_numpy()
        if f"{name}_mills" not in self._cells.schema.names:
            return cents
        return cents + self._cells[f"{name}_mills"].to_numpy() / 10

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """Adds up the rows of each cell, of which there is one for each currency."""
        sums = np.bincount(self._places, values[self._kept], self._blank.size)
        return self._blank + sums.reshape(self._blank.shape)
