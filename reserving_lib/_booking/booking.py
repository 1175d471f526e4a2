"""The booked reserve: a method, other methods for some origins, and adjustments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._booking.borrowing import Lender, completed
from reserving_lib._booking.choice import Basis, Choice, Data
from reserving_lib._booking.entries import Adjustment, Override
from reserving_lib._booking.history import skipping_first_origin, with_unknown_past
from reserving_lib._booking.inheritance import Settings, inherited
from reserving_lib._booking.mixing import Overridden, mixed, origins_of
from reserving_lib._development.counts import Counts
from reserving_lib._development.entry import as_of, holds, in_force
from reserving_lib._development.exposure import Exposure, only_needed_for
from reserving_lib._methods.checking import check_options
from reserving_lib._methods.table import METHODS
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import matching
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle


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

    @property
    def uses_incurred(self) -> bool:
        """Whether incurred amounts move the reserve, if there are any; they may not be needed."""
        return any(choice._uses_incurred for choice in (self, *self.by_origin))

    @property
    def takes_counts(self) -> bool:
        return any(choice._takes_counts for choice in (self, *self.by_origin))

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
            berquist_sherman=self.berquist_sherman,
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
        counts: Counts | None = None,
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
        data = Data(
            paid, incurred, [completed(each) for each in lenders], self.pattern_from, counts
        )
        fit = self._fit(data, exposure)
        overrides = []
        for override, lines in in_force(self.by_origin, paid):
            chosen = lines[:, None] & origins_of(override, fit.cells)
            given = exposure and only_needed_for(exposure, chosen)
            overrides.append(Overridden(override, chosen, self._overridden(override, data, given)))
        holding = (entry for entry in self.adjustments if holds(entry, paid))
        adjustments = [each for entry in holding for each in entry._by_line()]
        if overrides or adjustments:
            fit = mixed(fit, self.basis, overrides, adjustments)
        fit.incurred, fit.exposure = incurred, exposure
        return Result(fit)

    def _overridden(self, override: Override, data: Data, exposure: Exposure | None) -> Fit:
        own, main = (Settings(c.method, c.options, c.basis) for c in (override, self))
        options, lost = inherited(own, main, data.paid)
        if options.get("pattern") is not None:
            data = replace(data, pattern_from={})
        restating, lost_adjustments = override._inherited_restating(self)
        lost += lost_adjustments
        fit = replace(override, options=options, berquist_sherman=restating)._fit(data, exposure)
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
    counts: Counts | None = None,
    berquist_sherman: BerquistSherman | None = None,
) -> Result:
    """The reserve as a portfolio of a close books it, from the paid triangle.

    use_exposure: gives the exposure to a method for which it is optional.
    basis: "incurred" develops the incurred triangle, and takes its ultimate less what is paid.
    by_origin: other methods for some origins, or with a weight. The errors are of what is booked.
    adjustments: amounts by hand, which move the reserve and not its errors.
    exposure: also gives the table `loss_ratios`.
    incurred: also splits the reserve into `case_reserve` and `ibnr`.
    pattern_from: for each young line, the name of the line whose development it borrows.
    history_starts: the day before which payments are unknown, as after a migration.
    counts: the numbers of claims, for the methods and adjustments that need them.
    berquist_sherman: restates the history before the method is applied.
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
        berquist_sherman=berquist_sherman,
    )
    return booking.apply(triangle, exposure, incurred, counts=counts)
