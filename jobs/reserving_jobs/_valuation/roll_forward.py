"""What a run contributes to the movements, from its own data alone.

The previous month may be closed or restated later. So a run values that month again, as its
extract shows it and with its own configuration, and the warehouse joins the two.
"""

import hashlib
import logging
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reserving_jobs._valuation.underwriting import month_and_year, next_month
from reserving_jobs._valuation.value import Inputs, reserves, value
from reserving_lib import Exposure, ReservingError, Triangle
from reserving_lib._internal import month_before, month_number

log = logging.getLogger("reserving")


@dataclass(frozen=True)
class Opening:
    """The month before, as this run sees it.

    at_new_rates: converted at today's exchange rates.
    at_old_rates: at that month's own, if currencies are converted and it has them all.
    """

    at_new_rates: Inputs
    at_old_rates: Inputs | None = None


def _latest(inputs: Inputs) -> np.ndarray:
    months = month_number(inputs.grid.valuation_date) - np.array(inputs.starts)
    return inputs.paid.cumulative[
        :, np.arange(len(months)), months // inputs.grid.development_months
    ]


def _digest(inputs: Inputs) -> str:
    """A hash of the triangles that the reserve rests on, which shows whether they have changed."""
    paid = inputs.paid
    portfolio = inputs.portfolio
    used: list[Triangle | None] = []
    for paid_triangle, incurred_triangle in [(paid, inputs.incurred), *inputs.parts.values()]:
        used.append(paid_triangle)
        if portfolio.rests_on_incurred:
            used.append(incurred_triangle)
    if portfolio.rests_on_counts and (counts := inputs.claims.counts):
        used += [counts.reported, counts.closed]
    arrays = [triangle.cumulative for triangle in used if triangle]
    if inputs.parts or inputs.conversion.factors:
        # Split or converted amounts differ in their last digits with the order of their addition.
        # Adding 0.0 turns -0.0 into 0.0.
        arrays = [values.round(4) + 0.0 for values in arrays]
    amounts = b"".join(np.nan_to_num(values, nan=np.inf).tobytes() for values in arrays)
    return hashlib.sha256(repr((paid.lines, paid.origins)).encode() + amounts).hexdigest()[:24]


def _rows(inputs: Inputs, side: str, digest: str, **columns: np.ndarray) -> pa.Table:
    """A row for each line and origin that has begun. `side` is "opening" or "closing"."""
    paid = inputs.paid
    latest = _latest(inputs)
    line, origin = np.nonzero(~np.isnan(latest))
    table = {
        "side": pa.repeat(pa.scalar(side, pa.string()), len(line)),
        "line": pa.array(paid.lines, pa.string()).take(line),
        "origin": pa.array(paid.origins, pa.string()).take(origin),
        "digest": pa.repeat(pa.scalar(digest, pa.string()), len(line)),
    }
    for name, values in ({"latest": latest} | columns).items():
        by_row = np.broadcast_to(values, latest.shape)[line, origin]
        table[name] = pa.array(by_row, from_pandas=True)
    return pa.table(table)


def _expected_month(inputs: Inputs) -> np.ndarray:
    """The payments that the reserve expects in the next month, by (line, origin)."""
    whole = inputs.booked.payments_within(1)
    lags = inputs.accident_lags
    if lags is None:
        return whole
    parts = [next_month(part.result, part.data, lags) for part in inputs.valued_parts.values()]
    return np.where(np.isnan(whole), np.nan, np.nansum(parts, axis=0))


def _new_accidents(inputs: Inputs) -> dict[str, np.ndarray]:
    """What is paid on the month's own accidents, and their share of each origin.

    The step `new_accident_periods` rests on these (docs/closing-pack.md, "Movements").
    """
    if inputs.accident_lags is not None:
        return month_and_year(inputs, inputs.accident_lags)
    grid = inputs.grid
    elapsed = month_number(grid.valuation_date) + 1 - np.array(inputs.starts)
    return {
        "new_paid": inputs.new_paid,
        "new_share": np.where(elapsed <= grid.origin_months, 1 / elapsed, 0.0),
        "elapsed_share": np.minimum(elapsed / grid.origin_months, 1.0),
    }


def _opening(opening: Opening) -> pa.Table:
    inputs = opening.at_new_rates
    as_published = opening.at_old_rates
    columns = {}
    try:
        if (reserve := reserves(inputs.booked)) is not None:
            columns = {"reserve": reserve, "expected_month": _expected_month(inputs)}
            if as_published and (before := reserves(as_published.booked)) is not None:
                columns["reserve_at_old_rates"] = before
    except ReservingError as error:
        log.info(
            "%s cannot be valued under the next month's settings: %s",
            inputs.grid.valuation_date,
            error,
        )
    if inputs.portfolio.rests_on_exposure and isinstance(inputs.exposure, Exposure):
        columns |= {name: getattr(inputs.exposure, name) for name in ("volume", "prior_ultimate")}
    return _rows(inputs, "opening", _digest(as_published or inputs), **columns)


def _unchanged(inputs: Inputs) -> np.ndarray:
    """Today's reserve under last month's judgement; NaN if that cannot be applied."""
    day = inputs.grid.valuation_date
    reserve = inputs.booked.payments.sum(axis=2)
    last_month = month_before(day)
    bookings = inputs.portfolio.bookings
    if all(repr(booking.on(last_month)) == repr(booking.on(day)) for booking in bookings):
        return reserve
    try:
        unchanged = reserves(value(inputs, inputs.portfolio, last_month))
    except ReservingError as error:
        log.info("%s cannot be valued under the judgement of the month before: %s", day, error)
        unchanged = None
    return reserve * np.nan if unchanged is None else unchanged


def roll_forward(opening: Opening | None, closing: Inputs) -> pa.Table:
    """`opening` is None if nothing was known a month before."""
    rows = _rows(
        closing,
        "closing",
        _digest(closing),
        reserve=_unchanged(closing),
        expected_month=_expected_month(closing),
        expected_year=closing.booked.payments_within(12),
        **_new_accidents(closing),
    )
    parts = [rows] if opening is None else [rows, _opening(opening)]
    return pa.concat_tables(parts, promote_options="default")
