"""Fits each line, and books its forecast on the triangle's own origins and ages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from reserving_lib._base.types import Array, Index, Mask, divide
from reserving_lib._development.cells import Cells
from reserving_lib._development.tail import Tails
from reserving_lib._methods.claims.ending import Ending, run_off_periods
from reserving_lib._methods.runoff.adequacy import Adequacy, adequacy_of, note_change
from reserving_lib._methods.runoff.booked import BookedLine, claim_reserves, claim_values
from reserving_lib._methods.runoff.doubts import note_doubts, note_unfit
from reserving_lib._methods.runoff.errors import LineErrors
from reserving_lib._methods.runoff.forecast import Forecast
from reserving_lib._methods.runoff.history import History
from reserving_lib._methods.runoff.model import Model
from reserving_lib._methods.runoff.moments import ClaimMoments
from reserving_lib._methods.runoff.trend import TrendEstimate, estimated_trend
from reserving_lib._results.fit import Development, Fit, Parameters
from reserving_lib._results.tail_errors import WithTailErrors, before_tail
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty
from reserving_lib._triangles.triangle import Triangle

_LINE_PARAMETERS = ("trend", "observed_trend", "observed_trend_se", "case_strengthening")


@dataclass(frozen=True)
class _Fitted:
    forecast: Forecast
    observed: TrendEstimate
    trend: TrendEstimate
    adequacy: Adequacy


def fitted_claims(
    triangle: Triangle,
    moments: Sequence[ClaimMoments | None],
    trends: Sequence[float | None],
    tail: Tails,
) -> Fit:
    """moments, trends: by line."""
    ending = Ending(triangle, tail, None)
    cells = Cells(triangle, tail_periods=ending.periods(runs_off=True))
    fitted = {}
    for line, (sums, trend) in enumerate(zip(moments, trends, strict=True)):
        if not note_unfit(cells, line, sums):
            assert sums is not None
            fitted[line] = _fit_line(sums, trend, run_off_periods(triangle))
    booked = {
        line: BookedLine(cells, line, each.forecast, bool(ending.has_tail[line]))
        for line, each in fitted.items()
    }
    payments = np.zeros(cells.shape)
    for line, each in booked.items():
        payments[line] = each.payments
        note_doubts(cells, each, fitted[line].observed, trends[line])
        note_change(cells.notes, line, fitted[line].adequacy)

    parameters: dict[str, Array] = {}
    growth = np.ones(cells.shape[0])
    reached = cells.latest + payments.sum(axis=2) * cells.sign[:, None]
    steps = ending.tail_steps(cells) if ending.has_tail.any() else None
    if steps:
        in_tail = before_tail(cells, steps, reached) * (steps.factor - 1)[:, None]
        payments += in_tail * cells.future * cells.sign[:, None, None]
        growth = steps.factor.prod(axis=1)
        parameters = steps.parameters
    errors: Uncertainty = _Errors(cells, booked, fitted, growth)
    if steps:
        errors = WithTailErrors(errors, cells, steps, reached)

    reserve = payments.sum(axis=2)
    by_origin = {name: np.zeros(reserve.shape) for name in BookedLine.PARAMETERS}
    by_line = {name: np.full(len(reserve), np.nan) for name in _LINE_PARAMETERS}
    for line, each in booked.items():
        for name, values in each.split(reserve[line]).items():
            by_origin[name][line] = values
        used, observed = fitted[line].trend, fitted[line].observed
        strengthening = fitted[line].adequacy.factors[-1] - 1
        figures = np.expm1(used.rate), np.expm1(observed.rate), observed.se, strengthening
        for name, value in zip(_LINE_PARAMETERS, figures, strict=True):
            by_line[name][line] = value
    return Fit(
        "claim_runoff",
        cells,
        payments,
        errors,
        Development(_pattern(cells, payments)),
        Parameters(lines=by_line | parameters, origins=by_origin),
        tables={"claim_reserves": lambda: claim_reserves(cells, booked, reserve)},
        as_reserved=True,
        by_claim=claim_values(cells, booked),
    )


def _fit_line(moments: ClaimMoments, given: float | None, tail_periods: int) -> _Fitted:
    adequacy = adequacy_of(moments)
    observed = estimated_trend(moments, adequacy.factors)
    # A given trend is no surer than the data's, so the errors stay as wide.
    trend = observed if given is None else TrendEstimate(float(np.log1p(given)), observed.se)
    model = Model(History(moments, trend.rate, adequacy.factors), tail_periods)
    return _Fitted(Forecast(moments, model), observed, trend, adequacy)


def _pattern(cells: Cells, payments: Array) -> Array:
    """By (line, age), the share of the ultimates that is paid, in the origins that are whole."""
    projected = cells.latest[..., None] + (payments * cells.sign[:, None, None]).cumsum(axis=2)
    amounts = np.where(cells.future, projected, cells.values)
    is_whole = ~cells.partial | ~(cells.present & ~cells.partial).any(axis=1, keepdims=True)
    known: Mask = (cells.observed | cells.future) & is_whole[..., None]
    shares = divide(
        (amounts * known).sum(axis=1), (projected[..., -1:] * known).sum(axis=1), np.nan
    )
    ages: Index = np.arange(cells.shape[2])
    return np.where(ages >= cells.final_age[:, None], 1.0, shares)


class _Errors(Uncertainty):
    """The lines are independent. growth: by line, the given tail, which multiplies the errors."""

    def __init__(
        self, cells: Cells, booked: dict[int, BookedLine], fitted: dict[int, _Fitted], growth: Array
    ) -> None:
        super().__init__()
        self._lines, self._origins, _ = cells.shape
        self._booked = booked
        self._fitted = fitted
        self._growth = growth
        self._by_line: dict[int, LineErrors] = {}

    def _of(self, line: int) -> LineErrors:
        if line not in self._by_line:
            booked = self._booked[line]
            weights = booked.counts * self._growth[line]
            fitted = self._fitted[line]
            doubts = fitted.trend.se, fitted.adequacy.errors
            errors = LineErrors(booked.forecast, weights, booked.origin, self._origins, *doubts)
            self._by_line[line] = errors
        return self._by_line[line]

    def _blocks(self, covariances: Sequence[Array]) -> Blocks:
        blocks = np.zeros((self._lines, self._origins, self._origins))
        for line, covariance in zip(self._booked, covariances, strict=True):
            blocks[line] = covariance
        return blocks[:, None, :, None]

    def ultimate(self) -> Split:
        lines = [self._of(line) for line in self._booked]
        process = self._blocks([errors.process() for errors in lines])
        return Split.of(process, self._blocks([errors.estimation() for errors in lines]))

    def cdr_years(self) -> Iterator[Blocks]:
        by_line = [self._of(line).cdr_years() for line in self._booked]
        return map(self._blocks, zip(*by_line, strict=True) if by_line else repeat(()))
