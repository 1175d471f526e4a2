"""The booked reserve: a method, other methods for some origins, and adjustments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._booking.berquist_sherman import BerquistSherman
from reserving_lib._booking.borrowing import Lender, completed
from reserving_lib._booking.choice import (
    Basis,
    Choice,
    takes_claims,
    takes_counts,
    takes_exposure,
    takes_incurred,
    typed_options,
    uses_incurred,
)
from reserving_lib._booking.choice_fit import BookingData, fit_choice
from reserving_lib._booking.entries import Adjustment, Override, one_for_each_line
from reserving_lib._booking.history import skipping_first_origin, with_unknown_past
from reserving_lib._booking.inheritance import inheriting
from reserving_lib._booking.mixing import Overridden, mixed, origins_of
from reserving_lib._development.counts import Counts
from reserving_lib._development.exposure import Exposure, only_needed_for
from reserving_lib._development.judgement import in_force, in_force_on, undated
from reserving_lib._methods.runoff.claims import Claims
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import matching
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle


@with_shared_help
@dataclass(frozen=True, kw_only=True)
class Booking(Choice):
    """How a reserve is booked: the arguments of `book` without the data.

    It can be kept, and applied to each month's triangles.

    Parameters
    ----------
    %(method)s
    %(choice)s
    %(booking)s

    Examples
    --------
    %(example_paid)s
    >>> booking = rl.Booking(method="chain_ladder", options={"tail": 1.02})
    >>> round(booking.apply(paid).total()["reserve"][0].as_py())
    1335
    """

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
        for choice in claim_methods(self):
            if self.pattern_from:
                raise ReservingError(
                    f"{choice.method} fits each line's own claims, so it takes no pattern_from"
                )
            if self.history_starts:
                raise ReservingError(
                    f"{choice.method} follows each claim from its first row, so it takes no "
                    "history_starts"
                )

    @property
    def takes_exposure(self) -> bool:
        """Whether any of its methods is given the exposure."""
        return any(map(takes_exposure, (self, *self.by_origin)))

    @property
    def takes_incurred(self) -> bool:
        """Whether any of its methods needs the incurred triangle."""
        return any(map(takes_incurred, (self, *self.by_origin)))

    @property
    def uses_incurred(self) -> bool:
        """Whether incurred amounts move the reserve, if there are any; they may not be needed."""
        return any(map(uses_incurred, (self, *self.by_origin)))

    @property
    def takes_counts(self) -> bool:
        """Whether any of its methods, or `berquist_sherman`, needs the numbers of claims."""
        return any(map(takes_counts, (self, *self.by_origin)))

    def on(self, day: date) -> "Booking":
        """The booking with only the judgement that holds on one date.

        Parameters
        ----------
        day : date
            The valuation date.

        Returns
        -------
        Booking
            Its entries have no `since` or `until`, so they hold for a triangle of any date.

        Examples
        --------
        >>> from datetime import date
        >>> import reserving_lib as rl
        >>> claim = rl.Adjustment(origin=2024, amount=500, reason="a fire", until=date(2025, 6, 30))
        >>> booking = rl.Booking(adjustments=[claim])
        >>> len(booking.on(date(2025, 6, 30)).adjustments)
        1
        >>> len(booking.on(date(2025, 7, 31)).adjustments)
        0
        """

        def options(choice: Choice) -> dict[str, Any]:
            return {name: undated(value, day) for name, value in typed_options(choice).items()}

        return Booking(
            method=self.method,
            options=options(self),
            use_exposure=self.use_exposure,
            basis=self.basis,
            berquist_sherman=self.berquist_sherman,
            by_origin=[replace(o, options=options(o)) for o in undated(self.by_origin, day) or ()],
            adjustments=undated(self.adjustments, day) or (),
            pattern_from=self.pattern_from,
            history_starts=self.history_starts,
        )

    @with_shared_help
    def apply(
        self,
        paid: Triangle,
        exposure: Exposure | None = None,
        incurred: Triangle | None = None,
        *,
        counts: Counts | None = None,
        claims: Claims | None = None,
        lenders: Sequence[Lender] = (),
        skip_first_origin: bool = False,
    ) -> Result:
        """Books the reserve on this data.

        Parameters
        ----------
        paid : Triangle
            The cumulative payments.
        %(booking_data)s
        lenders : sequence of Lender, optional
            Lines outside `paid` that `pattern_from` may name.
        skip_first_origin : bool, default False
            Whether the history begins in the middle of each line's first origin, the lenders' too.
            That origin then serves only for the ages that no other has reached.

        Returns
        -------
        Result

        Examples
        --------
        %(example_paid)s
        >>> rl.Booking(method="chain_ladder").apply(paid)
        <Result of chain_ladder: reserve 1,180, se 54, cdr_se 50>
        """
        data = booking_data(
            self, paid, incurred, counts, lenders, skip_first_origin=skip_first_origin
        )
        data = replace(data, claims=claims)
        paid, incurred = data.paid, data.incurred
        fit = fit_choice(self, data, exposure)
        overrides = []
        for override, lines in in_force(self.by_origin, paid):
            chosen = lines[:, None] & origins_of(override, fit.cells)
            given = exposure and only_needed_for(exposure, chosen)
            overrides.append(Overridden(override, chosen, self._overridden(override, data, given)))
        holding = in_force_on(self.adjustments, paid)
        adjustments = [each for entry in holding for each in one_for_each_line(entry)]
        if overrides or adjustments:
            fit = mixed(fit, self.basis, overrides, adjustments)
        fit.incurred = incurred
        fit.exposure = exposure
        return Result(fit)

    def _overridden(self, override: Override, data: BookingData, exposure: Exposure | None) -> Fit:
        heir, lost = inheriting(override, self, data.paid)
        if heir.options.get("pattern") is not None:
            data = replace(data, pattern_from={})
        fit = fit_choice(heir, data, exposure)
        if lost:
            message = (
                f"{override.method} by origin cannot keep the portfolio's {' and '.join(lost)}; "
                "give it its own if that matters"
            )
            fit.cells.notes.add("warning", "not_inherited", message)
        return fit


def claim_methods(booking: Booking) -> list[Choice]:
    """Those of its methods that are fitted to single claims."""
    return [choice for choice in (booking, *booking.by_origin) if takes_claims(choice)]


def booking_data(
    booking: Booking,
    paid: Triangle,
    incurred: Triangle | None,
    counts: Counts | None,
    lenders: Sequence[Lender],
    *,
    skip_first_origin: bool,
) -> BookingData:
    """The triangles as the booking's methods see them."""
    if incurred is not None:
        incurred = matching(paid, incurred, booking.method)
    if skip_first_origin:
        paid, incurred = _skipping_first_origin(paid, incurred)
        lenders = [
            Lender(*_skipping_first_origin(each.paid, each.incurred), each.history_starts)
            for each in lenders
        ]
    if booking.history_starts:
        paid, incurred = with_unknown_past(paid, incurred, booking.history_starts)
    return BookingData(
        paid, incurred, [completed(each) for each in lenders], booking.pattern_from, counts
    )


