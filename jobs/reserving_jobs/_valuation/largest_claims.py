"""The largest claims, and the largest movements of the month."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._storage.largest_claims import LISTED_CLAIMS
from reserving_jobs._storage.run import Run
from reserving_jobs._valuation.claim_amounts import starts_group
from reserving_jobs._valuation.notes import Note
from reserving_jobs._valuation.shape import with_constants
from reserving_jobs._valuation.value import Inputs
from reserving_lib._internal import month_number

# Converted amounts that are equal but for their last digits are a tie.
_DECIMALS = 6
_CLAIM = ["line", "claim_id", "origin", "accident_date"]


def claim_tables(run: Run, inputs: Inputs) -> tuple[dict[str, pa.Table], list[Note]]:
    most = inputs.portfolio.listed_claims
    if not most:
        return {}, []
    now = month_number(inputs.grid.valuation_date)
    known = pc.field("line").isin(list(inputs.portfolio.lines)) & (pc.field("visible_month") <= now)
    rows = LISTED_CLAIMS.read(run.folder, (), known)
    if not rows.num_rows:
        return {}, []
    claims = _by_claim(rows, inputs)
    has_cases = inputs.incurred is not None
    sizes = ["latest", "amount"]
    changes = ["paid", "movement", "amount"]
    if has_cases:
        sizes.append("case_reserve")
        changes.append("case_change")
    tables = {
        "largest_claims": _largest(claims.select(_CLAIM + sizes), "amount", most),
        "largest_movements": _largest(claims.select(_CLAIM + changes), "movement", most),
    }
    basis = "incurred" if has_cases else "paid"
    return {name: with_constants(table, basis=basis) for name, table in tables.items()}, []


def _by_claim(rows: pa.Table, inputs: Inputs) -> pa.Table:
    """Each claim's amounts so far and in the month, in the portfolio's currency."""
    keys = ("line", "claim_id", "currency", "visible_month")
    rows = rows.sort_by([(key, "ascending") for key in keys])
    lines, ids = (rows[key].to_numpy(zero_copy_only=False) for key in ("line", "claim_id"))
    firsts = np.flatnonzero(starts_group(lines, ids))
    factor = inputs.conversion.of(rows["currency"])
    paid = rows["paid_mills"].to_numpy() * factor
    has_cases = inputs.incurred is not None
    case = rows["case_mills"].to_numpy() * factor * has_cases
    is_new = rows["visible_month"].to_numpy() == month_number(inputs.grid.valuation_date)

    def total(mills: np.ndarray) -> np.ndarray:
        # Adding 0.0 turns -0.0 into 0.0.
        return (np.add.reduceat(mills, firsts) / 1000).round(_DECIMALS) + 0.0

    def earliest(column: str) -> np.ndarray:
        return np.minimum.reduceat(rows[column].to_numpy(), firsts)

    return pa.table(
        {
            "line": rows["line"].take(firsts),
            "claim_id": rows["claim_id"].take(firsts),
            "origin": _origins(earliest("origin_date"), inputs),
            "accident_date": earliest("accident_date"),
            "latest": total(paid),
            "case_reserve": total(case),
            "amount": total(paid + case),
            "paid": total(paid * is_new),
            "case_change": total(case * is_new),
            "movement": total((paid + case) * is_new),
        }
    )


def _origins(days: np.ndarray, inputs: Inputs) -> pa.Array:
    """The origin of each day; null for a day that is in none of the triangle's."""
    months = days.astype("datetime64[M]").astype(int) + 12 * 1970
    position = (months - inputs.starts[0]) // inputs.grid.origin_months
    is_outside = (position < 0) | (position >= len(inputs.starts))
    return pa.array(inputs.paid.origins, pa.string()).take(pa.array(position, mask=is_outside))


def _largest(claims: pa.Table, column: str, most: int) -> pa.Table:
    """Each line's `most` claims that are largest in this column, whatever the sign, with ranks."""
    claims = claims.append_column("size", pc.abs(claims[column])).filter(pc.field("size") > 0)
    order = [("line", "ascending"), ("size", "descending"), ("claim_id", "ascending")]
    claims = claims.sort_by(order).drop_columns("size")
    position = np.arange(claims.num_rows)
    starts_line = starts_group(claims["line"].to_numpy(zero_copy_only=False))
    first_of_line = np.maximum.accumulate(position * starts_line)
    rank = 1 + position - first_of_line
    return claims.append_column("rank", pa.array(rank)).filter(rank <= most)
