"""What one part is fitted to: its own triangles and claims, and what its line shows of it."""

from dataclasses import replace

import numpy as np

from reserving_lib._booking.booking import Booking
from reserving_lib._development.counts import Counts
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.part_claims import part_counts, with_single_claims
from reserving_lib._ledger.part_volumes import line_volumes
from reserving_lib._ledger.summed_claims import claims_of_part
from reserving_lib._portfolio.events import paid_as_its_line
from reserving_lib._terms.parts import REST, takes_severity
from reserving_lib._triangles.triangle import Triangle, latest_amounts, provenance, with_provenance


def part_data(data: Data, name: str, settings: Booking) -> Data:
    paid, incurred = data.parts[name]
    counts = data.counts
    claims = None
    if data.uncut is not None:
        own = part_data(data.uncut, name, settings)
        paid, incurred = _cut(own.paid, paid), own.incurred and _cut(own.incurred, paid)
        claims = own.claims and replace(own.claims, uncut=(own.paid, own.incurred))
        if own.counts is not None:
            closed = own.counts.closed and own.counts.closed.within(paid)
            counts = Counts(own.counts.reported.within(paid), closed)
    elif data.split is not None:
        paid = paid_as_its_line(data, name, settings)
        if name != REST and _follows_its_line(data, name):
            volumes = line_volumes(data.parts[REST][0])
            paid = with_provenance(paid, volumes=volumes)
            incurred = incurred and with_provenance(incurred, volumes=volumes)
        if takes_severity(settings) and name != REST:
            paid, incurred = with_single_claims(data, name, (paid, incurred))
        claims = claims_of_part(data, name)
        if settings.takes_counts:
            counts = part_counts(data).get(name, counts)
    return replace(data, paid=paid, incurred=incurred, counts=counts, claims=claims, parts={})


def _follows_its_line(data: Data, name: str) -> bool:
    """Large claims and recoveries arise from the line's other claims, and so grow as those do."""
    is_recovery = latest_amounts(data.parts[name][0]).sum() < 0
    return bool(is_recovery or data.portfolio.parts[name].excess_over)


def _cut(triangle: Triangle, shape: Triangle) -> Triangle:
    """The triangle within a back-test's shape, with the volumes and the claims of its origins."""
    if not set(shape.origins) <= set(triangle.origins):
        return triangle.within(shape)
    rows = np.array([triangle.origins.index(origin) for origin in shape.origins])
    known = provenance(triangle)
    claims = {}
    for line, each in known.claims.items():
        is_kept = np.isin(each.origin, rows)
        claims[line] = replace(
            each,
            paths=each.paths[is_kept],
            origin=np.searchsorted(rows, each.origin[is_kept]),
            thresholds=each.thresholds[rows],
        )
    volumes = {line: each[rows] for line, each in known.volumes.items()}
    return with_provenance(triangle.within(shape), volumes=volumes, claims=claims)
