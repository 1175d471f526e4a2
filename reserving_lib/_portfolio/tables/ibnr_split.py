"""Splits the booked reserve into case reserves, their development, and unreported claims."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import Array
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.pure_ibnr import by_report_dates
from reserving_lib._portfolio.tables.results import places_of

_NO_CASE_RESERVES = "no case reserves are known, so ibner is the whole reserve of reported claims"
_REPORT_ORIGINS = "the reserve of report origins leaves out the claims that are not yet reported"


@dataclass(frozen=True)
class _Split:
    """pure_ibnr: by (line, origin), and NaN where it is unknown. `notes` then say why."""

    pure_ibnr: Array
    rule: str
    notes: list[Note] = field(default_factory=list)


def ibnr_tables(
    ledger: Ledger, fitted: Fitted, own: Mapping[str, Array] | None = None
) -> tuple[dict[str, pa.Table], list[Note]]:
    """own: for the parts whose method splits its own reserve, the pure IBNR by (line, origin).

    That must be of the part's booked result, so after any hold or adjustment. Where it is NaN, and
    in the other parts, the report dates split the reserve.
    """
    if not (own or fitted.portfolio.splits_ibnr):
        return {}, []
    split = _split(ledger, fitted, own or {})
    return {"ibnr_split": _table(fitted, split)}, split.notes


def _split(ledger: Ledger, fitted: Fitted, own: Mapping[str, Array]) -> _Split:
    parts = fitted.fitted_parts
    unknown = np.full(fitted.paid.cumulative.shape[:2], np.nan)
    if fitted.portfolio.origin == "report":
        return _Split(np.zeros(unknown.shape), "report_origins")
    given = np.array([own.get(name, unknown) for name in parts])
    methods = sorted({parts[name].settings.method for name in own})
    if not np.isnan(given[:, *places_of(fitted.booked.by_origin(), fitted.paid)]).any():
        return _Split(given.sum(axis=0), " + ".join(methods))
    by_dates, notes = by_report_dates(ledger, fitted)
    pure_ibnr = np.where(np.isnan(given), by_dates, given).sum(axis=0)
    return _Split(pure_ibnr, " + ".join([*methods, "report_dates"]), notes)


def _case_reserves(rows: pa.Table) -> Array:
    if "case_reserve" not in rows.column_names:
        return np.full(rows.num_rows, np.nan)
    return rows["case_reserve"].to_numpy()


def _table(fitted: Fitted, split: _Split) -> pa.Table:
    rows = fitted.booked.by_origin()
    pure_ibnr = split.pure_ibnr[places_of(rows, fitted.paid)]
    known = _case_reserves(rows)
    case_reserve = np.nan_to_num(known)
    ibner = rows["reserve"].to_numpy() - case_reserve - pure_ibnr
    notes = []
    for line, case, amount in zip(rows["line"].to_pylist(), known, pure_ibnr, strict=True):
        remarks = [note.message for note in split.notes if note.line == line]
        if split.rule == "report_origins":
            remarks.append(_REPORT_ORIGINS)
        if np.isnan(case) and not np.isnan(amount):
            remarks.append(_NO_CASE_RESERVES)
        notes.append("; ".join(remarks) or None)
    is_split = ~np.isnan(pure_ibnr)
    return pa.table(
        {
            "line": rows["line"],
            "origin": rows["origin"],
            "case_reserve": pa.array(np.where(is_split, case_reserve, known), from_pandas=True),
            "ibner": pa.array(ibner, from_pandas=True),
            "pure_ibnr": pa.array(pure_ibnr, from_pandas=True),
            "rule": pa.array([split.rule if each else None for each in is_split], pa.string()),
            "note": pa.array(notes, pa.string()),
        }
    )
