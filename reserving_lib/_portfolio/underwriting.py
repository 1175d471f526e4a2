"""Keeps an underwriting origin's future accidents out of its reserve. See docs/origins.md.

A method develops the policies written up to the valuation date, with all their accidents. Arrays
here are by (line, origin) unless they say otherwise.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.booking import Booking
from reserving_lib._booking.weighting import weighted_sum
from reserving_lib._ledger.accident_lags import AccidentLags
from reserving_lib._ledger.data import Data
from reserving_lib._methods.table import METHODS, declared
from reserving_lib._portfolio.policies import NEGLIGIBLE, Policies, policies_of
from reserving_lib._portfolio.tables.results import places_of
from reserving_lib._results.result import Result, fit_of
from reserving_lib._triangles.triangle import Triangle


def of_past_accidents(result: Result, data: Data, settings: Booking) -> Result:
    """The result without the accidents after the valuation date, if its origins have any.

    The rules are those of docs/origins.md, "What is taken out".
    """
    if data.accident_lags is None:
        return result
    flows = np.nan_to_num(result.payments_by_period)
    rows = result.by_origin()
    step = data.grid.development_months
    methods = _origin_methods(rows, result)
    policies, whole = policies_of(data, data.accident_lags)
    own = _at_own_pace(policies, whole, result)
    expected = policies.outlook(flows.shape[2] * step)
    is_split = (expected.unexpired > 0) & ~_holds_known_claims_only(methods)
    if not is_split.any() or not flows.size:
        return result
    adjustment = _column(rows, "adjustment", data.paid)
    developed = flows.sum(axis=2) - adjustment
    past = expected.past.reshape(*flows.shape, step).sum(axis=3)
    future = expected.future.reshape(*flows.shape, step).sum(axis=3)

    # The triangle shows no development past its last age, where a tail may still have some.
    inside = np.arange(flows.shape[2]) < _periods_left(data.paid)[..., None]
    borrows = np.isin(np.arange(len(flows)), list(data.accident_lags.lent))[:, None]
    inside |= borrows[..., None]
    unpaid = ((past + future) * inside).sum(axis=2)
    # The later accidents' share of what the line has still to pay.
    later_of_unpaid = _share((future * inside).sum(axis=2), unpaid, expected.unexpired)
    # A part and net amounts have the line's accidents, and their own pace.
    line_open = own_open = _open_share(whole, data, unpaid)
    if whole is not data.paid:
        own_open = _open_share(data.paid, data, line_open)
    if borrows.any():
        # A young line's own chain ladder ends too soon to say what is open.
        at_own_pace = own.outlook(flows.shape[2] * step)
        line_open = np.where(borrows, unpaid, line_open)
        own_open = np.where(borrows, (at_own_pace.past + at_own_pace.future).sum(axis=2), own_open)
    is_assumed = np.array([[timing.is_assumed] for timing in policies.timings])
    # In a quick line the reserve is a small difference between what has happened and what is paid.
    # So the lags split only what the chain ladder leaves open, and the two cannot contradict.
    later_of_ultimate = np.where(
        is_assumed | (unpaid <= 0), expected.unexpired, later_of_unpaid * line_open
    )

    in_tail = _share((np.abs(flows) * ~inside).sum(axis=2), np.abs(flows).sum(axis=2), 0.0)
    inside_share = _share(later_of_ultimate, own_open, later_of_unpaid)
    by_payments = (1 - in_tail) * inside_share + in_tail * later_of_ultimate
    latest = _column(rows, "latest", data.paid)
    ultimate = _expected_ultimate(result, data, methods, latest + developed)
    by_ultimate = _share(later_of_ultimate * ultimate, developed, 0.0)
    # Case reserves are all for past accidents, so they cannot be split as future payments are.
    on_incurred = settings.uses_incurred and data.incurred is not None
    rests_on_ultimate = (
        is_assumed
        | on_incurred
        | _is_alone(methods, lambda name: declared(name).rests_on_prior_alone)
    )
    kept = 1 - np.where(rests_on_ultimate, by_ultimate, by_payments) * is_split

    kept_flows = past_flows(own, flows, kept * developed + adjustment)
    of_past = weighted_sum(
        [(result, _error_weights(rows, kept, data.paid))],
        payments_by_period=np.where(is_split[..., None], kept_flows, flows),
    )
    fit_of(of_past).written = fit_of(result)
    return of_past


def own_policies(result: Result, data: Data, lags: AccidentLags) -> Policies:
    """The policies, paid at the pace of the amounts that the result rests on."""
    return _at_own_pace(*policies_of(data, lags), result)


def _at_own_pace(policies: Policies, whole: Triangle, result: Result) -> Policies:
    own, theirs = (triangle.monthly_pattern or {} for triangle in (result.triangle, whole))
    is_same = all(np.array_equal(own.get(line, ()), theirs.get(line, ())) for line in whole.lines)
    if is_same or declared(result.method).holds_only_known_claims:
        return policies
    return policies.at_the_pace_of(result.triangle)


def past_flows(policies: Policies, flows: np.ndarray, reserve: np.ndarray) -> np.ndarray:
    """The past accidents' share of the policies' payments by period, made to sum to the reserve."""
    step = policies.grid.development_months
    expected = policies.outlook(flows.shape[2] * step)
    past, future = (
        payments.reshape(*flows.shape, step).sum(axis=3)
        for payments in (expected.past, expected.future)
    )
    shares = _share(past, past + future, expected.happened[..., None])
    return _summing_to(reserve, flows * shares, flows)


def _share(part: np.ndarray, whole: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    """part / whole, kept between 0 and 1; `otherwise` where the whole is about 0."""
    shares = np.broadcast_to(otherwise, part.shape).astype(float)
    return np.divide(part, whole, out=shares, where=np.abs(whole) > NEGLIGIBLE).clip(0, 1)


def _column(rows: pa.Table, name: str, triangle: Triangle) -> np.ndarray:
    """A column of the rows by (line, origin); 0 where they have no such figure."""
    values = np.zeros(triangle.cumulative.shape[:2])
    if name in rows.column_names and rows.num_rows:
        values[places_of(rows, triangle)] = rows[name].fill_null(0.0).to_numpy()
    return values


def _origin_methods(rows: pa.Table, result: Result) -> np.ndarray:
    """The method of each (line, origin): a name, or a weighted sum of names."""
    methods = np.full(result.payments.shape[:2], result.method, dtype=object)
    if "origin_method" in rows.column_names:
        methods[places_of(rows, result.triangle)] = rows["origin_method"].to_pylist()
    return methods


def _names_any(methods: np.ndarray, is_wanted: Callable[[str], bool]) -> np.ndarray:
    """Whether each origin's method, or any in its weighted sum, is a wanted one."""
    matches = [any(map(is_wanted, METHODS.keys() & text.split())) for text in methods.flat]
    return np.reshape(matches, methods.shape)


