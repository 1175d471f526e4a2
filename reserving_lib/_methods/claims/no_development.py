"""Case reserves as the whole reserve. docs/claims-methods.md has the model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import NonNegative, Share
from reserving_lib._base.types import Array, Mask, at_age, divide
from reserving_lib._development.cells import Cells
from reserving_lib._methods.checking import method
from reserving_lib._methods.claims.case_outstanding import CaseRunOff, has_case_reserves
from reserving_lib._methods.claims.ending import run_off_periods
from reserving_lib._methods.claims.shocks import ShockUncertainty, known_after
from reserving_lib._methods.claims.traced import Traced, gradients, recurrence
from reserving_lib._methods.claims.ultimates import Ultimate, note_ultimates, reserves_up_to, stated
from reserving_lib._results.carried import widened
from reserving_lib._results.fit import Fit
from reserving_lib._results.incurred_basis import from_incurred, matching
from reserving_lib._results.result import Result
from reserving_lib._results.uncertainty import Blocks, Split, Uncertainty, same_origin_blocks
from reserving_lib._triangles.triangle import Triangle, provenance, with_provenance

# A line's own payments show its pace only once it is older than so many months.
_LEAST_HISTORY = 12
# These notes are about a projection, and there is none.
_NOT_APPLICABLE = ("partial_origin", "behind_diagonal", "short_history")


@method
def no_development(
    triangle: Triangle,
    *,
    incurred: Triangle | None = None,
    case_cv: NonNegative | None = None,
    case_correlation: Share | None = None,
    payout: Sequence[NonNegative] | None = None,
    ultimate: Sequence[Ultimate] | None = None,
) -> Result:
    """The case reserves as they stand, with no IBNR: for known events and known claims.

    Nothing is added for claims that are incurred but not reported (IBNR), or for the development of
    the claims that are known, unless `ultimate` says what an event will cost in all.

    Parameters
    ----------
    %(paid_triangle)s
    %(incurred)s
    case_cv : float, optional
        The standard deviation of what each origin will yet pay, as a share of its case reserve.
        Unless it is given, the error is what the line's own history shows under the model of
        `case_outstanding`, and includes the development that this method leaves out. With too
        little history there is no error.
    case_correlation : float, optional
        The correlation between the origins' errors under `case_cv`. It is 1 unless given, since the
        same people set all the case reserves.
    payout : list of float, optional
        The shares of a case reserve that are paid in the next year and in each later one, in any
        unit. Unless given, a case reserve falls due as the paid chain ladder's reserve does, or as
        a borrowed pattern says. In a line that has paid nothing or is at most a year old, half of
        what remains is paid in each year.
    ultimate : list of Ultimate, optional
        Estimates of what events will cost. Such an origin's reserve is its estimate less what is
        paid, but at least its case reserves. `case_cv` and `payout` apply to that reserve. The
        history says nothing of an estimate's error, so without `case_cv` there is none.

    Returns
    -------
    %(result)s

    References
    ----------
    - The manual's page "Methods on case reserves and numbers of claims" (docs/claims-methods.md).
    %(dahms)s
      This is the model of the errors, unless `case_cv` is given.

    Examples
    --------
    %(example_imports)s
    %(example_paid)s
    %(example_incurred)s
    >>> result = rl.no_development(paid, incurred=incurred, case_cv=0.2)
    >>> total = result.total().to_pylist()[0]
    >>> round(total["reserve"]), round(total["se"])
    (2230, 446)
    """
    incurred = matching(triangle, incurred, "no_development")
    if case_correlation is not None and case_cv is None:
        raise ReservingError("case_correlation needs case_cv")
    if payout is not None and not sum(payout):
        raise ReservingError("payout needs a share above 0")
    plain = Cells(triangle)
    case = np.nan_to_num(at_age(incurred.cumulative - triangle.cumulative, plain.latest_age))
    estimates = stated(ultimate or (), triangle)
    reserve = reserves_up_to(estimates, plain, case)
    flows, is_assumed = _cash_flows(plain, incurred, case, reserve, payout)
    cells, payments = _laid_out(plain, flows)
    has_amounts = np.nan_to_num(incurred.cumulative).any(axis=(1, 2)) | reserve.any(axis=1)
    cells.notes.items = [note for note in cells.notes.items if note.code not in _NOT_APPLICABLE]
    cells.notes.items = [
        replace(note, where=note.where & ~has_amounts) if note.code == "all_zero" else note
        for note in cells.notes.items
    ]
    cells.notes.add(
        "warning",
        "payout_assumed",
        "the line's payments show no pace yet, so half of what remains is paid in each year; "
        "give payout or pattern_from if the timing matters",
        lines=is_assumed & reserve.any(axis=1),
    )
    note_ultimates(estimates, cells, case)
    uncertainty: Uncertainty
    if case_cv is None and estimates:
        uncertainty = Uncertainty("an ultimate has no error unless case_cv is given")
    elif case_cv is None:
        uncertainty = _FromHistory(cells, incurred, case)
    else:
        correlation = 1.0 if case_correlation is None else case_correlation
        uncertainty = _Stated(cells, payments, case_cv, correlation)
    return Result(
        Fit(
            "no_development",
            cells,
            payments,
            uncertainty,
            as_reserved=True,
            incurred=incurred,
            cut_off=np.zeros_like(cells.present),
        )
    )


def _cash_flows(
    cells: Cells, incurred: Triangle, case: Array, reserve: Array, payout: Sequence[float] | None
) -> tuple[Array, Mask]:
    """The payments by (line, origin, periods ahead), and the lines whose timing is assumed."""
    if payout is not None:
        shares = np.repeat(np.array(payout, dtype=float), cells.per_year)
        return reserve[..., None] * shares / shares.sum(), np.zeros_like(cells.empty)
    unpaid = 0.5 ** (np.arange(run_off_periods(cells.triangle)) / cells.per_year)
    halving = reserve[..., None] * -np.diff(unpaid, append=0.0)
    # An incurred projection that adds only the estimates, and then falls due by the pattern.
    incurred_cells = Cells(incurred)
    further = np.zeros(incurred_cells.shape)
    further[..., -1] = reserve - case
    undeveloped = Fit("no_development", incurred_cells, further, Uncertainty(), as_reserved=True)
    timed = from_incurred(undeveloped, cells.triangle)
    by_pattern = timed.cells.by_period(np.nan_to_num(timed.payments))
    is_young = np.array(cells.ages)[cells.oldest_claims_age] <= _LEAST_HISTORY
    is_assumed = (cells.empty | is_young) & ~cells.borrowing
    size = max(halving.shape[2], by_pattern.shape[2])
    flows = np.where(is_assumed[:, None, None], widened(halving, size), widened(by_pattern, size))
    for name, due in provenance(cells.triangle).due.items():
        line = cells.triangle.lines.index(name)
        by_period = np.add.reduceat(due, np.arange(0, due.shape[1], 12 // cells.per_year), axis=1)
        flows = widened(flows, max(flows.shape[2], by_period.shape[1]))
        is_due = due.any(axis=1)
        flows[line, is_due] = widened(reserve[line, :, None] * by_period, flows.shape[2])[is_due]
        is_assumed[line] &= reserve[line, ~is_due].any()
    return flows, is_assumed


def _laid_out(plain: Cells, flows: Array) -> tuple[Cells, Array]:
    """Cells that reach to the last payment, and the payments in them."""
    line, origin, ahead = np.nonzero(flows)
    age = plain.latest_age[line, origin] + ahead + 1
    final_age = plain.last_age.copy()
    np.maximum.at(final_age, line, age)
    cells = Cells(plain.triangle, None, final_age - plain.last_age)
    payments = np.zeros(cells.shape)
    payments[line, origin, age] = flows[line, origin, ahead]
    return cells, payments


def _outer(by_origin: Array) -> Blocks:
    """The product of each two origins' values, within each line."""
    return by_origin[:, None, :, None, None] * by_origin[:, None, None, None, :]


