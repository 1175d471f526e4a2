"""The sum of a line's parts, each with a result of its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import checked
from reserving_lib._base.types import HALF_A_CENT, Array, Mask, divide
from reserving_lib._booking.correlations import Correlations, check_correlations, correlation_matrix
from reserving_lib._booking.covariances import (
    errors_of,
    from_lines,
    line_correlation,
    outer,
    require_one_shape,
    stretched_draws,
    with_line_total,
    within_lines,
    within_whole,
)
from reserving_lib._development.exposure import Exposure
from reserving_lib._results.carried import cells_for, widened, with_payments
from reserving_lib._results.fit import Fit
from reserving_lib._results.result import Result, fit_of
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import Triangle, latest_amounts, provenance, with_provenance

# These notes are about the triangles' shape, which all parts share.
_OF_THE_WHOLE = ("file", "partial_origin", "missing_origin", "behind_diagonal", "short_history")


@with_shared_help
def sum_of_parts(
    parts: Mapping[str, Result],
    *,
    correlation: Correlations | None = None,
    exposure: Exposure | None = None,
) -> Result:
    """One result from those of the parts into which the same lines are split.

    Parameters
    ----------
    parts : mapping of str to Result
        Each part's result, on triangles of one shape. The first is the main part: it gives the
        method's name, the factors and the diagnostics, and the sum has no error that it lacks.
        Another part without an error takes the main part's coefficient of variation.
    correlation : float or mapping, optional
        Between the errors of two parts' totals in a line: one number for every pair, or a matrix
        by name, such as `{"claims": {"salvage": -0.3}}`. A pair that is not given has 0.5, or
        -0.5 if just one of the two has a negative ultimate, as salvage has.
    exposure : Exposure, optional
        That of the whole lines, for the table `loss_ratios`.

    Returns
    -------
    Result

    Examples
    --------
    %(example_paid)s
    >>> large_claims = rl.Triangle.from_cumulative(
    ...     [[0, 300, 400, 400], [200, 250, 380, None], [100, 320, None, None], [150] + [None] * 3],
    ...     lines=paid.lines,
    ...     origins=paid.origins,
    ... )
    >>> parts = {"attritional": rl.chain_ladder(paid), "large": rl.chain_ladder(large_claims)}
    >>> [round(part.total()["reserve"][0].as_py()) for part in parts.values()]
    [1180, 601]
    >>> round(rl.sum_of_parts(parts).total()["reserve"][0].as_py())
    1780
    """
    correlation = checked(correlation, Correlations | None, "correlation")
    if not parts:
        raise ReservingError("parts is empty")
    check_correlations(correlation, list(parts), "correlation", is_signed=True)
    require_one_shape(list(parts.values()))
    for result in parts.values():
        result.table()  # adds the notes on plausibility
    fits = [fit_of(result) for result in parts.values()]
    triangle = _added([fit.cells.triangle for fit in fits])
    cells = cells_for(triangle, fits, np.zeros_like(fits[0].cells.present))
    cells.notes = Notes(triangle, cells.ages)
    # A line may have no amounts in some part, which then is no fault.
    idle = np.array(list(map(_idle_lines, fits)))
    # Where every part is empty, the main part's notes say so.
    idle[0] &= ~idle.all(axis=0)
    for name, fit, idle_lines in zip(parts, fits, idle, strict=True):
        _adopt_notes(cells.notes, name, fit, ~idle_lines, is_main=fit is fits[0])
    payments = sum(widened(np.nan_to_num(fit.payments), cells.shape[2]) for fit in fits)

    whole = with_payments(fits[0], cells, np.asarray(payments))
    whole.uncertainty = _JoinedErrors(dict(zip(parts, fits, strict=True)), correlation, cells.notes)
    whole.parts = fits
    whole.exposure = exposure
    whole.without_dependence = None
    # Each part has been tested for payments that go on past its last age.
    whole.cut_off = np.zeros_like(cells.present)
    of_one_part = ("sensitivity", "components", "record")
    whole.tables = {name: made for name, made in whole.tables.items() if name not in of_one_part}
    incurred = [fit.incurred for fit in fits if fit.incurred is not None]
    whole.incurred = _added(incurred) if len(incurred) == len(fits) else None
    priors = [fit.prior for fit in fits if fit.prior is not None]
    whole.prior = np.sum(priors, axis=0) if priors else None
    adjustments = [fit.adjustment for fit in fits if fit.adjustment is not None]
    whole.adjustment = np.sum([np.zeros(cells.shape[:2]), *adjustments], axis=0)
    whole.origin_method = fits[0].origin_method
    if whole.origin_method is None:
        whole.origin_method = np.full(cells.shape[:2], fits[0].method, dtype=object)
    return Result(whole)


def _added(triangles: Sequence[Triangle]) -> Triangle:
    estimates = (provenance(each).unrecorded for each in triangles)
    unrecorded = [each for each in estimates if each is not None]
    whole = replace(triangles[0], cumulative=np.sum([t.cumulative for t in triangles], axis=0))
    summed = np.sum(unrecorded, axis=0) if unrecorded else None
    return with_provenance(whole, unrecorded=summed, borrowed={})


def _idle_lines(fit: Fit) -> Mask:
    """Those with no amounts and no reserve."""
    triangles = [fit.cells.triangle, *([fit.incurred] if fit.incurred else [])]
    has_amounts = np.any([np.nan_to_num(t.cumulative).any(axis=(1, 2)) for t in triangles], axis=0)
    return ~has_amounts & ~np.nan_to_num(fit.reserve).any(axis=1)


def _adopt_notes(notes: Notes, name: str, fit: Fit, lines: Mask, *, is_main: bool) -> None:
    renamed = Notes(fit.cells.triangle)
    for note in fit.cells.notes.items:
        if note.code in _OF_THE_WHOLE and is_main:
            renamed.items.append(note)
        elif note.code not in _OF_THE_WHOLE and lines.any():
            renamed.items.append(replace(note, message=f"part {name!r}: {note.message}"))
    notes.adopt(renamed, lines, errors=is_main)


def part_correlations(parts: Mapping[str, Fit], given: Correlations | None) -> Array:
    """(lines, parts, parts). More claims bring more salvage, which lowers the sum."""
    amounts = [latest_amounts(f.cells.triangle) + np.nan_to_num(f.reserve) for f in parts.values()]
    signs = np.where(np.sum(amounts, axis=2).T < -HALF_A_CENT, -1.0, 1.0)
    kinds, kind_of_line = np.unique(signs, axis=0, return_inverse=True)
    matrices = [
        correlation_matrix(given, list(parts), "the parts' correlation", kind) for kind in kinds
    ]
    return np.array(matrices)[kind_of_line.ravel()]


class _JoinedErrors(Uncertainty):
    """An origin takes part in the correlation as far as it moves with its own part's total."""

    def __init__(
        self, parts: Mapping[str, Fit], correlation: Correlations | None, notes: Notes
    ) -> None:
        self._fits = list(parts.values())
        self._correlations = part_correlations(parts, correlation)
        self._main = self._fits[0]
        super().__init__(self._main.uncertainty.reason)
        self.simulates = self._main.uncertainty.simulates
        self.heavy_tailed = self._main.uncertainty.heavy_tailed
        self._main_reserve = np.abs(np.nan_to_num(self._main.reserve).sum(axis=1))
        for name, fit in list(parts.items())[1:]:
            self._note_borrowing(notes, name, fit)

    def _note_borrowing(self, notes: Notes, name: str, fit: Fit) -> None:
        own = fit.uncertainty
        main = self._main.uncertainty
        lacks_total = own.total is None and main.total is not None
        lacks_view = lacks_total or (own.cdr is None and main.cdr is not None)
        is_open = np.abs(np.nan_to_num(fit.reserve)).sum(axis=1) > HALF_A_CENT
        borrows = is_open & (fit.cells.notes.no_errors | lacks_view)
        lack = f"part {name!r} has no error of its own"
        can_lend = self._main_reserve > HALF_A_CENT
        message = f"{lack}, and no other part has a reserve whose error it could scale"
        notes.add("no_errors", "no_sigma", message, lines=borrows & ~can_lend)
        message = f"{lack}, so it takes the main part's coefficient of variation"
        notes.add("warning", "errors_borrowed", message, lines=borrows & can_lend)

    def ultimate(self) -> Split | None:
        splits = [fit.uncertainty.split for fit in self._fits]
        if splits[0] is None:
            return None
        total = self._joined([None if split is None else split.total for split in splits])
        if any(split is not None and split.process is None for split in splits):
            return Split(total)
        process = self._joined([None if split is None else split.process for split in splits])
        return Split(total, process, total - process)

    def cdr_years(self) -> Iterator[Blocks] | None:
        return None if self._main.uncertainty.cdr is None else self._years()

    def _years(self) -> Iterator[Blocks]:
        years = [fit.uncertainty.cdr_years() for fit in self._fits]
        totals = [fit.uncertainty.total for fit in self._fits]
        whole = None if totals[0] is None else self._own(totals)
        while True:
            yield self._joined([None if each is None else next(each) for each in years], whole)

    def simulate(self, draws: int, seed: int) -> tuple[Array, Array]:
        return stretched_draws(self._main.uncertainty, self, draws, seed)

    def _own(self, views: Sequence[Blocks | None]) -> list[Array]:
        """Each part's covariances within its lines, or those that it borrows."""
        assert views[0] is not None
        main = np.nan_to_num(within_lines(views[0]))
        main_error = errors_of(main.sum(axis=(1, 2), keepdims=True))[:, 0]
        variation = divide(main_error, self._main_reserve)
        own = []
        for fit, blocks in zip(self._fits, views, strict=True):
            borrowed = outer(variation[:, None] * np.nan_to_num(fit.reserve))
            if blocks is None:
                own.append(borrowed)
                continue
            lacking = fit.cells.notes.no_errors | fit.cells.notes.failed
            own.append(np.where(lacking[:, None, None], borrowed, within_lines(blocks)))
        return own

    def _joined(self, views: Sequence[Blocks | None], whole: list[Array] | None = None) -> Blocks:
        """From each part's covariances, if it has any. docs/parts.md, "Errors".

        whole: if the views are of one year, each part's `_own` of the whole run-off.
        """
        own = self._own(views)
        loadings = np.array([with_line_total(each) for each in own])
        if whole is not None:
            loadings = np.array(list(map(within_whole, loadings, own, map(with_line_total, whole))))
        between = self._correlations - np.eye(len(own))
        shared = np.einsum("lpq,qlk->lpk", between, loadings)
        within = np.sum(own, axis=0) + np.einsum("pli,lpk->lik", loadings, shared)
        joint = [blocks for blocks in views if blocks is not None and blocks.shape[1] > 1]
        return from_lines(within, line_correlation(joint[0]) if joint else None)
