"""What a run contributes to the movements, from its own data alone.

The previous month may be closed or restated later. So a run values that month again, as its
extract shows it and with its own configuration, and the warehouse joins the two.
"""

import hashlib
import logging

import numpy as np
import pyarrow as pa

from reserving_jobs._base.months import month_before, month_number
from reserving_jobs._valuation.value import Inputs, reserves, value
from reserving_lib import Exposure, ReservingError

log = logging.getLogger("reserving")


def _latest(inputs: Inputs) -> np.ndarray:
    months = month_number(inputs.grid.valuation_date) - np.array(inputs.starts)
    return inputs.paid.cumulative[
        :, np.arange(len(months)), months // inputs.grid.development_months
    ]


def _rows(inputs: Inputs, side: str, **columns: np.ndarray) -> pa.Table:
    paid, latest = inputs.paid, _latest(inputs)
    line, origin = where = np.nonzero(~np.isnan(latest))
    used = [paid, inputs.incurred] if inputs.portfolio.takes_incurred else [paid]
    if inputs.portfolio.takes_counts and (counts := inputs.claims.counts):
        used += [counts.reported, counts.closed]
    amounts = b"".join(np.nan_to_num(t.cumulative, nan=np.inf).tobytes() for t in used if t)
    digest = hashlib.sha256(repr((paid.lines, paid.origins)).encode() + amounts).hexdigest()[:24]
    numbers = {"latest": latest} | columns
    return pa.table(
        {
            "side": pa.repeat(pa.scalar(side, pa.string()), len(line)),
            "line": pa.array(paid.lines, pa.string()).take(line),
            "origin": pa.array(paid.origins, pa.string()).take(origin),
            "digest": pa.repeat(pa.scalar(digest, pa.string()), len(line)),
        }
        | {
            name: pa.array(np.broadcast_to(values, latest.shape)[where], from_pandas=True)
            for name, values in numbers.items()
        }
    )


def _opening(inputs: Inputs) -> pa.Table:
    columns = {}
    try:
        if (reserve := reserves(inputs.booked)) is not None:
            columns = {"reserve": reserve, "expected_month": inputs.booked.payments_within(1)}
    except ReservingError as error:
        log.info(
            "%s cannot be valued under the next month's settings: %s",
            inputs.grid.valuation_date,
            error,
        )
    if inputs.portfolio.takes_exposure and isinstance(inputs.exposure, Exposure):
        columns |= {name: getattr(inputs.exposure, name) for name in ("volume", "prior_ultimate")}
    return _rows(inputs, "opening", **columns)


def _unchanged(inputs: Inputs) -> np.ndarray:
    """Today's reserve under last month's judgement; NaN if that cannot be applied."""
    day, reserve = inputs.grid.valuation_date, inputs.booked.payments.sum(axis=2)
    then = inputs.portfolio.on(month_before(day))
    if repr(then) == repr(inputs.portfolio.on(day)):
        return reserve
    try:
        found = reserves(value(inputs, then))
    except ReservingError as error:
        log.info("%s cannot be valued under the judgement of the month before: %s", day, error)
        found = None
    return reserve * np.nan if found is None else found


def roll_forward(opening: Inputs | None, closing: Inputs) -> pa.Table:
    """`opening` is None if nothing was known a month before."""
    grid = closing.grid
    elapsed = month_number(grid.valuation_date) + 1 - np.array(closing.starts)
    rows = _rows(
        closing,
        "closing",
        reserve=_unchanged(closing),
        expected_month=closing.booked.payments_within(1),
        expected_year=closing.booked.payments_within(12),
        new_paid=closing.new_paid,
        new_share=np.where(elapsed <= grid.origin_months, 1 / elapsed, 0.0),
        elapsed_share=np.minimum(elapsed / grid.origin_months, 1.0),
    )
    parts = [rows] if opening is None else [rows, _opening(opening)]
    return pa.concat_tables(parts, promote_options="default")
