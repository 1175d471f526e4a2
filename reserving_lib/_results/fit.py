"""What a method hands over: its projection, its errors and its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reserving_lib._base.arrow import Table
from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.types import Array, Mask, at_age
from reserving_lib._development.cells import Cells
from reserving_lib._development.exposure import Exposure
from reserving_lib._results.held_months import HeldMonths
from reserving_lib._results.uncertainty import Uncertainty
from reserving_lib._triangles.triangle import Triangle


@dataclass(frozen=True)
class Development:
    """A development pattern, each part as (lines, ages), about the step that ends at that age."""

    pattern: Array  # the share of the ultimate that is paid by each age
    factor: Array | None = None
    sigma: Array | None = None
    factor_se: Array | None = None
    loss_ratio: Array | None = None


@dataclass(frozen=True)
class Parameters:
    """Named estimates, by the shape that they have."""

    portfolio: Mapping[str, float] = field(default_factory=dict)
    lines: Mapping[str, Array] = field(default_factory=dict)
    origins: Mapping[str, Array] = field(default_factory=dict)
    ages: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class ClaimValues:
    """What a model of single claims gives them, before any tail that is given.

    of_open: for a line's position and some of its open claims' states, their reserves.
    reserve, unreported: by (line, origin), that of all claims, and of those still to come.
    lines: those that have a model.
    """

    of_open: Callable[[int, Table], Array]
    reserve: Array
    unreported: Array
    lines: Mask


@dataclass
class Fit:
    """A method's output.

    projected: the expected future increments in the model's own terms; `payments` is what is
        reserved for them.
    correlations: the model's correlations between lines by kind, each as (groups, lines,
        lines), with a last axis of ages if they vary by age.
    without_dependence: the same model with no dependence, as a benchmark.
    expected_to_date: what the model expects to be paid by now, if that is not the latest amount.
    tables: tables that only this method has, built on demand.
    options: those that the method was given.
    model: the method's own fit, if this one books other payments with its errors.
    as_reserved: whether `projected` is already what is reserved.
    incurred: the triangle that splits the reserve into case reserves and IBNR.
    adjustment, origin_method: by (line, origin), if either departs from the method.
    exposure: for the loss ratios. prior: by (line, origin), the prior ultimate that was used.
    parts: the fits that this one is the sum of, if it is.
    booked_from: the methods that it mixes, each with its weight by (line, origin), if it does.
    of_incurred: the fit of the incurred amounts whose ultimate it books, if it does.
    held: what a hold gives the accident months after its review, if this fit is held.
    written: for underwriting origins, the fit from which the later accidents were taken out.
    month_ultimate: for held underwriting origins, that of the valuation month's accidents.
    cut_off: by (line, origin), where neither a tail nor a pattern goes on past the last age.
    by_claim: if it is a model of single claims.
    """

    method: str
    cells: Cells
    projected: Array
    uncertainty: Uncertainty
    development: Development | None = None
    parameters: Parameters = field(default_factory=Parameters)
    correlations: Mapping[str, Array] = field(default_factory=dict)
    tables: Mapping[str, Callable[[], Table]] = field(default_factory=dict)
    without_dependence: Callable[[], Fit] | None = None
    expected_to_date: Array | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    model: Fit | None = None
    as_reserved: bool = False
    incurred: Triangle | None = None
    adjustment: Array | None = None
    origin_method: np.ndarray | None = None
    cut_off: Mask | None = None
    exposure: Exposure | None = None
    prior: Array | None = None
    parts: Sequence[Fit] = ()
    booked_from: Sequence[tuple[Fit, Array]] = ()
    of_incurred: Fit | None = None
    held: HeldMonths | None = None
    written: Fit | None = None
    month_ultimate: Array | None = None
    by_claim: ClaimValues | None = None
    payments: Array = field(init=False)
    reserve: Array = field(init=False)

    def __post_init__(self) -> None:
        cells = self.cells
        notes = cells.notes
        if self.cut_off is None:
            goes_on = (cells.final_age > cells.last_age) | cells.borrowing | cells.has_pattern
            self.cut_off = cells.present & ~goes_on[:, None]
        if self.as_reserved:
            self.payments = self.projected
        else:
            self.payments = cells.reserved(self.projected, self.expected_to_date)
        self.reserve = self.payments.sum(axis=2)
        overflow = ~np.isfinite(self.reserve)
        notes.add("failed", "overflow", "the projection is not finite", origins=overflow)
        if notes.failed.all():
            lines = self.cells.triangle.lines
            causes = (f"line {lines[n]!r}: {text}" for n, text in notes.reasons("failed").items())
            raise ReservingError(f"{self.method} cannot fit {some(causes, 3, '; ')}")
        self.payments[notes.failed] = np.nan
        self.reserve[notes.failed] = np.nan
        self.payments.flags.writeable = False

    @property
    def case_reserves(self) -> Array | None:
        """By (line, origin), if the incurred triangle is known."""
        if self.incurred is None:
            return None
        unpaid = self.incurred.cumulative - self.cells.triangle.cumulative
        return np.nan_to_num(at_age(unpaid, self.cells.latest_age))
