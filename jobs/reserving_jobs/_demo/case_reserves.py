"""Simulated case reserves: a claims handler's rough guess at what a claim has still to pay."""

import numpy as np
import pyarrow as pa

from reserving_jobs._demo.payments import money

# On average a handler reserves this share of what will be paid, so incurred amounts develop upward.
_ADEQUACY = 0.85
# The log standard deviation of a claim's misjudgement, which lasts until it is settled.
_MISJUDGEMENT = 0.5
_LEAST_CENTS = 1000
_OF_A_PAYMENT = ("report_date", "payment_date", "booked_date", "amount")


def case_reserves(payments: pa.Table, random: np.random.Generator) -> pa.Table:
    """Levels: one when a claim is reported, and one after each payment, of which the last is 0.

    payments: the claims' whole run-off, with the payments that are still to come.
    """
    payments = payments.sort_by([("claim", "ascending"), ("booked_date", "ascending")])
    _, first, claim, counts = np.unique(
        payments["claim"].to_numpy(), return_index=True, return_inverse=True, return_counts=True
    )
    last = first + counts - 1
    # Recoveries are not anticipated.
    cents = 100 * payments["amount"].cast(pa.float64()).to_numpy().clip(0)
    running = cents.cumsum()
    left_after = running[last][claim] - running
    judgement = _ADEQUACY * random.lognormal(-(_MISJUDGEMENT**2) / 2, _MISJUDGEMENT, len(first))
    opening = np.maximum(judgement * (left_after + cents)[first], _LEAST_CENTS)
    later = np.maximum(judgement[claim] * left_after, _LEAST_CENTS)
    later[last] = 0

    # A claim has one level a day, which is that after the day's last payment.
    booked = payments["booked_date"].to_numpy()
    reported = payments["report_date"].to_numpy()[first]
    ends_day = np.append(booked[1:] != booked[:-1], True)
    ends_day[last] = True
    opens_unpaid = reported < booked[first]
    positions = np.concatenate([first[opens_unpaid], np.flatnonzero(ends_day)])
    days = np.concatenate([reported[opens_unpaid], booked[ends_day]])
    levels = np.rint(np.concatenate([opening[opens_unpaid], later[ends_day]])).astype(np.int64)
    rows = payments.drop_columns(list(_OF_A_PAYMENT)).take(positions)
    rows = rows.append_column("reserve_date", pa.array(days))
    return rows.append_column("case_reserve", money(levels))
