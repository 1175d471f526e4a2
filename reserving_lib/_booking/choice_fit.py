"""One choice of method, fitted to a booking's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Mask
from reserving_lib._booking.berquist_sherman import (
    BerquistSherman,
    lines_named,
    on_recorded,
    restated_history,
)
from reserving_lib._booking.borrowing import Lender, with_patterns
from reserving_lib._booking.choice import (
    Choice,
    restating,
    takes_exposure,
    takes_incurred,
    typed_options,
    uses_incurred,
)
from reserving_lib._booking.claim_fit import claim_fit
from reserving_lib._development.counts import Counts
from reserving_lib._development.exposure import Exposure
from reserving_lib._methods.runoff.claims import Claims
from reserving_lib._methods.table import METHODS
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import from_incurred, matching
from reserving_lib._results.result import fit_of
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import Triangle


@dataclass(frozen=True)
class BookingData:
    """A booking's triangles. `lenders` are the lines that only lend their patterns."""

    paid: Triangle
    incurred: Triangle | None
    lenders: Sequence[Lender]
    pattern_from: Mapping[str, str]
    counts: Counts | None = None
    claims: Claims | None = None


def fit_choice(choice: Choice, data: BookingData, exposure: Exposure | None) -> Fit:
    adjustments = restating(choice)
    if adjustments is None:
        return _fit_as_given(choice, data, exposure)
    incurred = data.incurred if uses_incurred(choice) else None
    lines = _lines_to_restate(adjustments, data)
    restated, notes = restated_history(adjustments, data.paid, data.counts, incurred, lines)
    _note_borrowers(notes, lines, data)
    history = replace(data, paid=restated.paid, incurred=restated.incurred, counts=restated.counts)
    fit = _fit_as_given(choice, history, exposure)
    return on_recorded(fit, restated, notes, data.paid, incurred)


def _fit_as_given(choice: Choice, data: BookingData, exposure: Exposure | None) -> Fit:
    method = METHODS[choice.method]
    options = dict(choice.options)
    if method.claims:
        return claim_fit(
            method.function, typed_options(choice), (data.paid, data.incurred), data.claims
        )
    paid, incurred = _with_borrowed_patterns(choice, data)
    if takes_exposure(choice):
        if exposure is None and choice.use_exposure:
            raise ReservingError("use_exposure needs exposure")
        options["exposure"] = exposure
    if method.counts:
        options["counts"] = data.counts
    if method.incurred:
        if choice.basis == "incurred":
            options["basis"] = choice.basis
        return fit_of(method.function(paid, incurred=incurred, **options))
    if method.optional_incurred and incurred is not None:
        if uses_incurred(choice):
            return fit_of(method.function(paid, incurred=incurred, **options))
        fit = fit_of(method.function(paid, **options))
        message = "case reserves are in the money of the future, so inflation leaves them out"
        fit.cells.notes.add("warning", "incurred_unused", message)
        return fit
    if choice.basis == "paid":
        return fit_of(method.function(paid, **options))
    developed = method.function(matching(paid, incurred, 'basis = "incurred"'), **options)
    return from_incurred(fit_of(developed), paid)


def _with_borrowed_patterns(choice: Choice, data: BookingData) -> tuple[Triangle, Triangle | None]:
    """Paid and incurred. The judgement is for the triangle that is developed."""
    if not data.pattern_from:
        return data.paid, data.incurred
    options = typed_options(choice)
    of_paid = options if choice.basis == "paid" else {}
    of_incurred = options if choice.basis == "incurred" else {}
    lenders = [each.paid for each in data.lenders]
    paid = with_patterns(data.paid, lenders, data.pattern_from, of_paid)
    if data.incurred is None or not takes_incurred(choice):
        return paid, data.incurred
    lenders = [each.incurred for each in data.lenders if each.incurred]
    return paid, with_patterns(data.incurred, lenders, data.pattern_from, of_incurred)


def _own_lenders(data: BookingData) -> dict[str, str]:
    """By borrower, the lenders that are lines of the booking itself."""
    outside = {line for each in data.lenders for line in each.paid.lines}
    own = set(data.paid.lines) - outside
    return {line: lender for line, lender in data.pattern_from.items() if lender in own}


def _lines_to_restate(adjustments: BerquistSherman, data: BookingData) -> Mask:
    """A borrower develops by its lender's history, so that is restated in place of its own."""
    names = data.paid.lines
    chosen = lines_named(adjustments, data.paid)
    chosen_names = set(np.array(names)[chosen].tolist())
    own_lenders = _own_lenders(data)
    for line, lender in data.pattern_from.items():
        if line in chosen_names and own_lenders.get(line) not in chosen_names:
            raise ReservingError(
                f"berquist_sherman has no effect on line {line!r}: its pattern_from is {lender!r}, "
                "which is not restated with it; name the lines to restate in berquist_sherman.lines"
            )
    return chosen & ~np.isin(names, list(data.pattern_from))


def _note_borrowers(notes: Notes, restated_lines: Mask, data: BookingData) -> None:
    names = data.paid.lines
    for line, lender in _own_lenders(data).items():
        if line not in names or not restated_lines[names.index(lender)]:
            continue
        borrower = notes.only(names.index(line))
        if notes.failed[names.index(lender)]:
            message = f"berquist_sherman cannot restate line {lender!r}, which lends its pattern"
            notes.add("failed", "not_restated", message, lines=borrower)
        message = f"the pattern is that of line {lender!r}, as berquist_sherman restates it"
        notes.add("info", "berquist_sherman", message, lines=borrower)
