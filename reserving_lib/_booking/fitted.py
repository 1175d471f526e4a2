"""What a booking's method is fitted to. The settings decide it, so no fit is needed."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import TYPE_CHECKING

from reserving_lib._booking.booking import Booking

if TYPE_CHECKING:
    import pyarrow as pa


def fits_table(bookings: Mapping[str, Booking], reserves: pa.Table) -> pa.Table:
    """The table `fits`, from each part's booking and the lines and origins of `reserves`."""
    import pyarrow as pa

    firsts = reserves.group_by("line", use_threads=False).aggregate([("origin_start", "min")])
    rows = [
        {
            "line": first["line"],
            "part": part,
            "part_method": booking.method,
            "developed": booking.basis,
            "restated": _is_restated(booking, first["line"], first["origin_start_min"]),
            "lender": booking.pattern_from.get(first["line"]),
        }
        for first in firsts.to_pylist()
        for part, booking in bookings.items()
    ]
    return pa.Table.from_pylist(rows)


def _is_restated(booking: Booking, line: str, first_day: date | None) -> bool:
    if booking.options.get("inflation") is not None:
        return True
    if booking.history_starts and (first_day or date.min) < booking.history_starts:
        return True
    restating = booking.berquist_sherman
    # A borrower's lender is restated in its place.
    if restating is None or line in booking.pattern_from or line not in (restating.lines or [line]):
        return False
    on_incurred = booking.basis == "incurred"
    return bool(restating.case_adequacy if on_incurred else restating.settlement_speed)