@with_shared_help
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
    claims: Claims | None = None,
) -> Result:
    """Books a reserve as a close does: a main method, other methods by origin, and adjustments.

    Parameters
    ----------
    triangle : Triangle
        The cumulative payments, whatever the `basis`.
    %(method)s
    %(choice)s
    %(booking)s
    %(booking_data)s

    Returns
    -------
    Result

    Examples
    --------
    The chain ladder with a tail, but Bornhuetter-Ferguson for the newest origin:

    %(example_paid)s
    >>> result = rl.book(
    ...     paid,
    ...     options={"tail": 1.02},
    ...     by_origin=[rl.Override(newest=1, method="bornhuetter_ferguson")],
    ...     exposure=rl.Exposure(prior_ultimate=[1700, 1850, 2000, 2150]),
    ... )
    >>> newest = result.by_origin().to_pylist()[-1]
    >>> newest["origin_method"], round(newest["reserve"])
    ('bornhuetter_ferguson', 904)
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
    return booking.apply(triangle, exposure, incurred, counts=counts, claims=claims)


def _skipping_first_origin(
    paid: Triangle, incurred: Triangle | None
) -> tuple[Triangle, Triangle | None]:
    return skipping_first_origin(paid, paid), incurred and skipping_first_origin(incurred, paid)
