"""What a run contributes to the movements, from its own data alone.

The previous month may be closed or restated later. So a run values that month again, as its
extract shows it and with its own configuration, and the warehouse joins the two.
"""

import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._portfolio.accident_months import (
    added_since,
    months_since,
    reserve_by_month,
)
from reserving_lib._portfolio.fitting import Fitted, FittedPart, fit_parts, reserves, summed
from reserving_lib._portfolio.hold_gap import put_off
from reserving_lib._portfolio.recent_accidents import month_and_year
from reserving_lib._portfolio.underwriting import next_month
from reserving_lib._triangles.calendar import month_before, month_end
from reserving_lib._triangles.triangle import Triangle

log = logging.getLogger("reserving")


@dataclass(frozen=True)
class Opening:
    """The month before, as this run sees it.

    at_new_rates: converted at today's exchange rates.
    at_old_rates: at that month's own, if currencies are converted and it has them all.
    """

    at_new_rates: Fitted
    at_old_rates: Fitted | None = None


def digest_of(fitted: Fitted) -> str:
    """A hash of the triangles that the reserve rests on, which shows whether they have changed."""
    paid = fitted.paid
    portfolio = fitted.portfolio
    used: list[Triangle | None] = []
    for paid_triangle, incurred_triangle in [(paid, fitted.incurred), *fitted.parts.values()]:
        used.append(paid_triangle)
        if portfolio.rests_on_incurred:
            used.append(incurred_triangle)
    if portfolio.rests_on_counts and (counts := fitted.counts):
        used += [counts.reported, counts.closed]
    arrays = [triangle.cumulative for triangle in used if triangle]
    if portfolio.rests_on_claims and fitted.claim_sums:
        arrays.append(fitted.claim_sums.fingerprint())
    if fitted.parts or fitted.conversion.factors:
        # Split or converted amounts differ in their last digits with the order of their addition.
        # Adding 0.0 turns -0.0 into 0.0.
        arrays = [values.round(4) + 0.0 for values in arrays]
    amounts = b"".join(np.nan_to_num(values, nan=np.inf).tobytes() for values in arrays)
    return hashlib.sha256(repr((paid.lines, paid.origins)).encode() + amounts).hexdigest()[:24]


def _rows(fitted: Fitted, side: str, digest: str, **columns: np.ndarray) -> pa.Table:
    """A row for each line and origin that has begun. `side` is "opening" or "closing"."""
    paid = fitted.paid
    latest = paid.cumulative[:, fitted.grid.cell_ends == fitted.grid.now]
    line, origin = np.nonzero(~np.isnan(latest))
    table = {
        "side": pa.repeat(pa.scalar(side, pa.string()), len(line)),
        "line": pa.array(paid.lines, pa.string()).take(line),
        "origin": pa.array(paid.origins, pa.string()).take(origin),
        "digest": pa.repeat(pa.scalar(digest, pa.string()), len(line)),
    }
    if fitted.aggregates:
        columns["months_behind"] = 1.0 * fitted.months_behind[:, None]
    for name, values in ({"latest": latest} | columns).items():
        by_row = np.broadcast_to(values, latest.shape)[line, origin]
        table[name] = pa.array(by_row, from_pandas=True)
    return pa.table(table)


def _expected_month(fitted: Fitted) -> np.ndarray:
    """The payments that the reserve expects in the next month, by (line, origin)."""
    whole = fitted.booked.payments_within(1)
    if fitted.accident_lags is None:
        return whole
    parts = [next_month(part.result, part.data) for part in fitted.fitted_parts.values()]
    return np.where(np.isnan(whole), np.nan, np.nansum(parts, axis=0))


def _after(fitted: Fitted, parts: Mapping[str, FittedPart], months: int) -> np.ndarray:
    """(2, lines, origins): what is paid and reserved on the accidents of the last so many months.

    Each part is worked out on its own.
    """
    grid = fitted.grid
    then = month_end(grid.now - months)
    is_recent = months_since(grid) < months
    reserve = np.zeros(fitted.paid.cumulative.shape[:2])
    for position, part in enumerate(parts.values()):
        entries = fitted.entries.of_part(position)
        by_month = reserve_by_month(part.result, part.settings, grid, entries)
        if months > 1:
            # This month's adjustments are a step of their own, but last year's outcome has them.
            by_month = by_month + added_since(then, part.result, part.settings, by_month)
        reserve += (by_month * is_recent).sum(axis=2)
    paid = fitted.amounts_after(then, fitted.entries)[0]
    return np.stack([paid, reserve])


