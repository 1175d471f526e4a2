"""One cut's predictions, each with its outcome and the outcome's percentile."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from reserving_lib._backtest.history import History
from reserving_lib._backtest.scores import Forecast
from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array, Mask
from reserving_lib._booking.booking import Booking
from reserving_lib._methods.table import declared
from reserving_lib._results.fit import Fit
from reserving_lib._results.quantiles import MAX_NUMBERS, simulate
from reserving_lib._results.result import fit_of
from reserving_lib._results.uncertainty import Blocks, root

Row = dict[str, Any]
VIEWS = ("ultimate", "cdr")
_DRAWS = 10_000
_UNKNOWN = "no open origin has since reached the age to which the method projects"


def outcomes(history: History, booking: Booking, years_back: int) -> Iterator[Row]:
    """An origin counts if its outcome is known, and its accident period had ended at the cut."""
    try:
        then = history.paid(years_back)
        result = history.fit(booking, years_back, then)
    except ReservingError as error:
        lines = history.paid(0).lines
        for view in VIEWS:
            yield from (
                {"view": view, "level": "line", "line": n, "note": str(error)} for n in lines
            )
        return
    result.table()  # adds the notes on overflow and plausibility
    fit = fit_of(result)
    cells = fit.cells
    final = history.paid(0).within(then).cumulative
    is_prior = declared(fit.method).rests_on_prior_alone
    # A prior has no last age, and only a tail says that payments go on past the triangle's.
    projecting = fit.model.cells if fit.model and is_prior else cells
    in_reach = projecting.final_age == cells.last_age
    at_last_age = final[np.arange(len(final)), :, cells.last_age]
    paid = np.where(in_reach[:, None], at_last_age, np.nan)
    yield from _rows(fit, "ultimate", paid, fit.uncertainty.total, _UNKNOWN)
    try:
        later = fit_of(history.fit(booking, years_back - 1, then))
        revised = later.cells.nominal_latest + later.reserve
        reason = "a year later the line has no new data, or no fit"
        # An origin that was not observed again has no result for the year.
        not_seen_again = later.cells.latest_age == cells.latest_age
        before_last_age = cells.latest_age < cells.last_age[:, None]
        revised[not_seen_again & before_last_age] = np.nan
    except ReservingError as error:
        revised = np.full_like(paid, np.nan)
        reason = f"a year later {error}"
    if is_prior:
        revised = np.full_like(paid, np.nan)
        reason = "its ultimate is the prior, which a year does not revise"
    yield from _rows(fit, "cdr", revised, fit.uncertainty.cdr, reason)


def _rows(fit: Fit, view: str, outcome: Array, blocks: Blocks | None, reason: str) -> Iterator[Row]:
    cells = fit.cells
    notes = cells.notes
    scored: Mask = cells.present & ~cells.partial & ~np.isnan(outcome) & ~notes.failed[:, None]
    figures = {"latest": cells.nominal_latest, "reserve": fit.reserve, "outcome": outcome}
    sums = {name: np.where(scored, values, 0.0).sum(axis=1) for name, values in figures.items()}
    variance = np.full(len(scored) + 1, np.nan)
    if blocks is not None:
        chosen = scored.reshape(blocks.shape[:3])
        pairs = np.where(chosen[:, :, :, None, None] & chosen[:, None, None], blocks, 0.0)
        variance = np.append(np.einsum("glilk->gl", pairs), pairs.sum())
    failed = notes.reasons("failed")
    no_errors = notes.reasons("no_errors")
    doubts = {int(n.lines.argmax()): n.message for n in notes.items if n.code == "implausible"}
    draws = _draws(fit, view) if blocks is not None and scored.any() else None
    # Draws are of whole lines, so they serve only where no origin with a future is left out.
    is_whole = (cells.present & cells.open & ~scored).sum(axis=1) == 0
    rows = []
    for n, line in enumerate(cells.triangle.lines):
        row: Row = {"view": view, "level": "line", "line": line, "note": failed.get(n, reason)}
        if (scored[n] & cells.open[n]).any():
            note = no_errors.get(n) or (fit.uncertainty.reason if blocks is None else None)
            row |= {name: values[n] for name, values in sums.items()}
            row |= {"origins": scored[n].sum(), "se": None if note else root(variance[n])}
            row["note"] = note
            row["doubt"] = doubts.get(n)
            row["draws"] = draws[:, n] if draws is not None and is_whole[n] else None
        rows.append(row)
    if len(rows) > 1 and all("reserve" in row for row in rows):
        note = next((row["note"] for row in rows if row["note"]), None)
        total: Row = {name: values.sum() for name, values in sums.items()}
        total |= {"origins": scored.any(axis=0).sum(), "se": None if note else root(variance[-1])}
        total["draws"] = draws.sum(axis=1) if draws is not None and is_whole.all() else None
        rows.append({"view": view, "level": "portfolio", "note": note} | total)
    yield from (_scored(row, fit.uncertainty.heavy_tailed) for row in rows)


def _draws(fit: Fit, view: str) -> Array | None:
    """(draws, lines): what the reserve may turn out to be, if the method simulates that."""
    simulation = simulate(fit, min(_DRAWS, MAX_NUMBERS // fit.cells.shape[0]), seed=0)
    if simulation is None:
        return None
    if view == "ultimate":
        return simulation.outstanding
    return fit.reserve.sum(axis=1) - simulation.cdr


def _scored(row: Row, heavy_tailed: bool) -> Row:
    if "reserve" not in row:
        return row
    actual = row["outcome"] - row["latest"]
    ultimate = row["latest"] + row["reserve"]
    draws = row.pop("draws")
    if row["se"] is not None and np.isfinite(row["se"]):
        forecast = Forecast(row["reserve"], row["se"], heavy_tailed, draws)
        row["percentile"], row["crps"] = forecast.score(actual, ultimate)
    notes = (row.get("doubt") and f"implausible: {row['doubt']}", row["note"])
    return row | {
        "note": "; ".join(filter(None, notes)) or None,
        "actual": actual,
        "reserve_error": row["reserve"] / actual - 1 if actual > 1e-9 * abs(ultimate) else None,
    }
