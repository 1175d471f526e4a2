"""A portfolio's numbers of claims on one date, and which source gives them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from reserving_lib._development.counts import Counts
from reserving_lib._ledger.data import Input
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.rows import Known
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.triangle import Triangle

CLOSED_DATE_FAULT = "closed_date_invalid"
_TOTALLED = ("case_rows", "paid_claims", "reported_claims", "matched_claims")


@dataclass(frozen=True)
class ClaimCounts:
    """source: case_reserves or payments. lacks: why the counts, or the closed ones, are unknown."""

    counts: Counts | None = None
    source: str | None = None
    lacks: Mapping[Input, str] = field(default_factory=dict)


def _unknown(reason: str) -> ClaimCounts:
    return ClaimCounts(lacks={"counts": f"the numbers of claims are unknown: {reason}"})


def count_totals(sums: Known) -> Counter[str]:
    """The totals of these rows' counts, and their `invalid_closed_dates`."""
    is_invalid = np.asarray(pc.equal(sums.rows["fault"], CLOSED_DATE_FAULT).fill_null(False))
    totals = Counter({name: int(sums[name][~is_invalid].sum()) for name in _TOTALLED})
    totals["invalid_closed_dates"] = int(sums["closed_claims"][is_invalid].sum())
    return totals


def counts_by_case_reserves(ledger: Ledger, sums: Known, portfolio: Portfolio) -> bool:
    """Whether the portfolio's claims are counted from its case reserves.

    They are even if those are faulty: falling back to the payments for one month would change what
    counts as a claim.
    """
    if portfolio.counts_from is not None:
        return portfolio.counts_from == "case_reserves"
    has_rows = "case_reserves" in ledger.sources.problems or sums["case_rows"].any()
    return portfolio.use_case_reserves and bool(has_rows)


def counted_cells(sums: Known, grid: Grid, column: str) -> np.ndarray:
    """A number of claims as it stood at each (line, origin, age)."""
    rows = sums.where(sums[column] != 0).sound
    lines = len(grid.portfolio.lines)
    return grid.cumulative(lines, rows.line, rows["origin_month"], rows.paid_month, rows[column])


def claim_counts(
    ledger: Ledger, sums: Known, grid: Grid, blank: np.ndarray, incurred: Triangle | None
) -> ClaimCounts:
    """`blank` is NaN before each line's first origin, and 0 from it on."""
    portfolio = grid.portfolio
    if not portfolio.follows_claims:
        return _unknown("they were not counted")
    starts = np.array(grid.starts)
    # Origins that begin before the history lack the claims that were settled before it.
    is_whole = starts >= (portfolio.first_known_month or 0)
    if not counts_by_case_reserves(ledger, sums, portfolio):
        return _by_payments(sums, grid, np.where(is_whole[:, None], blank, np.nan), blank)
    if incurred is None:
        day = grid.valuation_date
        return _unknown(f"they come from case reserves, and none are sound on {day}")
    # Case reserves from before a migration show the claims that the payments do not.
    # A line of items alone has no row of them.
    first_rows = np.array([ledger.case_months[0].get(line, 0) for line in portfolio.lines])
    is_whole = is_whole | (starts >= first_rows[:, None])
    is_known = is_whole[..., None] & ~np.isnan(incurred.cumulative)
    reported = np.where(is_known, counted_cells(sums, grid, "reported_claims"), np.nan)
    closed = reported - counted_cells(sums, grid, "open_claims")
    return _counted(grid, "case_reserves", reported, closed)


def _by_payments(sums: Known, grid: Grid, unknown: np.ndarray, blank: np.ndarray) -> ClaimCounts:
    reported = counted_cells(sums, grid, "paid_claims") + unknown
    if invalid := count_totals(sums)["invalid_closed_dates"]:
        lack = f"{invalid:,} payments have a closed_date that fails its check"
        return _counted(grid, "payments", reported, reported * np.nan, lack)
    closed = counted_cells(sums, grid, "closed_claims") + blank
    # A line without any closing does not fill the column. Its claims are not all open.
    is_filled = (closed > 0).any(axis=(1, 2), keepdims=True)
    closed = np.where(is_filled & ~np.isnan(reported), closed, np.nan)
    if is_filled.any():
        return _counted(grid, "payments", reported, closed)
    lack = (
        "the portfolio has no source for them; give warehouse.case_reserves, or dates in a "
        "column closed_date of the payments"
    )
    return _counted(grid, "payments", reported, closed, lack)


def _counted(
    grid: Grid,
    source: str,
    reported: np.ndarray,
    closed: np.ndarray,
    if_none_closed: str = "no closing is known since history_starts",
) -> ClaimCounts:
    if np.isnan(reported).all():
        return _unknown("every origin begins before history_starts")
    if np.isnan(closed).all():
        lacks: dict[Input, str] = {"closed_counts": if_none_closed}
        return ClaimCounts(Counts(grid.triangle(reported)), source, lacks)
    return ClaimCounts(Counts(grid.triangle(reported), grid.triangle(closed)), source)
