"""The claims behind a cell. A run keeps only sums, so they are read from the source on request."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation import columns
from reserving_jobs._aggregation.query.cell_claims import (
    CellScope,
    paid_by_claim,
    reserved_by_claim,
)
from reserving_jobs._config import Config
from reserving_jobs._report.formats import amount
from reserving_jobs._review.portfolio import CellClaims, Place, TriangleCell
from reserving_jobs._warehouse.relations import snapshot
from reserving_lib import ReservingError
from reserving_lib._internal import REST, Data, month_number

_LISTED = 10
_CENT = 0.01


def cell_claims(
    config: Config, data: Data, place: Place, cell: TriangleCell, *, ids_may_repeat: bool
) -> CellClaims:
    """What each claim added in the period that ends at the cell's age."""
    scope, days = _scope(data, place, cell), [data.grid.valuation_date]
    if data.portfolio.triangle_lines:
        _require_payments(data, scope)
    with snapshot(config) as sources:
        relation = columns.open_payments(sources, config)
        payments = columns.payments_in(relation, config, days)
        payments = replace(payments, ids_may_repeat=ids_may_repeat)
        found = [columns.query_by_claim(relation, paid_by_claim(payments, scope))]
        if cell.amounts == "incurred":
            relation = columns.open_case_reserves(sources, config)
            cases = columns.case_reserves_in(relation, config, days)
            found.append(columns.query_by_claim(relation, reserved_by_claim(cases, scope)))
    claims = _largest_first(pa.concat_tables(found, promote_options="permissive"), data)
    total = float(claims["amount"].to_numpy().sum())
    listed = claims.slice(0, _LISTED).to_pylist()
    return CellClaims(listed, claims.num_rows, total, _remark(data, place, cell, total))


def _require_payments(data: Data, scope: CellScope) -> None:
    start = data.portfolio.payments_start.get(scope.line)
    if start is None or max(scope.origin_months.start, scope.months.start) < month_number(start):
        raise ReservingError(
            'this cell comes from source = "triangles", which has no single claims to list'
        )


def _scope(data: Data, place: Place, cell: TriangleCell) -> CellScope:
    grid, paid = data.grid, data.paid
    has_amounts = cell.amounts == "paid" or data.incurred is not None
    if not has_amounts or cell.origin not in paid.origins or cell.age not in paid.ages:
        raise ReservingError(
            f"there is no {cell.amounts} cell of {cell.origin} at {cell.age} months"
        )
    start = data.starts[paid.origins.index(cell.origin)]
    end = start + cell.age
    picks_rows = place.part != REST and data.portfolio.parts[place.part].where
    return CellScope(
        place.line,
        place.part if picks_rows else None,
        range(start, start + grid.origin_months),
        range(end - grid.development_months, end),
        is_latest=end > month_number(grid.valuation_date),
    )


def _largest_first(rows: pa.Table, data: Data) -> pa.Table:
    """One row for each claim that has moved, in the portfolio's currency."""
    converted = (
        rows["mills"].to_numpy()
        / 1000
        * np.array([data.conversion.factor(code) for code in rows["currency"].to_pylist()])
    )
    rows = rows.append_column("amount", pa.array(converted, pa.float64()))
    sums = rows.group_by("claim_id").aggregate([("accident_date", "min"), ("amount", "sum")])
    claims = sums.rename_columns({"accident_date_min": "accident_date", "amount_sum": "amount"})
    claims = claims.append_column("size", pc.abs(claims["amount"]))
    moved = claims.filter(pc.field("size") >= _CENT / 20)
    return moved.sort_by([("size", "descending"), ("claim_id", "ascending")])


def _remark(data: Data, place: Place, cell: TriangleCell, total: float) -> str | None:
    """Says why the claims do not add up to the cell, if they do not."""
    paid, incurred = data.as_dated([*data.parts].index(place.part) if data.parts else None)
    triangle = incurred if incurred is not None and cell.amounts == "incurred" else paid
    line, origin = paid.lines.index(place.line), paid.origins.index(cell.origin)
    in_triangle = float(triangle.incremental[line, origin, paid.ages.index(cell.age)])
    # The triangle has no increment where the amount before it is unknown.
    if not abs(total - in_triangle) > _CENT:
        return None
    stored = f"The triangle has {amount(in_triangle)} for this period."
    if any(part.excess_over for part in data.portfolio.parts.values()):
        return f"{stored} Claims are shown whole, before a threshold splits them between parts."
    return f"{stored} The source has changed since the close."
