"""The pure IBNR of a triangle method's reserve, by the report dates. docs/ibnr.md has the rule."""

from collections.abc import Iterator

import numpy as np

from reserving_lib._base.types import HALF_A_CENT, Array, Mask, divide
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._ledger.notes import Note
from reserving_lib._ledger.report_delays import ReportDelays
from reserving_lib._ledger.rows import Known
from reserving_lib._ledger.splitting import excess_parts
from reserving_lib._methods.table import METHODS, declared
from reserving_lib._portfolio.accident_months import developed, due_by_period, months_since
from reserving_lib._portfolio.events import ultimates_of, unreported
from reserving_lib._portfolio.fitting import Fitted, FittedPart
from reserving_lib._portfolio.tables.results import places_of
from reserving_lib._results.result import fit_of
from reserving_lib._triangles.monthly import accident_levels

# Shares of a line's payments without a report date: beyond these it is warned of, and not split.
_FEW_UNDATED = 0.05
_MOST_UNDATED = 0.5
# A line is not split until its report dates span so many months.
_FEWEST_MONTHS = 12
# The share of a line's reserve that may be due at ages which its history does not show.
_MOST_UNSEEN = 0.25
# Keeps a payment spread over its origin's months where their pattern has ended.
_TRACE = 1e-12
# Months without accidents have a trace of them, which must not move a share off 0 or 1.
_NEGLIGIBLE = 1e-6


def by_report_dates(ledger: Ledger, fitted: Fitted) -> tuple[Array, list[Note]]:
    """By (part, line, origin). A line that cannot be split is NaN, and a note says why."""
    portfolio = fitted.portfolio
    day = fitted.grid.valuation_date
    rows = ledger.known("report_delays", portfolio.lines, day, fitted.conversion)
    notes: list[Note] = []
    usable = {}
    for line, name in enumerate(portfolio.lines):
        own = rows.where(rows.line == line)
        dated = own.where(np.asarray(own.rows["report_month"].is_valid()))
        undated = 1 - dated["payments"].sum() / max(own["payments"].sum(), 1)
        if reason := _why_not(dated, undated):
            notes.append(Note("info", "ibnr_not_split", f"the IBNR is not split: {reason}", name))
        else:
            usable[line] = dated
            notes += _doubts(fitted, line, dated, undated)

    volumes = {line: _volumes(fitted, line) for line in usable}
    of_lines = {line: ReportDelays.of(dated, volumes[line]) for line, dated in usable.items()}
    on_top = dict(excess_parts(portfolio))
    pure_ibnr = np.full((len(fitted.fitted_parts), *fitted.paid.cumulative.shape[:2]), np.nan)
    for position, part in enumerate(fitted.fitted_parts.values()):
        # What lies above a threshold is still among the payments of `rest`.
        picked = 0 if position in on_top else position
        payments = part.result.payments_by_period
        periods = payments.shape[2]
        step = fitted.grid.development_months
        due = due_by_period(part.result.triangle, fitted.grid, periods, step)
        expects_none = _expects_no_claims(part)
        for line, dated in usable.items():
            of_part = ReportDelays.of(dated.where(dated.parts(portfolio) == picked), volumes[line])
            shares = _shares(fitted, of_part, of_lines[line], due[line])
            of_events, beyond_cases = _of_events(fitted, position, part, line, of_lines[line])
            expected = (payments[line] * shares).sum(axis=1)
            pure_ibnr[position, line] = np.where(expects_none[line], of_events, expected)
            notes += _event_notes(portfolio.lines[line], of_events.sum(), beyond_cases.sum())
            if on_top and picked == 0:
                notes += _adjustment_notes(portfolio.lines[line], part, line)
    return pure_ibnr, notes


def _volumes(fitted: Fitted, line: int) -> Array:
    """Of each month so far, from the newest back."""
    levels = np.abs(np.nan_to_num(accident_levels(fitted.paid, line)))
    levels = levels[months_since(fitted.grid) >= 0][::-1]
    return levels + _TRACE * (levels.max() or 1.0)


def _shares(fitted: Fitted, of_part: ReportDelays, of_line: ReportDelays, due: Array) -> Array:
    """By (origin, periods ahead): the share of a payment that is for unreported claims.

    due: by (origin, month of the origin, periods ahead), the size of its payments.
    """
    grid = fitted.grid
    periods = max(due.shape[2], 1)
    own, whole = (
        np.array(each.by_period(periods, grid.development_months)) for each in (of_part, of_line)
    )
    happened, late = np.where(np.isnan(own), whole, own)[..., : due.shape[2]]
    age = months_since(grid)
    due = np.nan_to_num(due)
    weights = (due + _TRACE * (due.max(initial=0) or 1.0)) * (age >= 0)[..., None]
    # Where no month has paid anything after an age, none has had a late claim either.
    late = (weights * np.nan_to_num(late)[age.clip(0)]).sum(axis=1)
    happened = (weights * np.nan_to_num(happened, nan=1.0)[age.clip(0)]).sum(axis=1)
    shares = divide(late, happened)
    return np.where(np.abs(shares - shares.round()) < _NEGLIGIBLE, shares.round(), shares)


