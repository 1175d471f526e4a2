"""What a run contributes to the movements, from its own data alone.

The previous month may be closed or restated later. So a run values that month again, as its
extract shows it and with its own configuration, and the warehouse joins the two.
"""

import hashlib
from contextlib import suppress

import numpy as np
import pyarrow as pa

from reserving_jobs._periods import month_before
from reserving_jobs._stages.inputs import Inputs
from reserving_lib import ReservingError
from reserving_lib._arrow import labels, table
from reserving_lib._calendar import month_number
from reserving_lib._types import Array, at_age


def _latest(inputs: Inputs) -> Array:
    last = month_number(inputs.grid.valuation_date) - np.array(inputs.starts)
    return at_age(inputs.paid.cumulative, last[None] // inputs.grid.development_months)


def _rows(inputs: Inputs, side: str, **columns: Array) -> pa.Table:
    paid, latest = inputs.paid, _latest(inputs)
    line, origin = where = np.nonzero(~np.isnan(latest))
    used = [paid, inputs.incurred] if inputs.portfolio.takes_incurred else [paid]
    amounts = b"".join(np.nan_to_num(t.cumulative, nan=np.inf).tobytes() for t in used if t)
    digest = hashlib.sha256(repr((paid.lines, paid.origins)).encode() + amounts).hexdigest()[:24]
    return table(
        side=labels([side], np.zeros(len(line))),
        line=labels(paid.lines, line),
        origin=labels(paid.origins, origin),
        digest=labels([digest], np.zeros(len(line))),
        latest=latest[where],
        **{name: np.broadcast_to(values, latest.shape)[where] for name, values in columns.items()},
    )


def _opening(inputs: Inputs) -> pa.Table:
    columns = {}
    with suppress(ReservingError):
        if not inputs.booked._fit.cells.notes.failed.any():
            columns["reserve"] = inputs.booked._fit.reserve
            columns["expected_month"] = inputs.booked.payments_within(1)
        if inputs.portfolio.takes_exposure:
            exposure = inputs.exposure()
            columns |= {name: getattr(exposure, name) for name in ("volume", "prior_ultimate")}
    return _rows(inputs, "opening", **columns)


def _unchanged(inputs: Inputs) -> Array:
    """Today's reserve under last month's judgement; NaN if that cannot be applied."""
    day, reserve = inputs.grid.valuation_date, inputs.booked._fit.reserve
    then = inputs.portfolio.on(month_before(day))
    if repr(then) == repr(inputs.portfolio.on(day)):
        return reserve
    try:
        fit = inputs.apply(then)._fit
    except ReservingError:
        return reserve * np.nan
    return reserve * np.nan if fit.cells.notes.failed.any() else fit.reserve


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
