"""A portfolio's numbers of claims on one date, from its cells."""

from collections.abc import Callable

import numpy as np

from reserving_jobs._config.periods import Grid
from reserving_jobs._valuation.inputs import Claims, triangle_on
from reserving_lib import Counts

# Gives a column of the cells as (lines, origins, ages).
Column = Callable[[str], np.ndarray]


def by_case_reserves(
    grid: Grid, starts: range, column: Column, recorded: np.ndarray, first_rows: np.ndarray
) -> Claims:
    """Counts the claims by their case reserves.

    `recorded` marks the cells whose case reserves are known, and `first_rows` has each line's
    first month with a case reserve.
    """
    # Case reserves from before a migration show the claims that the payments do not.
    whole = _after_migration(grid, starts) | _reach_back(starts, first_rows)
    reported = np.where(recorded & whole[..., None], column("reported_claims"), np.nan)
    return _claims(grid, starts, "case_reserves", reported, reported - column("open_claims"))


def by_payments(grid: Grid, starts: range, column: Column, invalid_dates: int) -> Claims:
    """Counts the claims by their payments, of which `invalid_dates` have a faulty closed_date."""
    reported = np.where(_after_migration(grid, starts)[:, None], column("paid_claims"), np.nan)
    if invalid_dates:
        lack = f"{invalid_dates:,} payments have a closed_date that fails its check"
        return _claims(grid, starts, "payments", reported, lack)
    closed = column("closed_claims")
    # A line without any closing does not fill the column. Its claims are not all open.
    filled = (closed > 0).any(axis=(1, 2), keepdims=True)
    if not filled.any():
        lack = (
            "the portfolio has no source for them; give warehouse.case_reserves, or dates in a "
            "column closed_date of the payments"
        )
        return _claims(grid, starts, "payments", reported, lack)
    closed = np.where(filled & ~np.isnan(reported), closed, np.nan)
    return _claims(grid, starts, "payments", reported, closed)


def _after_migration(grid: Grid, starts: range) -> np.ndarray:
    """Which origins begin within the history. Earlier ones lack the claims settled before it."""
    return np.array(starts) >= (grid.portfolio.first_known_month or 0)


def _reach_back(starts: range, first_rows: np.ndarray) -> np.ndarray:
    """By (line, origin): whether the case reserves begin no later than the origin's first month."""
    return np.array(starts) >= first_rows[:, None]


def _claims(
    grid: Grid, starts: range, source: str, reported: np.ndarray, closed: np.ndarray | str
) -> Claims:
    """`closed` may be the reason that the closed claims are unknown."""
    if np.isnan(reported).all():
        return Claims(lack="every origin begins before history_starts")
    known = triangle_on(grid, starts, reported)
    if isinstance(closed, str):
        return Claims(Counts(known), source, closed)
    if np.isnan(closed).all():
        return Claims(Counts(known), source, "no closing is known since history_starts")
    return Claims(Counts(known, triangle_on(grid, starts, closed)), source)
