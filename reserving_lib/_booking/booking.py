"""The booked reserve: a method, other methods for some origins, and adjustments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal

import numpy as np

from reserving_lib._base.errors import ReservingError, unknown
from reserving_lib._base.options import Count, check_fields
from reserving_lib._base.types import Array, Mask
from reserving_lib._booking.borrowing import Lender, completed, with_patterns
from reserving_lib._booking.history import skipping_first_origin, with_unknown_past
from reserving_lib._booking.inheritance import Settings, inherited
from reserving_lib._development.cells import Cells
from reserving_lib._development.entry import Dated, Entry, as_of, described, holds, in_force
from reserving_lib._development.exposure import Exposure, aligned
from reserving_lib._methods.checking import check_options
from reserving_lib._methods.table import METHODS, method_named
from reserving_lib._results.carried import cells_for, restated, shares, widened
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import from_incurred, matching
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle

Basis = Literal["paid", "incurred"]


@dataclass(frozen=True)
class _Data:
    """A booking's triangles. `lenders` are the lines that only lend their patterns."""

    paid: Triangle
    incurred: Triangle | None
    lenders: Sequence[Lender]
    pattern_from: Mapping[str, str]


@dataclass(frozen=True, kw_only=True)
class Choice:
    method: str = "chain_ladder"
    options: Mapping[str, Any] = field(default_factory=dict)
    use_exposure: bool = False
    basis: Basis = "paid"

    def __post_init__(self) -> None:
        check_fields(self)
        method = method_named(self.method, self.options)
        if method.exposure is None and self.use_exposure:
            raise ReservingError(f"{self.method} has no use for use_exposure")
        if self.basis == "incurred" and self.options.get("inflation") is not None:
            raise ReservingError(
                "case reserves are in the money of the future, so an incurred basis takes no "
                "inflation"
            )

    @property
    def _takes_exposure(self) -> bool:
        need = METHODS[self.method].exposure
        return self.use_exposure if need == "optional" else need is not None

    @property
    def _takes_incurred(self) -> bool:
        return self.basis == "incurred" or METHODS[self.method].incurred

    def _triangles(self, data: _Data) -> tuple[Triangle, Triangle | None]:
        """With the borrowed patterns. The judgement is for the triangle that is developed."""
        if not data.pattern_from:
            return data.paid, data.incurred
        options = check_options(METHODS[self.method].function, self.options)
        of_paid, of_incurred = (options, {}) if self.basis == "paid" else ({}, options)
        paid = with_patterns(
            data.paid, [each.paid for each in data.lenders], data.pattern_from, of_paid
        )
        if data.incurred is None or not self._takes_incurred:
            return paid, data.incurred
        others = [each.incurred for each in data.lenders if each.incurred]
        return paid, with_patterns(data.incurred, others, data.pattern_from, of_incurred)

    def _fit(self, data: _Data, exposure: Exposure | None) -> Fit:
        method, options = METHODS[self.method], dict(self.options)
        paid, incurred = self._triangles(data)
        if self._takes_exposure:
            if exposure is None and self.use_exposure:
                raise ReservingError("use_exposure needs exposure")
            options["exposure"] = exposure
        if method.incurred:
            if self.basis == "incurred":
                options["basis"] = self.basis
            return method.function(paid, incurred=incurred, **options)._fit
        if self.basis == "paid":
            return method.function(paid, **options)._fit
        developed = method.function(matching(paid, incurred, 'basis = "incurred"'), **options)
        return from_incurred(developed._fit, paid)


@dataclass(frozen=True, kw_only=True)
class Override(Choice, Entry):
    """Another method for some origins. It is fitted to the whole triangle.

    method, options, use_exposure, basis: as in `book`.
    newest: the number of newest origins that it books.
    origins: or their names.

    It keeps the portfolio's tail, selection and inflation, unless it gives its own or a pattern.
    Of several for one origin, the one with the latest `since` holds, and then the last.
    """

    newest: Count | None = None
    origins: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        Entry.__post_init__(self)
        Choice.__post_init__(self)
        if (self.newest is None) == (self.origins is None):
            raise ReservingError("a method by origin needs either newest or origins")


