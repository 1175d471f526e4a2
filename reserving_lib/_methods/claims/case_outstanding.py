"""The run-off of case reserves. docs/claims-methods.md has the model."""

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import NonNegative
from reserving_lib._base.types import Array, Index, Mask, at_age, previous
from reserving_lib._development.cells import Cells
from reserving_lib._development.selection import Selections
from reserving_lib._development.sigma import SigmaTail
from reserving_lib._development.tail import Tails
from reserving_lib._methods.checking import method
from reserving_lib._methods.claims.ending import Ending, paid_shares, refuse_borrowing, run_off_rate
from reserving_lib._methods.claims.ratio import Ratio
from reserving_lib._methods.claims.shocks import ShockedPayments, ShockUncertainty, known_after
from reserving_lib._methods.claims.traced import Traced, continued, where
from reserving_lib._results.fit import Development, Parameters
from reserving_lib._results.incurred_basis import matching
from reserving_lib._results.plausibility import RunOffFit
from reserving_lib._results.result import Result
from reserving_lib._triangles.triangle import Triangle


@method
def case_outstanding(
    triangle: Triangle,
    *,
    incurred: Triangle | None = None,
    final_paid_ratio: NonNegative | None = None,
    sigma_tail: SigmaTail = "mack",
    selection: Selections = None,
    tail: Tails = None,
) -> Result:
    """Payments and case reserves, each projected as a ratio to the case reserves one age before.

    It suits a line whose claims are mostly reported in their first period. In the model of the
    errors, the two ratios are correlated, and their variances are in inverse proportion to the case
    reserves.

    Parameters
    ----------
    %(paid_triangle)s
    %(incurred)s
    final_paid_ratio : float, optional
        What is paid for each unit of case reserves that is left at the last age; 1 unless given.
        Half of what remains of it is paid in each later year.
    %(sigma_tail)s
    %(selection)s
        It applies to both ratios, and takes no `factors`.
    %(tail)s
        It multiplies the paid amount at the last age, in place of the case reserves left there.

    Returns
    -------
    %(result)s
        The table `parameters` has `paid_ratio` and `remaining_ratio`, by the age at which their
        step ends.

    References
    ----------
    %(friedland)s
      Chapter 12.
    %(dahms)s
      This is the model of the errors.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_incurred)s
    >>> result = rl.case_outstanding(paid, incurred=incurred)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (3316, 186)
    """
    incurred = matching(triangle, incurred, "case_outstanding")
    refuse_borrowing(triangle, "case_outstanding")
    ending = Ending(triangle, tail, selection)
    if final_paid_ratio is not None and ending.has_tail.all():
        raise ReservingError("a tail replaces final_paid_ratio, so give only one of them")
    model = CaseRunOff(
        triangle,
        incurred,
        ending.periods(has_case_reserves(triangle, incurred)),
        selection=selection,
        final_paid_ratio=1.0 if final_paid_ratio is None else final_paid_ratio,
        sigma_tail=sigma_tail,
    )
    cells = model.cells
    forecast = ending.applied_to(cells, model.forecast)
    ratios = {"paid_ratio": model.paid.published(), "remaining_ratio": model.remaining.published()}
    return Result(
        RunOffFit(
            "case_outstanding",
            cells,
            forecast.actual.value,
            ShockUncertainty(cells, forecast),
            Development(paid_shares(cells, forecast.actual.value)),
            Parameters(lines=ending.parameters, ages=ratios),
            incurred=incurred,
            cut_off=cells.present & ~ending.has_tail[:, None],
            reported=model.incurred_cells,
        )
    )


def has_case_reserves(paid: Triangle, incurred: Triangle) -> Mask:
    """The lines that may have case reserves left at their last age."""
    cells = Cells(paid)
    held = np.nan_to_num(incurred.cumulative - paid.cumulative) != 0
    at_last_age = np.arange(cells.shape[2]) == cells.last_age[:, None, None]
    return (held & at_last_age).any(axis=(1, 2))


