"""Every table of one portfolio's close on one date. Like `value`, this is pure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.months import month_end, month_number, month_start
from reserving_jobs._valuation.borrowed_errors import borrowed_errors
from reserving_jobs._valuation.extras import extra_tables
from reserving_jobs._valuation.hold_tables import hold_tables
from reserving_jobs._valuation.notes import with_added
from reserving_jobs._valuation.other_origins import origin_tables
from reserving_jobs._valuation.part_tables import component_tables, part_notes, part_tables
from reserving_jobs._valuation.plausibility import scores, with_notes
from reserving_jobs._valuation.reinsurance.tables import net_tables
from reserving_jobs._valuation.roll_forward import Opening, roll_forward
from reserving_jobs._valuation.shape import result_tables, triangle_table
from reserving_jobs._valuation.value import Inputs
from reserving_lib import YieldCurve


@dataclass(frozen=True)
class Valued:
    """tables: by their published names. scores: those of the tests of plausibility."""

    tables: dict[str, pa.Table]
    scores: list[dict[str, Any]]


def close_tables(
    opening: Opening | None,
    closing: Inputs,
    curve: YieldCurve | None,
    history_starts: Sequence[dict[str, Any]],
) -> Valued:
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
    return Valued(_dated(with_notes(tables, own), closing), [*_library_scores(closing), *own])


def _library_scores(inputs: Inputs) -> list[dict[str, Any]]:
    """Those of the whole, and then those that a part fails."""
    found = inputs.booked.table("plausibility").to_pylist()
    if inputs.as_written is not inputs:
        found += [row for row in _library_scores(inputs.as_written) if row["message"]]
    for name, each in inputs.valued_parts.items() if inputs.parts else ():
        failed = (row for row in each.result.table("plausibility").to_pylist() if row["message"])
        found += [row | {"message": f"part {name!r}: {row['message']}"} for row in failed]
    return found


def _dated(tables: dict[str, pa.Table], inputs: Inputs) -> dict[str, pa.Table]:
    origins, grid = tables["reserves"], inputs.grid
    position = pc.index_in(origins["origin"], pa.array(inputs.paid.origins))
    first_days = pa.array(map(month_start, inputs.starts), pa.date32()).take(position)
    dated = {"reserves": origins.append_column("origin_start", first_days)}
    for name in tables.keys() & {"cashflows", "net_cashflows"}:
        now, ahead = month_number(grid.valuation_date), tables[name]["periods_ahead"].to_numpy()
        periods = range(ahead.max(initial=0) + 1)
        ends = pa.array(
            (month_end(now + grid.development_months * n) for n in periods), pa.date32()
        )
        dated[name] = tables[name].append_column("period_end", ends.take(ahead))
    return tables | dated