def _expects_no_claims(part: FittedPart) -> Mask:
    """By (line, origin): whether the method reserves only known claims, and estimates of events."""
    rows = part.result.by_origin()
    methods = [part.settings.method] * rows.num_rows
    if part.settings.by_origin:
        methods = rows["origin_method"].to_pylist()
    found = np.zeros(part.data.paid.cumulative.shape[:2], dtype=bool)
    found[places_of(rows, part.data.paid)] = [
        name in METHODS and declared(name).holds_only_known_claims for name in methods
    ]
    return found


def _of_events(
    fitted: Fitted, position: int, part: FittedPart, line: int, delays: ReportDelays
) -> tuple[Array, Array]:
    """By origin: the events' pure IBNR, and their estimates beyond the case reserves."""
    grid = fitted.grid
    paid = part.data.paid
    if not ultimates_of(part.settings):
        return np.zeros(len(grid.starts)), np.zeros(len(grid.starts))
    beyond = unreported(part.settings, paid, grid, fitted.entries.of_part(position))
    by_age = delays.of_all_later()
    shares = by_age[(grid.now - beyond.origin_month).clip(0, len(by_age) - 1)]
    whole = beyond.by_origin(grid, beyond.case)[line]
    share = divide(beyond.by_origin(grid, beyond.case * shares)[line], whole)
    return np.minimum(share * developed(part.result)[line], whole), whole


def _event_notes(line: str, pure_ibnr: float, beyond_cases: float) -> Iterator[Note]:
    if pure_ibnr > HALF_A_CENT:
        message = (
            f"{pure_ibnr:,.0f} of the pure IBNR is for events, whose claims are taken to be "
            f"reported as fast as the line's; it may be from 0 to {beyond_cases:,.0f}"
        )
        yield Note("warning", "ibnr_split_event", message, line)


def _adjustment_notes(name: str, part: FittedPart, line: int) -> Iterator[Note]:
    """The report dates are those of whole claims, and do not tell a threshold's sides apart."""
    adjustment = fit_of(part.result).adjustment
    amount = 0.0 if adjustment is None else np.abs(adjustment[line]).sum()
    if amount > HALF_A_CENT:
        message = (
            f"adjustments of {amount:,.0f} on one side of a threshold are split as whole claims "
            "are, so any share of them may be pure IBNR"
        )
        yield Note("warning", "ibnr_split_adjustment", message, name)


def _months_shown(dated: Known) -> int:
    return dated.now + 1 - int(dated["origin_month"].min())


def _undated_words(undated: float) -> str:
    return (
        f"{100 * undated:.0f} % of the payments have no report_date between the accident and the "
        "payment"
    )


def _why_not(dated: Known, undated: float) -> str | None:
    if not len(dated.line):
        return "the payments have no usable report_date"
    if undated > _MOST_UNDATED:
        return _undated_words(undated)
    if not dated["telling"].any():
        return "each report_date only repeats the date of the accident or of the payment"
    if _months_shown(dated) < _FEWEST_MONTHS:
        return f"under {_FEWEST_MONTHS} months of history do not show how late claims are reported"
    return None


def _doubts(fitted: Fitted, line: int, dated: Known, undated: float) -> Iterator[Note]:
    grid = fitted.grid
    name = fitted.portfolio.lines[line]
    if undated > _FEW_UNDATED:
        message = f"{_undated_words(undated)}; the IBNR is split as if they were like the others"
        yield Note("warning", "ibnr_split_undated", message, name)
    due = np.abs(fitted.booked.payments_by_period[line])
    age = months_since(grid)[..., None]
    step = grid.development_months
    last_lags = age + step * np.arange(1, due.shape[1] + 1)
    # By (origin, month of the origin, periods ahead): the share of the period beyond the history.
    beyond = ((last_lags + 1 - _months_shown(dated)) / step).clip(0, 1)
    unseen = (due * beyond.mean(axis=1, where=age >= 0)).sum()
    if unseen > _MOST_UNSEEN * due.sum():
        message = (
            f"about {unseen:,.0f} of the reserve is due at ages that the history does not show, "
            "so more of it may be for unreported claims"
        )
        yield Note("warning", "ibnr_split_unseen", message, name)
