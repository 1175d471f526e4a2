"""A fit with other payments in place of a model's own, and with that model's errors."""

from collections.abc import Iterator, Sequence

import numpy as np

from reserving_lib._cells import Cells
from reserving_lib._errors import ReservingError
from reserving_lib._link_ratios import LinkRatios
from reserving_lib._results.fit import Development, Fit
from reserving_lib._results.uncertainty import Blocks, Levels, Part, Split, Uncertainty
from reserving_lib._triangle import Triangle
from reserving_lib._types import Array, Mask, at_age, divide, previous


class _Carried(Uncertainty):
    def __init__(self, source: Uncertainty, horizon: int, reason: str | None, timed: bool) -> None:
        super().__init__("; ".join(filter(None, (source.reason, reason))) or None)
        self._source, self._horizon, self.simulates = source, horizon, source.simulates
        self._timed = timed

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


def cells_for(triangle: Triangle, fits: Sequence[Fit], owed: Mask) -> Cells:
    """Cells that hold every fit's future, and a next period for each origin that is `owed`."""
    plain = Cells(triangle)
    final = plain.last_age + (owed & ~plain.open).any(axis=1)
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
    return np.where(total > 0, divide(positive, total), cells.future & (cells.periods == 1))


def paid_pattern(triangle: Triangle, ages: int) -> Array:
    """(lines, ages): the plain chain ladder's cumulative shares, which only time payments."""
    factor = LinkRatios(Cells(triangle)).factor
    growth = np.where(factor > 0, factor, 1.0).cumprod(axis=1)
    return 1 - widened(1 - growth / growth[:, -1:], ages)


def restated(model: Fit, cells: Cells, payments: Array, reason: str | None = None) -> Fit:
    known = model.development
    return Fit(
        model.method,
        cells,
        np.nan_to_num(payments),
        _Carried(model.uncertainty, cells.horizon, reason, model.cells.triangle is cells.triangle),
        known and Development(1 - widened(1 - known.pattern, cells.shape[2])),
        correlations=model.correlations,
        without_dependence=model.without_dependence,
        tables=model.tables,
        model=model.model or model,
        incurred=model.incurred,
        as_reserved=True,
    )


def matching(paid: Triangle, incurred: Triangle | None, name: str) -> Triangle:
    """The incurred triangle in the order of the paid one's lines, once it has the same cells."""
    if incurred is None:
        raise ReservingError(f"{name} needs the incurred triangle")
    if len(paid.lines) > 1 or len(incurred.lines) > 1:
        incurred = incurred.select(paid.lines)
    for axis in ("origins", "ages"):
        ours, theirs = getattr(paid, axis), getattr(incurred, axis)
        if ours != theirs:
            raise ReservingError(
                f"the paid triangle has {len(ours)} {axis} from {ours[0]} to {ours[-1]}, and the "
                f"incurred one {len(theirs)} from {theirs[0]} to {theirs[-1]}"
            )
    incurred = Triangle(incurred.cumulative, paid.lines, paid.origins, paid.calendar)
    ours, theirs = Cells(paid), Cells(incurred)
    if (apart := (ours.latest_age != theirs.latest_age) | (ours.present != theirs.present)).any():
        line, origin = np.argwhere(apart)[0]
        raise ReservingError(
            f"line {paid.lines[line]!r}, origin {paid.origins[origin]}: the latest paid and "
            "incurred amounts are not of the same age"
        )
    return incurred


def from_incurred(model: Fit, paid: Triangle) -> Fit:
    """A fit of incurred amounts as a reserve: its ultimate less what is paid."""
    incurred, age = model.cells.triangle, model.cells.latest_age
    case = np.nan_to_num(at_age(incurred.cumulative - paid.cumulative, age))
    cells = cells_for(paid, [model], case != 0)
    pattern = paid_pattern(paid, cells.shape[2])
    message = (
        "the incurred amounts are developed; the reserve is their ultimate less what is paid, "
        "and falls due as the paid chain ladder's does"
    )
    cells.notes.add("info", "incurred_basis", message)
    timing = shares(cells, (pattern - previous(pattern))[:, None])
    fit = restated(model, cells, (case + model.reserve)[..., None] * timing)
    fit.development, fit.incurred = Development(pattern), incurred
    return fit
