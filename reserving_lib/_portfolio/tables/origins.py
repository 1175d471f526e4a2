"""What the close publishes of origins that are not accident periods."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_lib._base.types import HALF_A_CENT
from reserving_lib._ledger.accident_lags import FEWEST_MONTHS, AccidentLags, Timing
from reserving_lib._ledger.notes import Note
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._results.result import Result

# Cover has not ended if the last months of lag that the history shows hold this share of accidents.
_LAST_MONTHS = 6
_STILL_AT_RISK = 0.02
_NOT_REPORTED = (
    "the origins are report periods, so the reserve is for reported claims alone: it leaves out "
    "the claims that have happened and are not yet reported"
)
_UNEXPIRED_LEFT_OUT = (
    "the origins are underwriting periods. The reserve is for accidents up to the valuation date, "
    "and unexpired_risk has the later ones; loss_ratios has both, as the premium does"
)


def origin_tables(fitted: Fitted) -> tuple[dict[str, pa.Table], list[Note]]:
    if fitted.portfolio.origin == "accident":
        return {}, []
    if fitted.portfolio.origin == "report":
        return {}, [Note("warning", "unreported_claims", _NOT_REPORTED)]
    assert fitted.accident_lags is not None
    written = fitted.as_written.booked
    by_origin = pc.field("line").is_valid() & pc.field("origin").is_valid()
    tables = {
        "unexpired_risk": _unexpired_risk(fitted.booked, written),
        "loss_ratios": written.table("loss_ratios").filter(by_origin),
        "notes": _each_once(fitted.booked.table("notes")),
    }
    return tables, list(_notes(fitted, fitted.accident_lags, tables["unexpired_risk"]))


def _unexpired_risk(booked: Result, written: Result) -> pa.Table:
    rows = booked.by_origin().select(["line", "origin", "latest", "reserve"])
    ultimate = written.by_origin()["ultimate"].to_numpy()
    unexpired = written.by_origin()["reserve"].to_numpy() - rows["reserve"].to_numpy()
    columns = {
        "unexpired": unexpired,
        "written_ultimate": ultimate,
        "unexpired_share": unexpired / np.where(np.abs(ultimate) > HALF_A_CENT, ultimate, np.nan),
    }
    for name, values in columns.items():
        rows = rows.append_column(name, pa.array(values, from_pandas=True))
    return rows


def _each_once(notes: pa.Table) -> pa.Table:
    """Drops repeated notes: a fit is tested both with and without its future accidents."""
    distinct = {tuple(row.values()): row for row in notes.to_pylist()}
    return pa.Table.from_pylist(list(distinct.values()), notes.schema)


def _notes(fitted: Fitted, lags: AccidentLags, unexpired_risk: pa.Table) -> Iterator[Note]:
    yield Note("info", "underwriting_origins", _UNEXPIRED_LEFT_OUT)
    for line, timing in zip(fitted.paid.lines, lags.timings, strict=True):
        for code, message in _doubts(fitted, timing):
            yield Note("warning", code, message, line)
    is_emptied = (pc.abs(pc.field("reserve")) < HALF_A_CENT) & (
        pc.abs(pc.field("unexpired")) > HALF_A_CENT
    )
    for row in unexpired_risk.filter(is_emptied).to_pylist():
        message = (
            f"origin {row['origin']} has no reserve: all that it is expected to pay is taken to be "
            "for accidents after the valuation date"
        )
        yield Note("warning", "all_unexpired", message, row["line"])
    if fitted.portfolio.projects_counts:
        message = "the unreported claims of claim_counts include accidents after the valuation date"
        yield Note("warning", "counts_include_unexpired", message)


def _doubts(fitted: Fitted, timing: Timing) -> Iterator[tuple[str, str]]:
    if timing.is_assumed:
        message = (
            f"the line has under {FEWEST_MONTHS} months of history, or too few payments, to show "
            "when accidents happen; its policies are taken to last twelve months, evenly at risk"
        )
        yield "accident_lags_assumed", message
        return
    now = fitted.grid.now
    history = now + 1 - timing.first_month
    if timing.lags[history - _LAST_MONTHS :].sum() > _STILL_AT_RISK:
        message = (
            f"the oldest policies still have accidents after {history - _LAST_MONTHS} months, so "
            "the history does not show when cover ends, and the unexpired risk may be too low"
        )
        yield "accident_lags_unfinished", message