class CaseRunOff:
    """Projects the case reserves, and the payments that come out of them.

    paid: the ratio of a step's payments to its opening case reserves.
    remaining: the ratio of its closing case reserves to its opening ones.
    case: the case reserves of every cell, as they depend on the future shocks.
    """

    def __init__(
        self,
        triangle: Triangle,
        incurred: Triangle,
        tail_periods: Index,
        *,
        selection: Selections = None,
        final_paid_ratio: float = 1.0,
        sigma_tail: SigmaTail = "mack",
    ) -> None:
        cells = Cells(triangle, None, tail_periods)
        incurred_cells = Cells(incurred, None, tail_periods, stand_in=True)
        self.cells = cells
        self.incurred_cells = incurred_cells
        for note in incurred_cells.notes.items:
            if note.code == "too_young":
                cells.notes.add(note.severity, note.code, note.message, origins=note.where)
        # Each triangle decides by itself whether it is mirrored. The paid one's sign holds.
        same_sign = (incurred_cells.sign * cells.sign)[:, None, None]
        both_observed = cells.observed & incurred_cells.observed
        case = (incurred_cells.values * same_sign - cells.values) * both_observed
        opening = previous(case)
        seen = cells.stepped & incurred_cells.stepped & (np.arange(cells.shape[2]) > 0)
        self.paid = Ratio(
            cells,
            selection,
            "ratio of payments to case reserves",
            outcome=cells.increments,
            base=opening,
            seen=seen,
            otherwise=1.0,
        )
        self.remaining = Ratio(
            cells,
            selection,
            "ratio of remaining case reserves",
            outcome=case,
            base=opening,
            seen=seen,
        )
        self._in_run_off = cells.in_tail[:, None]
        self._run_off_paid = run_off_rate(cells) * final_paid_ratio
        self._run_off_remaining = 1 - run_off_rate(cells)

        paid = np.where(self._in_run_off, self._run_off_paid, self.paid.value)
        remaining = np.where(self._in_run_off, self._run_off_remaining, self.remaining.value)
        self.case = continued(case, ~cells.future, remaining, self.remaining.shock)
        self._opening = previous(self.case.value)
        self._payments = (self.case.previous() * paid + self.paid.shock) * cells.future
        needed = cells.future & (self._opening != 0)
        self.paid.check(needed, "the case reserves are taken to be paid in full at this age")
        self._note(at_age(case, cells.latest_age))
        noises = [
            ratio.noise(self._opening, sigma_tail, needed) for ratio in (self.paid, self.remaining)
        ]
        self.forecast = ShockedPayments(self._payments, self._expected, noises)

    def _expected(self, after: int) -> Traced:
        known = known_after(self.cells, after)
        observed_ages = ~self._in_run_off
        paid = where(observed_ages, self.paid.estimate(after, self._opening), self._run_off_paid)
        remaining = where(
            observed_ages, self.remaining.estimate(after, self._opening), self._run_off_remaining
        )
        case = continued(self.case, known, remaining)
        return where(known, self._payments, case.previous() * paid)

    def _note(self, latest_case: Array) -> None:
        cells = self.cells
        developing = cells.present & (cells.latest_age < cells.last_age[:, None])
        # Origins that were developed from case reserves at this age would have had a reserve.
        usual = at_age(self.paid.has_base, (cells.latest_age + 1).clip(max=cells.shape[2] - 1))
        cells.notes.add(
            "warning",
            "no_case_reserve",
            "there is no case reserve, so this method reserves nothing for claims to be reported",
            origins=developing & usual & (latest_case == 0),
        )
        cells.notes.add(
            "warning",
            "paid_without_case_reserve",
            "payments at this age follow no case reserve, so this method reserves nothing for them",
            ages=self.paid.moves_from_nothing()[:, 0],
        )
        cells.notes.add(
            "warning",
            "negative_case_reserve",
            "the case reserve is negative; it is projected, with the variance of its size",
            origins=cells.present & (latest_case < 0),
        )
