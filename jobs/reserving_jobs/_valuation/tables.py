"""Every table of one portfolio's close on one date. Like `value`, this is pure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._valuation.borrowed_errors import borrowed_errors
from reserving_jobs._valuation.extras import extra_tables
from reserving_jobs._valuation.hold_tables import hold_tables
from reserving_jobs._valuation.notes import with_added
from reserving_jobs._valuation.other_origins import origin_tables
from reserving_jobs._valuation.part_tables import (
    component_tables,
    part_notes,
    part_tables,
    what_was_fitted,
)
from reserving_jobs._valuation.plausibility import scores, with_notes
from reserving_jobs._valuation.reinsurance.tables import net_tables
from reserving_jobs._valuation.roll_forward import Opening, roll_forward
from reserving_jobs._valuation.shape import result_tables, triangle_table
from reserving_jobs._valuation.value import Inputs
from reserving_lib import YieldCurve
from reserving_lib._internal import month_end, month_number, month_start


@dataclass(frozen=True)
class CloseTables:
    """A close's tables by their published names, and the scores of its tests of plausibility."""

    tables: dict[str, pa.Table]
    scores: list[dict[str, Any]]


def close_tables(
    opening: Opening | None,
    closing: Inputs,
    curve: YieldCurve | None,
    history_starts: Sequence[dict[str, Any]],
) -> CloseTables:
    """`opening` is the month before, or None if nothing was known then."""
    tables = result_tables(closing.booked, curve, closing.portfolio.risk)
    tables["triangles"] = triangle_table(closing.paid, closing.incurred)
    tables["roll_forward"] = roll_forward(opening, closing)
    tables |= dict(extra_tables(closing)) | part_tables(closing) | component_tables(closing)
    notes = list(part_notes(closing))
    for further, their_notes in (
        net_tables(closing, curve),
        origin_tables(closing),
        hold_tables(closing),
    ):
        tables |= further
        notes += their_notes
    tables["notes"] = with_added(tables["notes"], notes)
    if (borrowed := borrowed_errors(closing, tables["risk"], curve)) is not None:
        tables["borrowed_errors"] = borrowed
    own = scores(opening.at_new_rates if opening else None, closing, tables, history_starts)
    tables = _dated(with_notes(tables, own), closing)
    tables["fits"] = what_was_fitted(closing, tables["reserves"])
    return CloseTables(tables, [*_library_scores(closing), *own])


def _library_scores(inputs: Inputs) -> list[dict[str, Any]]:
    """The library's tests of plausibility: all those of the whole, then those that a part fails."""
    rows = inputs.booked.table("plausibility").to_pylist()
    if inputs.as_written is not inputs:
        rows += [row for row in _library_scores(inputs.as_written) if row["message"]]
    if inputs.parts:
        for name, part in inputs.valued_parts.items():
            for row in part.result.table("plausibility").to_pylist():
                if row["message"]:
                    rows.append(row | {"message": f"part {name!r}: {row['message']}"})
    return rows


def _dated(tables: dict[str, pa.Table], inputs: Inputs) -> dict[str, pa.Table]:
    """The tables with each origin's first day, and the last day of each period of cash flows."""
    origins = tables["reserves"]
    grid = inputs.grid
    position = pc.index_in(origins["origin"], pa.array(inputs.paid.origins))
    first_days = pa.array(map(month_start, inputs.starts), pa.date32()).take(position)
    dated = {"reserves": origins.append_column("origin_start", first_days)}
    for name in tables.keys() & {"cashflows", "net_cashflows"}:
        now = month_number(grid.valuation_date)
        ahead = tables[name]["periods_ahead"].to_numpy()
        periods = range(ahead.max(initial=0) + 1)
        ends = pa.array(
            (month_end(now + grid.development_months * n) for n in periods), pa.date32()
        )
        dated[name] = tables[name].append_column("period_end", ends.take(ahead))
    return tables | dated
