"""The tables of correlations and of diversification."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from reserving_lib._base.arrow import TOTAL, Table, from_rows, labels, stack, table, whole
from reserving_lib._base.types import Array, divide
from reserving_lib._results.fit import Fit
from reserving_lib._results.uncertainty import Blocks, Levels, line_covariances, root

_COLUMNS = dict.fromkeys(("kind", "line", "other_line"), "string") | {
    "age": "int64",
    "correlation": "float64",
}


def _views(fit: Fit) -> dict[str, Blocks]:
    views = {"ultimate": fit.uncertainty.total, "cdr": fit.uncertainty.cdr}
    return {view: blocks for view, blocks in views.items() if blocks is not None}


@dataclass(frozen=True)
class Spread:
    """The standard errors of a portfolio, of its lines and of its origins over all lines."""

    portfolio: float
    lines: Array
    origins: Array

    @classmethod
    def of(cls, fit: Fit) -> dict[str, Spread]:
        """For each view that the method defines; NaN if any line lacks errors."""
        notes = fit.cells.notes
        found = {}
        lacking = np.nan if (notes.failed | notes.no_errors).any() else 0.0
        for view, blocks in _views(fit).items():
            levels = Levels.variances(blocks)
            found[view] = cls(
                portfolio=float(root(levels.portfolio)[0] + lacking),
                lines=root(levels.line) + lacking,
                origins=root(levels.portfolio_origin) + lacking,
            )
        return found

    def origin_correlation(self, base: Spread) -> float:
        """Merz, Wüthrich and Hashorva's (6.2), or (6.5) with the errors of another model."""
        return _average_correlation(self.portfolio, self.origins, base.origins)

    def top_level(self, correlation: float) -> float:
        """The portfolio's error from the lines' errors and one correlation between them."""
        squares = (self.lines**2).sum()
        return float(root(squares + correlation * (self.lines.sum() ** 2 - squares)))


def _average_correlation(total: float, parts: Array, base: Array) -> float:
    """The sum of the parts' covariances, over what it would be if `base` were fully correlated.

    Merz, Wüthrich and Hashorva (2013), (6.2).
    """
    pairs = (base * (base.sum() - base)).sum()
    return float(divide(total**2 - (parts**2).sum(), pairs, np.nan))


def correlations(fit: Fit) -> Table:
    """The model's own correlations, and those that its errors imply."""
    kinds = dict(fit.correlations)
    for view, blocks in _views(fit).items():
        covariance = line_covariances(blocks)
        errors = root(np.einsum("gll->gl", covariance))
        kinds[view] = divide(covariance, errors[:, :, None] * errors[:, None], np.nan)
    averages = [
        {"kind": f"{view}_between_origins", "correlation": spread.origin_correlation(spread)}
        for view, spread in Spread.of(fit).items()
    ]
    known = [row for row in averages if np.isfinite(row["correlation"])]  # type: ignore[call-overload]
    return stack([*(_pairs(fit, *item) for item in kinds.items()), from_rows(known, **_COLUMNS)])


def _pairs(fit: Fit, kind: str, values: Array) -> Table:
    """Each pair of lines once; a line is paired with itself only across a calendar period."""
    notes = fit.cells.notes
    triangle = fit.cells.triangle
    group_size = values.shape[1]
    by_age = values if values.ndim == 4 else values[..., None]
    has_errors = ~(notes.failed | notes.no_errors).reshape(-1, group_size)
    pairs = np.triu(np.ones((group_size, group_size), dtype=bool), 0 if kind == "calendar" else 1)
    pairs = pairs & has_errors[:, :, None] & has_errors[:, None]
    where = np.nonzero(pairs[..., None] & np.isfinite(by_age))
    group, line, other, age = where
    return table(
        kind=labels([kind], np.zeros(len(line))),
        line=labels(triangle.lines, group * group_size + line),
        other_line=labels(triangle.lines, group * group_size + other),
        age=whole(np.array(fit.cells.ages)[age] if values.ndim == 4 else np.full(len(age), TOTAL)),
        correlation=by_age[where],
    )


def diversification(fit: Fit) -> Table:
    """The portfolio's error beside the sum of its lines', and beside top-level aggregation.

    Top-level aggregation starts from the lines' errors in the model without dependence, and
    joins them with a correlation of 0 or of 1.
    """
    spreads = Spread.of(fit)
    alone = Spread.of(fit.without_dependence()) if fit.without_dependence else spreads
    rows = [
        {
            "view": view,
            "se": spread.portfolio,
            "sum_of_lines": spread.lines.sum(),
            "benefit": spread.lines.sum() - spread.portfolio,
            "implied_correlation": _average_correlation(
                spread.portfolio, spread.lines, spread.lines
            ),
            "top_level_0": alone[view].top_level(0.0),
            "top_level_1": alone[view].top_level(1.0),
        }
        for view, spread in spreads.items()
    ]
    numbers = ("se", "sum_of_lines", "benefit", "implied_correlation", "top_level_0", "top_level_1")
    return from_rows(rows, view="string", **dict.fromkeys(numbers, "float64"))