@dataclass(frozen=True, kw_only=True)
class Adjustment(Dated):
    """An amount that is added to one origin's reserve, and paid as the rest of that reserve is.

    line: may be left out if there is only one.
    amount: stays as it is from close to close, so end it with `until` once it is paid.
    """

    line: str | None = None
    origin: str | int
    amount: float
    reason: str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reason.strip():
            raise ReservingError("an adjustment needs a reason")


@dataclass(frozen=True, kw_only=True)
class Booking(Choice):
    """The arguments of `book` but for the data, so that they can be kept and applied again."""

    by_origin: Sequence[Override] = ()
    adjustments: Sequence[Adjustment] = ()
    pattern_from: Mapping[str, str] = field(default_factory=dict)
    history_starts: date | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for line, lender in self.pattern_from.items():
            if lender in self.pattern_from:
                raise ReservingError(
                    f"pattern_from.{line}: line {lender!r} has no pattern of its own to lend"
                )

    @property
    def takes_exposure(self) -> bool:
        return any(choice._takes_exposure for choice in (self, *self.by_origin))

    @property
    def takes_incurred(self) -> bool:
        return any(choice._takes_incurred for choice in (self, *self.by_origin))

    def on(self, day: date) -> "Booking":
        """With the judgement that holds on this date, and no longer dated."""

        def options(choice: Choice) -> dict[str, Any]:
            checked = check_options(METHODS[choice.method].function, choice.options)
            return {name: as_of(value, day) for name, value in checked.items()}

        return Booking(
            method=self.method,
            options=options(self),
            use_exposure=self.use_exposure,
            basis=self.basis,
            by_origin=[replace(o, options=options(o)) for o in as_of(self.by_origin, day) or ()],
            adjustments=as_of(self.adjustments, day) or (),
            pattern_from=self.pattern_from,
            history_starts=self.history_starts,
        )

    def apply(
        self,
        paid: Triangle,
        exposure: Exposure | None = None,
        incurred: Triangle | None = None,
        *,
        lenders: Sequence[Lender] = (),
        skip_first_origin: bool = False,
    ) -> Result:
        """The booked reserve on this data.

        lenders: other lines that `pattern_from` may name.
        skip_first_origin: the history begins in the middle of each line's first origin, so that
            origin serves only for the ages that no other has reached.
        """
        incurred = incurred and matching(paid, incurred, self.method)
        if skip_first_origin:
            incurred = incurred and skipping_first_origin(incurred, paid)
            paid = skipping_first_origin(paid, paid)
        if self.history_starts:
            paid, incurred = with_unknown_past(paid, incurred, self.history_starts)
        data = _Data(paid, incurred, [completed(each) for each in lenders], self.pattern_from)
        fit = self._fit(data, exposure)
        overrides = []
        for override, lines in in_force(self.by_origin, paid):
            chosen = lines[:, None] & _origins(override, fit.cells)
            given = _for_these(override, exposure, paid, chosen)
            overrides.append((override, chosen, self._overridden(override, data, given)))
        adjustments = [entry for entry in self.adjustments if holds(entry, paid)]
        if overrides or adjustments:
            fit = _combined(fit, overrides, adjustments)
        fit.incurred = incurred
        return Result(fit)

    def _overridden(self, override: Override, data: _Data, exposure: Exposure | None) -> Fit:
        own, main = (Settings(c.method, c.options, c.basis) for c in (override, self))
        options, lost = inherited(own, main, data.paid)
        if options.get("pattern") is not None:
            data = replace(data, pattern_from={})
        fit = replace(override, options=options)._fit(data, exposure)
        if lost:
            message = (
                f"{override.method} by origin cannot keep the portfolio's {' and '.join(lost)}; "
                "give it its own if that matters"
            )
            fit.cells.notes.add("warning", "not_inherited", message)
        return fit


