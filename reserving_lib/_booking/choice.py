"""One method with its options and its basis, and how it is fitted to a booking's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import check_fields
from reserving_lib._base.types import Mask
from reserving_lib._booking.berquist_sherman import BerquistSherman, on_recorded
from reserving_lib._booking.borrowing import Lender, with_patterns
from reserving_lib._development.counts import Counts
from reserving_lib._development.exposure import Exposure
from reserving_lib._methods.checking import check_options
from reserving_lib._methods.table import METHODS, method_named
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import from_incurred, matching
from reserving_lib._triangles.notes import Notes
from reserving_lib._triangles.triangle import Triangle

Basis = Literal["paid", "incurred"]


@dataclass(frozen=True)
class Data:
    """A booking's triangles. `lenders` are the lines that only lend their patterns."""

    paid: Triangle
    incurred: Triangle | None
    lenders: Sequence[Lender]
    pattern_from: Mapping[str, str]
    counts: Counts | None = None


@dataclass(frozen=True, kw_only=True)
class Choice:
    """A method and what it is fitted to. `book` explains the fields."""

    method: str = "chain_ladder"
    options: Mapping[str, Any] = field(default_factory=dict)
    use_exposure: bool = False
    basis: Basis = "paid"
    berquist_sherman: BerquistSherman | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        method = method_named(self.method, self.options)
        if method.exposure is None and self.use_exposure:
            raise ReservingError(f"{self.method} has no use for use_exposure")
        if self.basis == "incurred" and method.optional_incurred:
            raise ReservingError(
                f'{self.method} weighs paid and incurred amounts itself: drop basis = "incurred"'
            )
        if self.basis == "incurred" and self.options.get("inflation") is not None:
            raise ReservingError(
                "case reserves are in the money of the future, so an incurred basis takes no "
                "inflation"
            )
        if (restating := self._restating) is not None:
            for adjustment, reason in self._without_effect().items():
                if getattr(restating, adjustment):
                    raise ReservingError(f"berquist_sherman.{adjustment} has no effect: {reason}")

    @property
    def _restating(self) -> BerquistSherman | None:
        given = self.berquist_sherman
        return given if given is not None and given._restates else None

    def _without_effect(self, restating: BerquistSherman | None = None) -> dict[str, str]:
        """The adjustments that could not move this method's reserve, each with the reason."""
        restating = restating or self.berquist_sherman
        both = ("case_adequacy", "settlement_speed")
        if self.method == "no_development":
            return dict.fromkeys(both, "no_development uses only the latest amounts")
        if self.options.get("pattern") is not None:
            return dict.fromkeys(both, "the pattern that is given replaces that of the history")
        if not self._uses_incurred:
            reason = f'{self.method} develops paid amounts here; set basis = "incurred"'
            return {"case_adequacy": reason}
        # Beside case adequacy it has an effect, through the number of claims that are open.
        beside_adequacy = restating is not None and restating.case_adequacy
        method = METHODS[self.method]
        if not (method.incurred or method.optional_incurred or beside_adequacy):
            reason = f"it restates paid amounts, and {self.method} develops incurred ones here"
            return {"settlement_speed": reason}
        return {}

    def _inherited_restating(self, main: "Choice") -> tuple[BerquistSherman | None, list[str]]:
        """For a method by origin: how it restates, and the portfolio's adjustments that it loses.

        It keeps those that have an effect on it, unless it gives its own.
        """
        theirs = main._restating
        if self.berquist_sherman is not None or theirs is None:
            return self.berquist_sherman, []
        lost = [name for name in self._without_effect(theirs) if getattr(theirs, name)]
        if "case_adequacy" in lost:
            theirs = replace(theirs, case_adequacy=False, severity_trend=None)
        if "settlement_speed" in lost:
            theirs = replace(theirs, settlement_speed=False, interpolation=None)
        return theirs, [f"berquist_sherman.{name}" for name in lost]

    @property
    def _takes_exposure(self) -> bool:
        need = METHODS[self.method].exposure
        return self.use_exposure if need == "optional" else need is not None

    @property
    def _takes_incurred(self) -> bool:
        return self.basis == "incurred" or METHODS[self.method].incurred

    @property
    def _uses_incurred(self) -> bool:
        """Case reserves are in the money of the future, so they are no use beside inflation."""
        if self._takes_incurred:
            return True
        has_inflation = self.options.get("inflation") is not None
        return METHODS[self.method].optional_incurred and not has_inflation

    @property
    def _takes_counts(self) -> bool:
        return METHODS[self.method].counts or self._restating is not None

    def _triangles(self, data: Data) -> tuple[Triangle, Triangle | None]:
        """With the borrowed patterns. The judgement is for the triangle that is developed."""
        if not data.pattern_from:
            return data.paid, data.incurred
        options = check_options(METHODS[self.method].function, self.options)
        of_paid = options if self.basis == "paid" else {}
        of_incurred = options if self.basis == "incurred" else {}
        paid = with_patterns(
            data.paid, [each.paid for each in data.lenders], data.pattern_from, of_paid
        )
        if data.incurred is None or not self._takes_incurred:
            return paid, data.incurred
        others = [each.incurred for each in data.lenders if each.incurred]
        return paid, with_patterns(data.incurred, others, data.pattern_from, of_incurred)

    def _fit(self, data: Data, exposure: Exposure | None) -> Fit:
        restating = self._restating
        if restating is None:
            return self._fit_as_given(data, exposure)
        incurred = data.incurred if self._uses_incurred else None
        lines = _lines_to_restate(restating, data)
        restated = restating._restated(data.paid, data.counts, incurred, lines)
        _note_borrowers(restated._notes, lines, data)
        history = replace(
            data, paid=restated.paid, incurred=restated.incurred, counts=restated.counts
        )
        return on_recorded(self._fit_as_given(history, exposure), restated, data.paid, incurred)

    def _fit_as_given(self, data: Data, exposure: Exposure | None) -> Fit:
        method = METHODS[self.method]
        options = dict(self.options)
        paid, incurred = self._triangles(data)
        if self._takes_exposure:
            if exposure is None and self.use_exposure:
                raise ReservingError("use_exposure needs exposure")
            options["exposure"] = exposure
        if method.counts:
            options["counts"] = data.counts
        if method.incurred:
            if self.basis == "incurred":
                options["basis"] = self.basis
            return method.function(paid, incurred=incurred, **options)._fit
        if method.optional_incurred and incurred is not None:
            if self._uses_incurred:
                return method.function(paid, incurred=incurred, **options)._fit
            fit = method.function(paid, **options)._fit
            message = "case reserves are in the money of the future, so inflation leaves them out"
            fit.cells.notes.add("warning", "incurred_unused", message)
            return fit
        if self.basis == "paid":
            return method.function(paid, **options)._fit
        developed = method.function(matching(paid, incurred, 'basis = "incurred"'), **options)
        return from_incurred(developed._fit, paid)


def _own_lenders(data: Data) -> dict[str, str]:
    """By borrower, the lenders that are lines of the booking itself."""
    outside = {line for each in data.lenders for line in each.paid.lines}
    own = set(data.paid.lines) - outside
    return {line: lender for line, lender in data.pattern_from.items() if lender in own}


def _lines_to_restate(restating: BerquistSherman, data: Data) -> Mask:
    """A borrower develops by its lender's history, so that is restated in place of its own."""
    names = data.paid.lines
    chosen = restating._chosen(data.paid)
    chosen_names = set(np.array(names)[chosen].tolist())
    own_lenders = _own_lenders(data)
    for line, lender in data.pattern_from.items():
        if line in chosen_names and own_lenders.get(line) not in chosen_names:
            raise ReservingError(
                f"berquist_sherman has no effect on line {line!r}: its pattern_from is {lender!r}, "
                "which is not restated with it; name the lines to restate in berquist_sherman.lines"
            )
    return chosen & ~np.isin(names, list(data.pattern_from))


def _note_borrowers(notes: Notes, restated_lines: Mask, data: Data) -> None:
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
