"""The sums of `moments.py` from one line's rows, in NumPy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reserving_lib._methods.runoff.moments import (
    ARRIVALS,
    BAND_RATIO,
    CLOSED,
    LOGGED,
    NEW,
    OPEN_CLAIMS,
    PRODUCTS,
    STATE,
    STATES,
    STEPS,
    TERMS,
    ClaimMoments,
    Evidence,
)

NO_DAY = np.iinfo(np.int64).min
# A sum of floats that should be 0 may miss it. No source has amounts finer than thousandths.
_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class ClaimRows:
    """What is known of one line's claims on a date.

    By claim
        ids, origin_month, and level, which is a place in `levels`.
    By row
        claim: a place in `ids`.
        paid, reserved: a payment, and a change of the case reserve.
        open_on, closed_on: the number of a day in `month` on which the row says that the claim
            was open, or was closed, or else `NO_DAY`. A closing has a row of its own, in a month
            that is not before the claim's first.
    """

    ids: pa.Array
    origin_month: np.ndarray
    level: np.ndarray
    levels: tuple[str, ...]
    claim: np.ndarray
    month: np.ndarray
    paid: np.ndarray
    reserved: np.ndarray
    open_on: np.ndarray
    closed_on: np.ndarray
    evidence: Evidence
    features: tuple[str, ...] = ()


def moments_of(rows: ClaimRows, valuation_month: int, step: int) -> ClaimMoments:
    """No row's month may be after `valuation_month`."""
    first_month = np.full(len(rows.ids), valuation_month)
    np.minimum.at(first_month, rows.claim, rows.month)
    first_month = np.maximum(first_month, rows.origin_month)
    origin = (valuation_month - rows.origin_month) // step
    levels = pa.array(rows.levels, pa.string())

    steps = [STEPS.empty_table()]
    state = np.zeros((len(STATE), len(rows.ids)))
    for period in _periods(rows, first_month, valuation_month, step):
        state = period.after
        steps.append(_step_sums(period, rows.level, levels, origin))

    by_month = {"level": rows.level, "origin_month": rows.origin_month}
    arrivals = {**by_month, "first_month": first_month}
    is_open = state[0] > 0
    of_open = {name: key[is_open] for name, key in by_month.items()}
    today = dict(zip(STATE, state[:, is_open], strict=True))
    open_claims = {
        "claim_id": rows.ids.filter(is_open),
        "level": levels.take(of_open["level"]),
        "origin_month": of_open["origin_month"],
        **today,
    }
    return ClaimMoments(
        valuation_month,
        step,
        rows.evidence,
        steps=pa.concat_tables(steps).combine_chunks(),
        arrivals=_summed(ARRIVALS, levels, arrivals, iter([np.ones(len(origin))])),
        states=_summed(STATES, levels, of_open, iter(today.values())),
        open_claims=pa.table(open_claims).cast(OPEN_CLAIMS),
        features=rows.features,
    )


@dataclass(frozen=True, eq=False)
class _Period:
    """Every claim in one period. The states are by (variable, claim)."""

    number: int
    is_new: np.ndarray
    before: np.ndarray
    after: np.ndarray
    size_before: np.ndarray
    payment: np.ndarray
    paid: np.ndarray


def _periods(
    rows: ClaimRows, first_month: np.ndarray, valuation_month: int, step: int
) -> Iterator[_Period]:
    """From the oldest to the latest."""
    claims = len(rows.ids)
    first, months_back = np.divmod(valuation_month - first_month, step)
    lateness = 1 - (months_back + 0.5) / step
    row_period = np.minimum((valuation_month - rows.month) // step, first[rows.claim])
    totals, size = np.zeros((2, claims)), np.zeros(claims)
    last_open, last_closed = np.full((2, claims), NO_DAY)
    before = np.zeros((len(STATE), claims))
    for number in range(first.max(initial=-1), -1, -1):
        here = np.flatnonzero(row_period == number)
        whose = rows.claim[here]
        changes = np.stack(
            [np.bincount(whose, of[here], claims) for of in (rows.paid, rows.reserved)]
        )
        # The totals run unrounded, or roundings would add up and keep a closed claim open.
        totals += changes
        payment, moved = changes.round(_DECIMALS)
        paid, case = totals.round(_DECIMALS)
        if rows.evidence == "case_reserves":
            is_open = case != 0
        elif rows.evidence == "closed_dates":
            np.maximum.at(last_open, whose, rows.open_on[here])
            np.maximum.at(last_closed, whose, rows.closed_on[here])
            is_open = (first >= number) & ((last_closed == NO_DAY) | (last_closed < last_open))
        else:
            is_open = payment != 0
        size_before = size
        size = np.abs(case if rows.evidence == "case_reserves" else paid)
        is_new = first == number
        state = [np.ones(claims), case, np.sqrt(size), paid, payment, moved, is_new * lateness]
        after = np.stack(state) * is_open
        yield _Period(number, is_new, before, after, size_before, payment, paid)
        before = after


def _step_sums(
    period: _Period, level: np.ndarray, levels: pa.Array, origin: np.ndarray
) -> pa.Table:
    was_open = period.before[0] > 0
    counts = period.is_new | was_open | (period.after[0] > 0) | (period.payment != 0)
    size = np.maximum(period.size_before[counts], 1) + 0.005
    band = np.floor(np.log(size) / np.log(BAND_RATIO)).astype(np.int64)
    band[~was_open[counts]] = CLOSED
    band[period.is_new[counts]] = NEW
    values = [np.ones(len(band)), *period.before[1:, counts], *period.after[:, counts]]
    term = dict(zip(TERMS, [*values, period.payment[counts]], strict=True))
    has_settled = (term["next_open"] == 0) & (band != CLOSED)
    logged = {
        "payment": term["payment"],
        "case": term["next_case"],
        "incurred": (term["next_paid"] + term["next_case"]).round(_DECIMALS),
        "settled": period.paid[counts] * has_settled,
    }

    def measures() -> Iterator[np.ndarray]:
        for a, b in PRODUCTS.values():
            yield term[a] * term[b]
        for name in LOGGED:
            is_logged = logged[name] != 0
            logs = np.log(np.where(is_logged, np.abs(logged[name]), 1.0))
            yield from (is_logged, logs, logs**2)

    keys = {
        "level": level[counts],
        "origin": origin[counts],
        "age": origin[counts] - period.number,
        "band": band,
    }
    return _summed(STEPS, levels, keys, measures())


def _summed(
    schema: pa.Schema, levels: pa.Array, keys: dict[str, np.ndarray], measures: Iterator[np.ndarray]
) -> pa.Table:
    """One row for each set of keys. The keys and the measures come in the schema's order."""
    code = np.zeros(len(keys["level"]), np.int64)
    if not len(code):
        return schema.empty_table()
    for key in keys.values():
        code = code * (np.ptp(key) + 1) + (key - key.min())
    _, example, group = np.unique(code, return_index=True, return_inverse=True)
    level, *others = (key[example] for key in keys.values())
    sums = [np.bincount(group, measure) for measure in measures]
    columns = [levels.take(level), *(key.astype(np.int32) for key in others), *sums]
    return pa.table(columns, schema=schema)