def _by_accident(fitted: Fitted, unchanged: Mapping[str, FittedPart]) -> dict[str, np.ndarray]:
    """The amounts of the month's own accidents, and of the last twelve months'.

    The step `new_accident_periods` rests on the first, and last year's outcome on the second.
    """
    if fitted.accident_lags is not None:
        return month_and_year(fitted, unchanged.values(), fitted.fitted_parts.values())
    new_paid, new_reserve = _after(fitted, unchanged, 1)
    year_paid, year_reserve = _after(fitted, fitted.fitted_parts, 12)
    return {
        "new_paid": new_paid,
        "new_reserve": new_reserve,
        "year_paid": year_paid,
        "year_reserve": year_reserve,
        "elapsed_share": (months_since(fitted.grid) >= 0).mean(axis=1),
    }


def _held(fitted: Fitted) -> dict[str, np.ndarray]:
    if fitted.portfolio.hold_on(fitted.grid.valuation_date) is None:
        return {}
    return {"put_off": put_off(fitted, fitted.fitted_parts)}


def _released(fitted: Fitted, unchanged: Mapping[str, FittedPart]) -> dict[str, np.ndarray]:
    """What last month's hold would put off today, less what a hold that follows it does."""
    if fitted.still_held is None or unchanged is fitted.fitted_parts:
        return {}
    released = put_off(fitted.still_held, unchanged) - put_off(fitted, fitted.fitted_parts)
    return {"hold_released": released}


def _opening(opening: Opening) -> pa.Table:
    fitted = opening.at_new_rates
    as_published = opening.at_old_rates
    columns = {}
    try:
        if (reserve := reserves(fitted.booked)) is not None:
            columns = {"reserve": reserve, "expected_month": _expected_month(fitted)}
            columns |= _held(fitted)
            if as_published and (before := reserves(as_published.booked)) is not None:
                columns["reserve_at_old_rates"] = before
    except ReservingError as error:
        log.info(
            "%s cannot be valued under the next month's settings: %s",
            fitted.grid.valuation_date,
            error,
        )
    if fitted.portfolio.rests_on_exposure and fitted.exposure is not None:
        columns |= {name: getattr(fitted.exposure, name) for name in ("volume", "prior_ultimate")}
    return _rows(fitted, "opening", digest_of(as_published or fitted), **columns)


def _unchanged(fitted: Fitted) -> Mapping[str, FittedPart] | None:
    """Today's parts under last month's judgement and hold; None if that cannot be applied."""
    day = fitted.grid.valuation_date
    last_month = month_before(day)
    bookings = fitted.portfolio.bookings
    is_same = all(repr(booking.on(last_month)) == repr(booking.on(day)) for booking in bookings)
    if is_same and fitted.still_held is None:
        return fitted.fitted_parts
    data = fitted.still_held or fitted
    try:
        return fit_parts(data, data.portfolio, last_month)
    except ReservingError as error:
        log.info("%s cannot be valued under the judgement of the month before: %s", day, error)
        return None


def roll_forward(opening: Opening | None, closing: Fitted) -> pa.Table:
    """`opening` is None if nothing was known a month before."""
    parts = _unchanged(closing)
    reserve = None
    if parts is closing.fitted_parts:
        reserve = closing.booked.payments.sum(axis=2)
    elif parts is not None:
        reserve = reserves(summed(closing, {name: part.result for name, part in parts.items()}))
    if parts is None or reserve is None:
        parts = closing.fitted_parts
        reserve = np.full(closing.paid.cumulative.shape[:2], np.nan)
    rows = _rows(
        closing,
        "closing",
        digest_of(closing),
        reserve=reserve,
        expected_month=_expected_month(closing),
        expected_year=closing.booked.payments_within(12),
        **_by_accident(closing, parts),
        **_held(closing),
        **_released(closing, parts),
    )
    sides = [rows] if opening is None else [rows, _opening(opening)]
    return pa.concat_tables(sides, promote_options="default")
