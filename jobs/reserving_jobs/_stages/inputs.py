"""What one portfolio's methods are applied to, on one date."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reserving_jobs._config import Choice, Portfolio
from reserving_jobs._periods import Grid
from reserving_jobs._run import Run
from reserving_jobs._stages.exposure import ExposureRows
from reserving_jobs._stages.triangles import first_start, read_cells, to_triangle
from reserving_lib import METHODS, Exposure, Result, Triangle


@dataclass(frozen=True)
class Inputs:
    run: Run
    grid: Grid
    exposure_rows: ExposureRows

    @property
    def portfolio(self) -> Portfolio:
        return self.grid.portfolio

    @cached_property
    def _cells(self) -> dict[str, dict]:
        kinds = ["triangles", *(["counts"] if self.portfolio.counts_claims else [])]
        return {kind: read_cells(self.run, self.portfolio.lines, kind) for kind in kinds}

    @cached_property
    def starts(self) -> range:
        """The first month of each origin."""
        return self.grid.starts(first_start(self.grid, self._cells["triangles"]))

    @cached_property
    def paid(self) -> Triangle:
        return to_triangle(self.grid, self._cells["triangles"], self.starts)

    @cached_property
    def counts(self) -> Triangle:
        return to_triangle(self.grid, self._cells["counts"], self.starts)

    @cached_property
    def exposure(self) -> Exposure:
        return self.exposure_rows.exposure(self.grid, self.starts)

    def apply(self, choice: Choice) -> Result:
        options = dict(choice.options)
        if choice.takes_exposure:
            options["exposure"] = self.exposure
        return METHODS[choice.method].function(self.fitted(self.paid), **options)

    def fitted(self, triangle: Triangle) -> Triangle:
        """The triangle that a method sees.

        A book that starts in the middle of an origin has only that origin's late accidents, whose
        link ratios are too high. They are kept only at the ages that no other origin has reached.
        """
        skip = self.portfolio.skip_first_origin
        if not (self.portfolio.rolling_origins if skip is None else skip):
            return triangle
        values = triangle.cumulative.copy()
        kept = self.grid.origin_months // self.grid.development_months + 1
        for line in values:
            known = (~np.isnan(line)).sum(axis=1)
            first = np.argmax(known > 0)
            line[first, : max(known[first] - kept, 0)] = np.nan
        remark = "the first origin may be incomplete, so only its last step is used"
        return replace(triangle, cumulative=values, _remarks=(("info", remark),))
