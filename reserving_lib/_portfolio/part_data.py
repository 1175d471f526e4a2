"""What one part is fitted to: its own triangles and claims, and what its line shows of it."""

from dataclasses import replace

import numpy as np

from reserving_lib._booking.booking import Booking
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.part_claims import part_counts, with_single_claims
from reserving_lib._ledger.part_volumes import line_volumes
from reserving_lib._portfolio.events import paid_as_its_line
from reserving_lib._terms.parts import REST, takes_severity
from reserving_lib._triangles.calendar import month_end
from reserving_lib._triangles.timeline import months_covered
from reserving_lib._triangles.triangle import latest_amounts, with_provenance


def part_data(data: Data, name: str, settings: Booking) -> Data:
    paid, incurred = data.parts[name]
    counts = data.counts
    if (whole := _on_its_own_date(data)) is not None:
        paid = paid_as_its_line(whole, name, settings)
        if name != REST and _follows_its_line(data, name):
            volumes = line_volumes(data.parts[REST][0])
            paid = with_provenance(paid, volumes=volumes)
            incurred = incurred and with_provenance(incurred, volumes=volumes)
        if takes_severity(settings) and name != REST:
            paid, incurred = with_single_claims(whole, name, (paid, incurred))
        if settings.takes_counts:
            counts = part_counts(whole).get(name, counts)
    return replace(data, paid=paid, incurred=incurred, counts=counts, parts={})


def _follows_its_line(data: Data, name: str) -> bool:
    """Large claims and recoveries arise from the line's other claims, and so grow as those do."""
    is_recovery = latest_amounts(data.parts[name][0]).sum() < 0
    return bool(is_recovery or data.portfolio.parts[name].excess_over)


def _on_its_own_date(data: Data) -> Data | None:
    """A back-test cuts the triangles alone. This cuts the entries too; None if there are none."""
    if data.split is None or data.split.claims is None or data.first_month is None:
        return None
    now = data.first_month + months_covered(data.paid) - 1
    if now == data.grid.now:
        return data if _fits_its_grid(data) else None
    claims = data.split.claims
    split = replace(
        data.split,
        entries=data.entries.take(data.entries.month <= now),
        claims=claims.take(np.flatnonzero(claims.month <= now)),
    )
    calendar = replace(data.paid.calendar, valuation_date=month_end(now))
    then = replace(data, paid=replace(data.paid, calendar=calendar), split=split)
    return then if _fits_its_grid(then) else None


def _fits_its_grid(data: Data) -> bool:
    is_alike = data.grid.cell_ends.shape == data.paid.cumulative.shape[1:]
    return is_alike and data.grid.origins == data.paid.origins
