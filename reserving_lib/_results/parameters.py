"""The tables of development factors and of other estimates."""

import numpy as np

from reserving_lib._base.arrow import TOTAL, Table, labels, stack, table, whole
from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._results.fit import Development, Fit


def _fitted_ages(fit: Fit) -> Mask:
    cells = fit.cells
    return (np.arange(cells.shape[2]) <= cells.final_age[:, None]) & ~cells.notes.failed[:, None]


def factors(fit: Fit) -> Table:
    """One row for each line and age. A factor leads from its row's age to the next."""
    cells = fit.cells
    keep = _fitted_ages(fit)
    development = fit.development or Development(np.full(keep.shape, np.nan))
    line, age = np.nonzero(keep)

    def at_this_age(values: Array | None) -> Array:
        return np.full(len(line), np.nan) if values is None else values[line, age]

    def of_next_step(values: Array | None) -> Array:
        shifted = None if values is None else np.roll(values, -1, axis=1)
        return np.where(age < cells.final_age[line], at_this_age(shifted), np.nan)

    has_errors = ~cells.notes.no_errors[line]
    return table(
        line=labels(cells.triangle.lines, line),
        age=np.array(cells.ages)[age],
        factor=of_next_step(development.factor),
        sigma=np.where(has_errors, of_next_step(development.sigma), np.nan),
        factor_se=np.where(has_errors, of_next_step(development.factor_se), np.nan),
        to_ultimate=divide(1.0, at_this_age(development.pattern), np.nan),
        pattern=at_this_age(development.pattern),
        loss_ratio=at_this_age(development.loss_ratio),
    )


def parameters(fit: Fit) -> Table:
    """One row for each estimate, with the line, origin or age that it is for."""
    cells = fit.cells
    estimates = fit.parameters
    fitted = ~cells.notes.failed

    def rows(
        name: str,
        value: Array,
        line: Index | int = TOTAL,
        origin: Index | int = TOTAL,
        age: Index | int = TOTAL,
    ) -> Table:
        value, line, origin, age = np.broadcast_arrays(value, line, origin, age)
        return table(
            line=labels(cells.triangle.lines, line),
            origin=labels(cells.triangle.origins, origin),
            age=whole(np.append(cells.ages, TOTAL)[age]),
            name=labels([name], np.zeros(len(value))),
            value=np.array(value, dtype=float),
        )

    parts = [rows("", np.zeros(0))]  # gives the columns, even if the method has no estimates
    parts += [rows(name, np.array([value])) for name, value in estimates.portfolio.items()]
    for name, values in estimates.lines.items():
        (line,) = np.nonzero(fitted & ~np.isnan(values))
        parts.append(rows(name, values[line], line))
    for name, values in estimates.origins.items():
        line, origin = np.nonzero(cells.present & fitted[:, None] & ~np.isnan(values))
        parts.append(rows(name, values[line, origin], line, origin=origin))
    for name, values in estimates.ages.items():
        line, age = np.nonzero(_fitted_ages(fit) & ~np.isnan(values))
        parts.append(rows(name, values[line, age], line, age=age))
    return stack(parts)