def book(
    triangle: Triangle,
    method: str = "chain_ladder",
    *,
    options: Mapping[str, Any] | None = None,
    use_exposure: bool = False,
    basis: Basis = "paid",
    by_origin: Sequence[Override] = (),
    adjustments: Sequence[Adjustment] = (),
    exposure: Exposure | None = None,
    incurred: Triangle | None = None,
    pattern_from: Mapping[str, str] | None = None,
    history_starts: date | None = None,
) -> Result:
    """The reserve as a portfolio of a close books it, from the paid triangle.

    use_exposure: gives the exposure to a method for which it is optional.
    basis: "incurred" develops the incurred triangle, and takes its ultimate less what is paid.
    by_origin, adjustments: move the reserve, and leave the errors as those of `method`.
    incurred: also splits the reserve into `case_reserve` and `ibnr`.
    pattern_from: for each young line, the name of the line whose development it borrows.
    history_starts: the day before which payments are unknown, as after a migration.
    """
    booking = Booking(
        method=method,
        options=options or {},
        use_exposure=use_exposure,
        basis=basis,
        by_origin=by_origin,
        adjustments=adjustments,
        pattern_from=pattern_from or {},
        history_starts=history_starts,
    )
    return booking.apply(triangle, exposure, incurred)


def _position(names: Sequence[str], name: object, kind: str, place: str) -> int:
    if str(name) not in names:
        raise ReservingError(f"{place}: {unknown(kind, str(name), names)}")
    return names.index(str(name))


def _origins(override: Override, cells: Cells) -> Mask:
    if override.newest:
        newer = np.cumsum(cells.present[:, ::-1], axis=1)[:, ::-1]
        return cells.present & (newer <= override.newest)
    names = cells.triangle.origins
    wanted = [_position(names, name, "origin", "by_origin") for name in override.origins or ()]
    return cells.present & np.isin(np.arange(len(names)), wanted)


def _for_these(
    override: Override, exposure: Exposure | None, triangle: Triangle, chosen: Mask
) -> Exposure | None:
    """Where each origin uses only its own prior, the origins that are not booked need none."""
    if exposure is None or override.method not in ("bornhuetter_ferguson", "benktander"):
        return exposure
    measure = "volume" if override.options.get("loss_ratio") else "prior_ultimate"
    values = aligned(exposure, measure, cells := Cells(triangle), chosen)  # type: ignore[arg-type]
    if cells.notes.failed.any():
        return exposure
    return Exposure(**{measure: np.where(chosen | (values > 0), values, 1.0)})


def _combined(
    main: Fit, overrides: Sequence[tuple[Override, Mask, Fit]], adjustments: Sequence[Adjustment]
) -> Fit:
    triangle = main.cells.triangle
    added: Array = np.zeros_like(main.reserve)
    places = []
    for entry in adjustments:
        if entry.line is None and len(triangle.lines) > 1:
            raise ReservingError(f"the adjustment for {entry.reason!r} needs a line")
        line = _position(triangle.lines, entry.line or triangle.lines[0], "line", "adjustments")
        origin = _position(triangle.origins, entry.origin, "origin", "adjustments")
        if not main.cells.present[line, origin]:
            raise ReservingError(f"adjustments: line {entry.line!r} has no origin {entry.origin}")
        added[line, origin] += entry.amount
        places.append(line)
    cells = cells_for(triangle, [main, *(fit for _, _, fit in overrides)], added != 0)
    payments = widened(main.payments, cells.shape[2])
    methods = np.full(added.shape, main.method, dtype=object)
    cut_off = np.array(main.cut_off)
    for override, chosen, fit in overrides:
        cut_off = np.where(chosen, np.array(fit.cut_off), cut_off)
        cells.has_pattern |= fit.cells.has_pattern
        payments[chosen] = widened(fit.payments, cells.shape[2])[chosen]
        methods[chosen] = override.method
        cells.notes.add("info", "by_origin", described(override), origins=chosen)
        cells.notes.adopt(fit.cells.notes, chosen.any(axis=1), errors=False)
    for entry, line in zip(adjustments, places, strict=True):
        cells.notes.add("warning", "adjustment", described(entry), lines=cells.notes.only(line))
    payments += added[..., None] * shares(cells, payments * cells.sign[:, None, None])
    reason = f"the errors are those of {main.method}, before methods by origin and adjustments"
    fit = restated(main, cells, payments, reason if main.uncertainty.split else None)
    fit.adjustment, fit.origin_method, fit.cut_off = added, methods, cut_off
    return fit
