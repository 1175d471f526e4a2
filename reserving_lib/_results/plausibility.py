"""The last line of defence: whether a figure can be believed, whatever method gave it.

Each test has a score for each line, which is above 1 where the line fails. docs/checks.md states
the limits, and why they lie where they do.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._base.arrow import Table, labels, table
from reserving_lib._base.types import Array, Index, at_age, divide
from reserving_lib._development.cells import Cells
from reserving_lib._results.fit import Fit
from reserving_lib._results.uncertainty import Levels

CODE = "implausible"
# A reserve may be so many times the amounts, and one origin's ultimate so many times the others'.
_MOST_TIMES = 10.0
# A shortfall below this share of the amounts is too small to matter.
_MATERIAL = 0.001
_LEAST_OF_CASE_RESERVES = 0.5
# Development has not ended if the last year of age added this much, and if what is then still to
# be expected is this share of the reserve.
_STILL_GROWING = 0.02
_OF_THE_RESERVE = 0.1
_LARGEST_SCORE = 1e6


@dataclass(kw_only=True)
class RunOffFit(Fit):
    """A fit that runs off what is still open at the last age, so that payments may go on there.

    reported: the incurred amounts or the numbers of claims, which must have stopped growing.
    """

    reported: Cells


@dataclass(frozen=True)
class PlausibilityTest:
    name: str
    score: Array
    message: Callable[[int], str]


def note_implausible(fit: Fit, variances: Sequence[Levels | None]) -> None:
    notes = fit.cells.notes
    for test in _tests(fit, variances):
        for line in np.flatnonzero(test.score > 1).tolist():
            notes.add("warning", CODE, test.message(line), lines=notes.only(line))


def plausibility(fit: Fit) -> Table:
    """One row for each fitted line and test."""
    variances = [fit.uncertainty.variances(part) for part in ("total", "cdr")]
    tests = list(_tests(fit, variances))
    lines = np.flatnonzero(~fit.cells.notes.failed)
    scores = np.column_stack([test.score[lines] for test in tests])
    texts = [
        test.message(n) if test.score[n] > 1 else None for n in lines.tolist() for test in tests
    ]
    return table(
        line=labels(fit.cells.triangle.lines, lines.repeat(len(tests))),
        test=labels([test.name for test in tests], np.tile(np.arange(len(tests)), len(lines))),
        score=scores.ravel(),
        message=labels(texts, np.arange(len(texts))),
    )


def _tests(fit: Fit, variances: Sequence[Levels | None]) -> Iterator[PlausibilityTest]:
    figures = _Figures(fit)
    for test in (
        figures.reserve_scale(),
        figures.origin_scale(),
        figures.error_scale(variances),
        figures.negative_reserve(),
        figures.below_case_reserves(),
        figures.unfinished(),
    ):
        score = np.nan_to_num(test.score, posinf=_LARGEST_SCORE).clip(0, _LARGEST_SCORE)
        yield PlausibilityTest(test.name, score * ~fit.cells.notes.failed, test.message)


def _over(value: Array, limit: Array) -> Array:
    """The score of a value that must not pass a limit, which may be zero."""
    without_limit = np.where(value > 0, np.inf, 0.0)
    return np.where(limit > 0, divide(value, limit), without_limit)


def _growth(cells: Cells, end: Index, span: Index) -> Array:
    """By line: what the real amounts grew by over so many ages up to `end`, or from nothing."""
    at_end = at_age(cells.triangle.cumulative, end.clip(0)[:, None])
    at_start = at_age(cells.triangle.cumulative, (end - span).clip(0)[:, None])
    seen = ~np.isnan(at_end + at_start)
    after = at_end.sum(axis=1, where=seen) * cells.sign
    before = at_start.sum(axis=1, where=seen) * cells.sign
    before = np.where(end >= span, before, 0.0)
    return _over(after - before, before)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:.3g}"


class _Figures:
    """A line of recoveries is judged as its mirror image."""

    def __init__(self, fit: Fit) -> None:
        cells = fit.cells
        model = fit.model or fit
        self._fit = fit
        self._cells = cells
        self._reserves = np.nan_to_num(fit.reserve) * cells.sign[:, None]
        self._reserve = self._reserves.sum(axis=1)
        # With the line's own sign, for the messages.
        self._as_shown = np.nan_to_num(fit.reserve).sum(axis=1)
        # Each origin's largest amount so far, paid or incurred.
        self._origin_sizes = np.fmax.reduce(np.abs(cells.triangle.cumulative), axis=2, initial=0.0)
        if fit.incurred is not None:
            incurred = np.fmax.reduce(np.abs(fit.incurred.cumulative), axis=2, initial=0.0)
            self._origin_sizes = np.maximum(self._origin_sizes, incurred)
        self._size = self._origin_sizes.sum(axis=1)
        # A pattern from elsewhere is for a line whose own amounts are still small, or none.
        self._own_scale = ~(model.cells.borrowing | model.cells.has_pattern | cells.has_pattern)

    def reserve_scale(self) -> PlausibilityTest:
        return PlausibilityTest(
            "reserve_scale",
            _over(np.abs(self._reserve), _MOST_TIMES * self._size) * self._own_scale,
            lambda n: (
                f"the reserve of {_amount(self._as_shown[n])} is out of all scale with the amounts "
                f"of {_amount(self._size[n])}"
            ),
        )

    def origin_scale(self) -> PlausibilityTest:
        largest = np.abs(self._reserves).argmax(axis=1)
        reserve = at_age(np.abs(self._reserves), largest)
        ultimates = self._origin_sizes + np.abs(self._reserves)
        np.put_along_axis(
            ultimates, largest[:, None], at_age(self._origin_sizes, largest)[:, None], 1
        )
        # A line's first origins have no others to be measured by.
        enough = (self._origin_sizes > 0).sum(axis=1) >= 3
        return PlausibilityTest(
            "origin_scale",
            _over(reserve, _MOST_TIMES * ultimates.max(axis=1)) * (enough & self._own_scale),
            lambda n: (
                f"the reserve of origin {self._cells.triangle.origins[largest[n]]} is "
                f"{_amount(reserve[n])}, over {_MOST_TIMES:g} times any other origin's ultimate"
            ),
        )

    def error_scale(self, parts: Sequence[Levels | None]) -> PlausibilityTest:
        variances = [levels.line for levels in parts if levels is not None]
        error = np.sqrt(np.max([np.zeros_like(self._size), *variances], axis=0))
        error[self._cells.notes.no_errors] = 0.0
        counted = np.where(self._own_scale, _MOST_TIMES * self._size, np.inf)
        ultimate = self._size + np.minimum(np.abs(self._reserve), counted)
        return PlausibilityTest(
            "error_scale",
            _over(error, ultimate),
            lambda n: (
                f"the error of {_amount(error[n])} is out of all scale with the amounts of "
                f"{_amount(self._size[n])}"
            ),
        )

    def negative_reserve(self) -> PlausibilityTest:
        """Falling amounts, such as incurred ones or those after salvage, may fall further."""
        cells = self._cells
        score = divide(-self._reserve, _MATERIAL * self._size)
        if (score > 1).any():
            last_year = (cells.periods > -cells.per_year) & (np.arange(cells.shape[2]) > 0)
            paying = (cells.increments * last_year).sum(axis=(1, 2)) > 0
            # No line gives most of its amounts back.
            score = np.where(paying, score, divide(-self._reserve, 0.5 * self._size))
        return PlausibilityTest(
            "negative_reserve",
            score,
            lambda n: (
                f"the reserve of {_amount(self._as_shown[n])} has the other sign than what the "
                "line is still paying"
            ),
        )

    def below_case_reserves(self) -> PlausibilityTest:
        case = self._fit.case_reserves
        case = np.zeros_like(self._size) if case is None else case.sum(axis=1) * self._cells.sign
        allowed = np.maximum((1 - _LEAST_OF_CASE_RESERVES) * case, _MATERIAL * self._size)
        return PlausibilityTest(
            "below_case_reserves",
            divide(case - self._reserve, allowed) * (case > 0),
            lambda n: (
                f"the reserve of {_amount(self._as_shown[n])} is far below the open case reserves "
                f"of {_amount(case[n] * self._cells.sign[n])}"
            ),
        )

    def unfinished(self) -> PlausibilityTest:
        """The amounts that the method developed still grow at the age where it stops."""
        model = self._fit.model or self._fit
        cells = model.reported if isinstance(model, RunOffFit) else model.cells
        last = cells.oldest_claims_age
        # In a short history the last year of age would reach back into the quick first months.
        span = np.clip(last // 3, 1, cells.per_year)
        growth = _growth(cells, last, span)
        growth_before = _growth(cells, last - span, span)
        # The growth is taken to go on falling as it did, and at least to halve from year to year.
        observed_fall = divide(growth.clip(0, 1), growth_before.clip(max=1)).clip(max=0.5)
        fall = np.where((growth_before > 0) & (last > span), observed_fall, 0.5)
        ultimates = (self._origin_sizes + np.abs(self._reserves)) * self._fit.cut_off
        # The sum of that geometric series.
        missing = growth.clip(0, 1) * fall / (1 - fall) * ultimates.sum(axis=1)
        material = _over(missing, _OF_THE_RESERVE * np.abs(self._reserve))
        if isinstance(model, RunOffFit):
            growing = "the reported claims"
            beyond = "for that growth"
            remedy = "give a tail"
        else:
            growing = "the amounts"
            beyond = "past it"
            remedy = "give a tail or a pattern, or borrow an older line's with pattern_from"
        return PlausibilityTest(
            "unfinished",
            np.minimum(growth / _STILL_GROWING, material),
            lambda n: (
                f"{growing} still grow at the oldest age of {cells.ages[last[n]]} months, and "
                f"nothing is reserved {beyond}; {remedy}"
            ),
        )
