"""The table of the reserve by segment."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import HALF_A_CENT
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.allocation.keys import (
    SEGMENT_COLUMNS,
    Amounts,
    LineSums,
    line_amounts,
)
from reserving_lib._portfolio.allocation.notes import line_notes
from reserving_lib._portfolio.allocation.shares import Spread, spread
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.tables.results import with_constants


def allocation_tables(
    ledger: Ledger, fitted: Fitted, claims: pa.Table | None
) -> tuple[dict[str, pa.Table], list[Note]]:
    """The table `allocated_reserves`, and its notes.

    Without `allocate_by` there is no table, and the view shows each reserve whole.
    claims: the open ones with their reserves, if a model of single claims is booked.
    """
    portfolio = fitted.portfolio
    if not portfolio.allocate_by:
        return {}, []
    if portfolio.allocation_key == "incurred" and fitted.incurred is None:
        raise ReservingError(
            'allocation_key is "incurred", and there are no sound case reserves on '
            f"{fitted.grid.valuation_date}"
        )
    columns = ", ".join(portfolio.allocate_by)
    message = f"the reserve is spread over {columns} by {portfolio.allocated_by}"
    notes = [Note("info", "allocation", message)]
    tables = []
    booked = fitted.booked.by_origin()
    part_reserves = {
        name: fitted.fitted_parts[name].result.by_origin()
        for name, part in portfolio.parts.items()
        if part.where
    }
    for line in portfolio.lines:
        reserve = _reserve(fitted, booked, line)
        sums = LineSums(ledger, fitted, line)
        amounts = line_amounts(ledger, fitted, sums, line, np.abs(reserve) >= HALF_A_CENT, claims)
        # A part in which the line has no amounts has a reserve of 0, even if the method gave none.
        of_parts = {
            name: np.nan_to_num(_reserve(fitted, part_reserves[name], line))
            for name in amounts.part_keys
        }
        spreads = _spreads(fitted, amounts, reserve, of_parts)
        table = _table(fitted, amounts, spreads, _origins(fitted, booked, line))
        tables.append(with_constants(table, line=line))
        notes += line_notes(ledger, fitted, line, sums, amounts, spreads)
    return {"allocated_reserves": pa.concat_tables(tables)}, notes


def _origins(fitted: Fitted, by_origin: pa.Table, line: str) -> np.ndarray:
    """The positions of the origins for which the line has a row."""
    rows = by_origin.filter(pc.field("line") == line)
    return pc.index_in(rows["origin"], pa.array(fitted.paid.origins)).to_numpy()


def _reserve(fitted: Fitted, by_origin: pa.Table, line: str) -> np.ndarray:
    """The line's reserve for each origin; 0 where it has no row."""
    rows = by_origin.filter(pc.field("line") == line)
    reserve = np.zeros(len(fitted.starts))
    reserve[_origins(fitted, rows, line)] = rows["reserve"].to_numpy()
    return reserve


def _spreads(
    fitted: Fitted, amounts: Amounts, reserve: np.ndarray, of_parts: dict[str, np.ndarray]
) -> list[Spread]:
    """First what the parts with a key of their own leave of the reserve, and then those parts."""
    # An origin without a key borrows from a year's worth of its neighbours.
    neighbours = max(12 // fitted.grid.origin_months, 1)
    left = reserve - sum(of_parts.values())
    spreads = [spread(None, left, amounts.common_key, amounts.key, neighbours)]
    for name, key in amounts.part_keys.items():
        spreads.append(spread(name, of_parts[name], key, amounts.key, neighbours))
    return spreads


def _table(
    fitted: Fitted, amounts: Amounts, spreads: Sequence[Spread], origins: np.ndarray
) -> pa.Table:
    """A row for each segment of these origins, which are those of the line in `reserves`."""
    common, *of_parts = spreads
    allocated = np.sum([part.allocated for part in spreads], axis=0)
    # The common shares give every origin a row, even one without a payment or a reserve.
    is_shown = (amounts.paid != 0) | (common.shares.values > 0)
    for part in of_parts:
        is_shown |= part.allocated != 0
    row, segment = np.nonzero(is_shown[origins])
    origin = origins[row]
    columns = {"origin": pa.array(fitted.paid.origins, pa.string()).take(origin)}
    for name, values in zip(SEGMENT_COLUMNS, zip(*amounts.segments, strict=True), strict=True):
        columns[name] = pa.array(values, pa.string()).take(segment)
    columns["latest"] = pa.array(amounts.paid[origin, segment])
    columns["reserve"] = pa.array(allocated[origin, segment], from_pandas=True)
    return pa.table(columns)
