"""A hold on underwriting origins. See docs/between-reviews.md, "Underwriting origins".

The policies' whole ultimates are held as any others are, with inceptions in place of accidents.
Their unexpired risk then runs off as the review expected, whatever is paid meanwhile.
"""

import numpy as np

from reserving_lib._base.types import HALF_A_CENT, divide
from reserving_lib._booking.held_new import Expected
from reserving_lib._booking.held_time import Interval
from reserving_lib._booking.holding import Keep, held_fit, with_flows
from reserving_lib._ledger.data import Data
from reserving_lib._methods.table import declared
from reserving_lib._portfolio.policies import Policies
from reserving_lib._portfolio.underwriting import own_policies, past_flows
from reserving_lib._results.fit import Fit
from reserving_lib._results.result import Result


def held_past_accidents(
    then: Fit,
    now: Fit,
    reviewed: Data,
    today: Data,
    keep: Keep,
    new_amounts: np.ndarray,
    expected: Expected,
    at_most: np.ndarray | None,
) -> Fit:
    """As `held_fit`, for fits from which the later accidents were taken out."""
    assert reviewed.accident_lags is not None
    then_written = then.written or then
    amounts = new_amounts[0], new_amounts[1]
    written = held_fit(then_written, now.written or now, keep, amounts, expected)
    if declared(then.method).holds_only_known_claims:
        return written
    assert written.held is not None
    interval = Interval(then.cells.triangle, now.cells.triangle)
    timings = own_policies(Result(then), reviewed, reviewed.accident_lags).timings
    new = written.held.spread
    old = written.held.old_ultimate[..., None] * interval.reviewed_shares
    policies = Policies.of(today.grid, timings, old + new)

    # The reviewed policies start from the unexpired risk that the review itself took out.
    ultimate = interval.onto_today(then.cells.nominal_latest + then_written.reserve)
    if then_written.adjustment is not None:
        ultimate -= interval.onto_today(then_written.adjustment)
    by_lags = ultimate * (interval.reviewed_shares * policies.later_than(reviewed.grid.now)).sum(2)
    taken_out = interval.onto_today(then_written.reserve - then.reserve)
    at_risk = old * divide(taken_out, by_lags)[..., None] + new
    unexpired, a_month_ago = (
        (at_risk * policies.later_than(today.grid.now - back)).sum(axis=2) for back in (0, 1)
    )

    whole = np.nan_to_num(written.reserve)
    added = 0.0 if written.adjustment is None else written.adjustment
    reserve = whole - unexpired
    # Past accidents may pay more than their share, but they leave no reserve of the wrong sign.
    has_passed = (reserve * unexpired < 0) & ((reserve - added) * unexpired < 0)
    has_passed &= np.abs(reserve) > HALF_A_CENT
    reserve = np.where(has_passed, 0.0, reserve)
    if at_most is not None:
        reserve = np.where(at_most >= 0, np.minimum(reserve, at_most), reserve)
    flows = np.nan_to_num(written.cells.by_period(written.payments))
    flows = past_flows(policies, flows, reserve)

    fit = with_flows(now, flows, written.held.lines)
    notes = fit.cells.notes
    notes.items.clear()
    notes.adopt(written.cells.notes)
    message = "more is paid than the held ultimate of the accidents so far, which leaves no reserve"
    notes.add("warning", "hold_passed", message, origins=has_passed & written.held.lines[:, None])
    fit.origin_method = written.origin_method
    fit.month_ultimate = np.where(written.held.lines[:, None], a_month_ago - unexpired, np.nan)
    return fit