class _Stated(Uncertainty):
    """Each year reveals the share of an origin's variance that it pays of its case reserve."""

    def __init__(self, cells: Cells, payments: Array, cv: float, correlation: float) -> None:
        super().__init__()
        self._cells = cells
        self._payments = payments
        self._reserve = payments.sum(axis=2)
        self._spread = cv * self._reserve
        same_origin = np.eye(cells.shape[1])[:, None]
        self._correlation = correlation + (1 - correlation) * same_origin

    def ultimate(self) -> Split:
        return Split(_outer(self._spread) * self._correlation)

    def cdr_years(self) -> Iterator[Blocks]:
        periods = self._cells.periods
        per_year = self._cells.per_year
        for end in count(per_year, per_year):
            in_year = (periods > end - per_year) & (periods <= end)
            paid = (self._payments * in_year).sum(axis=2)
            revealed = np.sqrt(divide(paid, self._reserve).clip(0))
            yield _outer(self._spread * revealed) * self._correlation


class _FromHistory(Uncertainty):
    """The mean square of the change in the incurred amounts: its variance plus its squared mean.

    The square of an estimated mean already holds that estimate's variance, so none is added.
    """

    def __init__(self, cells: Cells, incurred: Triangle, case: Array) -> None:
        super().__init__()
        # A borrowed pattern only times the payments.
        paid = with_provenance(cells.triangle, borrowed={})
        incurred = with_provenance(incurred, borrowed={})
        tail_periods = np.where(has_case_reserves(paid, incurred), run_off_periods(paid), 0)
        model = CaseRunOff(paid, incurred, tail_periods)
        own = model.cells
        self._cells = own
        self._errors = _OwnShocks(own, model.forecast)
        self._today = own.latest + case * own.sign[:, None]
        paid_from_today = recurrence(1.0, model.forecast.actual)
        amounts = paid_from_today + own.latest[..., None] + model.case
        # An unfinished origin counts with the share of its accidents that has happened.
        self._incurred = amounts if own.earned is None else amounts * own.earned[..., -1:]
        cells.notes.add(
            "no_errors",
            "no_sigma",
            "the history is too short to show how the case reserves run off, so there is no MSEP "
            "or CDR; give case_cv",
            lines=own.notes.failed | own.notes.no_errors,
        )

    def _reached(self, periods: int) -> Mask:
        """Each origin's newest cell so many periods on, unless that is still today's."""
        cells = self._cells
        age = (cells.future & known_after(cells, periods)).sum(axis=2) + cells.latest_age
        return cells.future & (np.arange(cells.shape[2]) == age[..., None])

    def _expected(self, periods: int) -> Array:
        """(lines, origins): the incurred amounts so many periods on."""
        if not periods:
            return self._today
        developed = (self._incurred.value * self._reached(periods)).sum(axis=2)
        return developed + self._today * ~self._cells.open

    def _mean_square(self, start: int, end: int) -> tuple[Blocks, Blocks]:
        """The variance and the squared mean of the change between these two future periods."""
        weights = 1.0 * self._reached(end)
        if start:
            weights -= self._reached(start)
        variance = self._errors.origin_variances(self._incurred, weights)
        mean = self._expected(end) - self._expected(start)
        return same_origin_blocks(variance[:, None, None]), _outer(mean)

    def ultimate(self) -> Split:
        return Split.of(*self._mean_square(0, self._cells.shape[2]))

    def cdr_years(self) -> Iterator[Blocks]:
        per_year = self._cells.per_year
        for end in count(per_year, per_year):
            variance, squared_mean = self._mean_square(end - per_year, end)
            yield variance + squared_mean


class _OwnShocks(ShockUncertainty):
    """For amounts that depend only on their own origin's future shocks, and on no estimate."""

    def origin_variances(self, amounts: Traced, weights: Array) -> Array:
        """(lines, origins): of each origin's weighted sum. One gradient serves them all."""
        noises = self._forecast.noises
        if not weights.any() or not any(noise.spread.any() for noise in noises):
            return np.zeros(self._cells.shape[:2])
        slopes = gradients(amounts, weights[None], slice(None), [noise.shock for noise in noises])
        scaled = np.concatenate(slopes) * np.stack([noise.spread for noise in noises])
        return np.einsum("klij,ljkm,mlij->li", scaled, self._correlation, scaled)
