"""The numbers of claims, of each line and of its parts. All tables count a claim in one way."""

import logging
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._development.counts import Counts
from reserving_lib._ledger.part_claims import part_counts
from reserving_lib._methods.credibility.fixed_weights import poisson
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.tables.results import places_of, with_constants
from reserving_lib._triangles.triangle import Triangle

_OF_A_PART = ["line", "origin", "age", "reported", "closed", "open"]
log = logging.getLogger("reserving")


def count_tables(fitted: Fitted) -> Iterator[tuple[str, pa.Table]]:
    if fitted.counts is None:
        return
    yield "count_triangles", _count_triangles(fitted, fitted.counts)
    if fitted.portfolio.projects_counts:
        yield "claim_counts", _projected(fitted, fitted.counts.reported)
    by_part = [
        with_constants(_count_triangles(fitted, counts).select(_OF_A_PART), part=name)
        for name, counts in (part_counts(fitted) if fitted.parts else {}).items()
    ]
    if by_part:
        yield "count_triangles_by_part", pa.concat_tables(by_part)


def _projected(fitted: Fitted, numbers: Triangle) -> pa.Table:
    """For each origin whose number is known. A claim that is reported stays so."""
    reported = numbers.cumulative[:, fitted.grid.cell_ends == fitted.grid.now]
    unreported = np.full(reported.shape, np.nan)
    try:
        unreported = poisson(numbers).payments.sum(axis=2).clip(0)
    except ReservingError as error:
        log.info("the numbers of claims cannot be projected: %s", error)
    rows = fitted.booked.by_origin().select(["line", "origin"])
    place = places_of(rows, numbers)
    columns = {"reported": reported, "unreported": unreported, "ultimate": reported + unreported}
    for name, values in columns.items():
        rows = rows.append_column(name, pa.array(values[place], from_pandas=True))
    return rows.filter(~np.isnan(reported[place]))


def _count_triangles(fitted: Fitted, counts: Counts) -> pa.Table:
    known = ~np.isnan(counts.reported.cumulative)
    reported = counts.reported.cumulative[known]
    closed = case_reserve = np.full(len(reported), np.nan)
    if counts.closed:
        closed = counts.closed.cumulative[known]
    # Counts from payments miss the open claims without one, so they give no average.
    if fitted.incurred and fitted.counted_from == "case_reserves":
        case_reserve = (fitted.incurred.cumulative - fitted.paid.cumulative)[known].round(2)
    still_open = reported - closed
    columns = {
        "reported": reported,
        "closed": closed,
        "open": still_open,
        "settlement_rate": closed / np.where(reported > 0, reported, np.nan),
        "case_reserve": case_reserve,
        "average_case_reserve": case_reserve / np.where(still_open > 0, still_open, np.nan),
    }
    rows = counts.reported.to_arrow().select(["line", "origin", "age"])
    for name, values in columns.items():
        rows = rows.append_column(name, pa.array(values, from_pandas=True))
    return with_constants(rows, source=fitted.counted_from)
