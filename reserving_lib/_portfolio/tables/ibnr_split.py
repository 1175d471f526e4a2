"""Splits the booked reserve into case reserves, their development, and unreported claims."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import HALF_A_CENT, Array
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.report_delays import ReportDelays
from reserving_lib._ledger.splitting import excess_parts
from reserving_lib._methods.table import METHODS, declared
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.fitting import Fitted, FittedPart
from reserving_lib._portfolio.tables.results import places_of

# Shares of a line's payments without a report date: from these on it is warned of, and not split.
_FEW_UNDATED = 0.05
_MOST_UNDATED = 0.5
# The share of a line's reserve that may lie at ages which its history does not show.
_MOST_UNSEEN = 0.5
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
    by_dates, notes = _by_report_dates(ledger, fitted)
    pure_ibnr = np.where(np.isnan(given), by_dates, given).sum(axis=0)
    return _Split(pure_ibnr, " + ".join([*methods, "report_dates"]), notes)


def _by_report_dates(ledger: Ledger, fitted: Fitted) -> tuple[Array, list[Note]]:
    """By (part, line, origin). Each expected payment is split as older origins' were at its age."""
    portfolio = fitted.portfolio
    parts = list(fitted.fitted_parts.values())
    expected = [part.result.payments_by_period for part in parts]
    periods = max(1, *(each.shape[2] for each in expected))
    due = np.array([np.pad(x, ((0, 0), (0, 0), (0, periods - x.shape[2]))) for x in expected])
    day = fitted.grid.valuation_date
    rows = ledger.known("report_delays", portfolio.lines, day, fitted.conversion)
    delays = ReportDelays.of(rows, fitted.grid, periods)
    # What lies above a threshold is still among the payments of `rest`.
    on_top = dict(excess_parts(portfolio))
    shares = np.array([delays.shares(0 if n in on_top else n) for n in range(len(parts))])
    is_usable = (delays.undated <= _MOST_UNDATED) & ~delays.are_copies
    shares[:, ~is_usable] = np.nan
    # Of nothing, no share need be known.
    pure_ibnr = np.where(due == 0, 0.0, due * shares).sum(axis=3)
    pure_ibnr = np.array([_capped(x, part) for x, part in zip(pure_ibnr, parts, strict=True)])
    pure_ibnr[:, ~is_usable] = np.nan
    return pure_ibnr, list(_notes(fitted, delays, np.abs(due).sum(axis=0), pure_ibnr))


def _capped(pure_ibnr: Array, part: FittedPart) -> Array:
    """A method that expects no new claim has some only in an event's estimate."""
    rows = part.result.by_origin()
    methods = [part.settings.method] * rows.num_rows
    if part.settings.by_origin:
        methods = rows["origin_method"].to_pylist()
    only_known = [name in METHODS and declared(name).holds_only_known_claims for name in methods]
    if not any(only_known):
        return pure_ibnr
    place = places_of(rows, part.data.paid)
    beyond = developed(part.result)[place] - np.nan_to_num(_case_reserves(rows))
    most = np.where(beyond > HALF_A_CENT, beyond, 0.0)
    capped = pure_ibnr.copy()
    limited = np.where(most > 0, np.minimum(pure_ibnr[place], most), 0.0)
    capped[place] = np.where(only_known, limited, pure_ibnr[place])
    return capped


def _notes(fitted: Fitted, delays: ReportDelays, due: Array, pure_ibnr: Array) -> Iterator[Note]:
    unseen = np.where(delays.is_seen, 0.0, due).sum(axis=(1, 2))
    whole = due.sum(axis=(1, 2))
    for place, line in enumerate(fitted.paid.lines):
        undated = delays.undated[place]
        lacking = f"{100 * undated:.0f} % of the payments have no report_date between the accident "
        lacking += "and the payment"
        reason = None
        if undated > _MOST_UNDATED:
            reason = lacking if undated < 1 else "the payments have no usable report_date"
        elif delays.are_copies[place]:
            reason = "each report_date only repeats the date of the accident or of the payment"
        elif np.isnan(pure_ibnr[:, place]).any():
            reason = "no older origin shows what is paid on claims that are reported late"
        if reason:
            yield Note("info", "ibnr_not_split", f"the IBNR is not split: {reason}", line)
            continue
        if undated > _FEW_UNDATED:
            message = f"{lacking}; the split of the IBNR takes them to be like the others"
            yield Note("warning", "ibnr_split_undated", message, line)
        if unseen[place] > _MOST_UNSEEN * whole[place]:
            message = (
                f"{100 * unseen[place] / whole[place]:.0f} % of the reserve is due at ages at "
                "which no origin has paid yet, so the split of the IBNR rests on little"
            )
            yield Note("warning", "ibnr_split_unseen", message, line)


def _case_reserves(rows: pa.Table) -> Array:
    if "case_reserve" not in rows.column_names:
        return np.full(rows.num_rows, np.nan)
    return rows["case_reserve"].to_numpy()


def _table(fitted: Fitted, split: _Split) -> pa.Table:
    rows = fitted.booked.by_origin()
    pure_ibnr = split.pure_ibnr[places_of(rows, fitted.paid)]
    stated = _case_reserves(rows)
    case_reserve = np.nan_to_num(stated)
    ibner = rows["reserve"].to_numpy() - case_reserve - pure_ibnr
    notes = []
    for line, case, amount in zip(rows["line"].to_pylist(), stated, pure_ibnr, strict=True):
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
            "case_reserve": pa.array(np.where(is_split, case_reserve, stated), from_pandas=True),
            "ibner": pa.array(ibner, from_pandas=True),
            "pure_ibnr": pa.array(pure_ibnr, from_pandas=True),
            "rule": pa.array([split.rule if each else None for each in is_split], pa.string()),
            "note": pa.array(notes, pa.string()),
        }
    )
