"""Every table of one portfolio's close on one date. Like `value`, this is pure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._base.months import month_end, month_number, month_start
from reserving_jobs._valuation.borrowed_errors import borrowed_errors
from reserving_jobs._valuation.extras import extra_tables
from reserving_jobs._valuation.plausibility import scores, with_notes
from reserving_jobs._valuation.roll_forward import roll_forward
from reserving_jobs._valuation.shape import result_tables, triangle_table
from reserving_jobs._valuation.value import Inputs
from reserving_lib import YieldCurve


@dataclass(frozen=True)
class Valued:
    """tables: by their published names. scores: those of the tests of plausibility."""

    tables: dict[str, pa.Table]
    scores: list[dict[str, Any]]


def close_tables(
    opening: Inputs | None,
    closing: Inputs,
    curve: YieldCurve | None,
    history_starts: Sequence[dict[str, Any]],
) -> Valued:
    """`opening` is the month before, or None if nothing was known then."""
    tables = _dated(result_tables(closing.booked, curve, closing.portfolio.risk), closing)
    tables["triangles"] = triangle_table(closing.paid, closing.incurred)
    tables["roll_forward"] = roll_forward(opening, closing)
    tables |= dict(extra_tables(closing))
    if (borrowed := borrowed_errors(closing, tables["risk"], curve)) is not None:
        tables["borrowed_errors"] = borrowed
    own = scores(opening, closing, tables, history_starts)
    return Valued(
        with_notes(tables, own), [*closing.booked.table("plausibility").to_pylist(), *own]
    )


def _dated(tables: dict[str, pa.Table], inputs: Inputs) -> dict[str, pa.Table]:
    origins, flows, grid = tables["reserves"], tables["cashflows"], inputs.grid
    position = pc.index_in(origins["origin"], pa.array(inputs.paid.origins))
    first_days = pa.array(map(month_start, inputs.starts), pa.date32()).take(position)
    now, ahead = month_number(grid.valuation_date), flows["periods_ahead"].to_numpy()
    ends = [month_end(now + grid.development_months * n) for n in range(ahead.max(initial=0) + 1)]
    return tables | {
        "reserves": origins.append_column("origin_start", first_days),
        "cashflows": flows.append_column("period_end", pa.array(ends, pa.date32()).take(ahead)),
    }