def _is_alone(methods: np.ndarray, is_wanted: Callable[[str], bool]) -> np.ndarray:
    """Whether each origin has one method, and that is a wanted one."""
    return np.isin(methods, [name for name in METHODS if is_wanted(name)])


def _holds_known_claims_only(methods: np.ndarray) -> np.ndarray:
    names = [name for name in METHODS if declared(name).holds_only_known_claims]
    is_alone = _is_alone(methods, names.__contains__)
    if (_names_any(methods, names.__contains__) & ~is_alone).any():
        raise ReservingError(
            f"underwriting origins cannot weigh {' or '.join(names)} with another method, since "
            "only the other holds accidents that have not happened"
        )
    return is_alone


def _periods_left(paid: Triangle) -> np.ndarray:
    """The number of periods from each origin's latest age to its line's oldest."""
    ages = np.arange(paid.cumulative.shape[2])
    latest = np.where(np.isnan(paid.cumulative), 0, ages).max(axis=2)
    return latest.max(axis=1, keepdims=True) - latest


def _open_share(paid: Triangle, data: Data, otherwise: np.ndarray) -> np.ndarray:
    """The unpaid share of the chain ladder's ultimate."""
    booking = Booking(history_starts=data.portfolio.history_starts)
    try:
        result = booking.apply(paid, skip_first_origin=data.portfolio.skips_first_origin)
    except ReservingError:
        return otherwise
    rows = result.by_origin()
    shares = _share(_column(rows, "reserve", paid), _column(rows, "ultimate", paid), otherwise)
    return np.where(shares > 0, shares, otherwise)


def _expected_ultimate(
    result: Result, data: Data, methods: np.ndarray, ultimate: np.ndarray
) -> np.ndarray:
    """The prior where the method has one, since a large claim then says nothing of later ones."""
    has_prior = _names_any(methods, lambda name: METHODS[name].exposure not in (None, "optional"))
    if not has_prior.any() or data.exposure is None:
        return ultimate
    ratios = result.table("loss_ratios")
    ratios = ratios.filter(pc.field("line").is_valid() & pc.field("origin").is_valid())
    prior = _column(ratios, "premium", data.paid) * _column(ratios, "prior_loss_ratio", data.paid)
    if data.exposure.prior_ultimate is not None:
        given = np.nan_to_num(data.exposure.prior_ultimate) * written_shares(data)
        prior = np.where(prior != 0, prior, np.copysign(given, ultimate))
    return np.where(has_prior & (prior != 0), prior, ultimate)


def written_shares(data: Data) -> np.ndarray:
    """By origin: the share of its months that has passed."""
    ages = data.grid.now + 1 - np.array(data.starts)
    return np.minimum(ages / data.grid.origin_months, 1.0)


def _summing_to(total: np.ndarray, flows: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """The flows, with what they lack of the total spread by their size, or else by `otherwise`."""
    size = np.abs(np.where(flows.any(axis=2, keepdims=True), flows, otherwise))
    size[..., 0] += ~size.any(axis=2)
    lack = total - flows.sum(axis=2)
    return flows + lack[..., None] * size / size.sum(axis=2, keepdims=True)


def _error_weights(rows: pa.Table, kept: np.ndarray, paid: Triangle) -> np.ndarray:
    """The process variance shrinks as the amount does, and the estimation variance as its square.

    An error that is not split is all taken for process error, which leaves more of it. See
    docs/origins.md, "What is taken out".
    """
    estimation, whole = (_column(rows, name, paid) ** 2 for name in ("estimation_se", "se"))
    of_estimation = _share(estimation, whole, 0.0)
    return np.sqrt(kept * (1 - of_estimation) + kept**2 * of_estimation)


def next_month(result: Result, data: Data) -> np.ndarray:
    """The next month's payments for past accidents, which come sooner than the policies' own."""
    assert data.accident_lags is not None
    expected = own_policies(result, data, data.accident_lags).outlook(data.grid.development_months)
    in_period = np.abs(expected.past).sum(axis=2)
    is_split = (expected.unexpired > 0) & (in_period > NEGLIGIBLE)
    is_split &= ~_holds_known_claims_only(_origin_methods(result.by_origin(), result))
    share = _share(np.abs(expected.past[..., 0]), in_period, 0.0)
    next_period = result.payments_within(data.grid.development_months)
    return np.where(is_split, share * next_period, result.payments_within(1))
