"""The largest claims, and the largest movements of the month."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._ledger.claim_amounts import starts_group
from reserving_lib._ledger.entries import in_units
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.rows import Known
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.tables.results import with_constants
from reserving_lib._triangles.calendar import month_numbers

_CLAIM = ["line", "claim_id", "origin", "accident_date"]


def claim_tables(ledger: Ledger, fitted: Fitted) -> dict[str, pa.Table]:
    most = fitted.portfolio.listed_claims
    if not most:
        return {}
    day = fitted.grid.valuation_date
    known = ledger.known("listed_claims", fitted.portfolio.lines, day, fitted.conversion)
    if not known.rows.num_rows:
        return {}
    claims = _by_claim(known, fitted)
    has_cases = fitted.incurred is not None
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
    return {name: with_constants(table, basis=basis) for name, table in tables.items()}


def _by_claim(known: Known, fitted: Fitted) -> pa.Table:
    """Each claim's amounts so far and in the month, in the portfolio's currency."""
    claim = known.numbered("claim_id") * len(fitted.portfolio.lines) + known.line
    order = claim.argsort(kind="stable")
    rows = known.rows.take(order)
    firsts = np.flatnonzero(starts_group(claim[order]))
    paid = known.mills("paid")[order]
    case = known.mills("case")[order] * (fitted.incurred is not None)
    is_new = known["visible_month"][order] == known.now

    def total(mills: np.ndarray) -> np.ndarray:
        # Converted amounts that are equal but for their last digits are then a tie.
        return in_units(np.add.reduceat(mills, firsts))

    def earliest(column: str) -> np.ndarray:
        return np.minimum.reduceat(rows[column].to_numpy(), firsts)

    return pa.table(
        {
            "line": rows["line"].take(firsts),
            "claim_id": rows["claim_id"].take(firsts),
            "origin": _origins(earliest("origin_date"), fitted),
            "accident_date": earliest("accident_date"),
            "latest": total(paid),
            "case_reserve": total(case),
            "amount": total(paid + case),
            "paid": total(paid * is_new),
            "case_change": total(case * is_new),
            "movement": total((paid + case) * is_new),
        }
    )


def _origins(days: np.ndarray, fitted: Fitted) -> pa.Array:
    """The origin of each day; null for a day that is in none of the triangle's."""
    position = fitted.grid.origin_of(month_numbers(days))
    is_outside = (position < 0) | (position >= len(fitted.starts))
    return pa.array(fitted.paid.origins, pa.string()).take(pa.array(position, mask=is_outside))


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
