"""The costs of handling the claims, as a part of the liability. They are not ceded."""

import logging

import numpy as np
import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import HALF_A_CENT, Array, divide
from reserving_lib._booking.booking import Booking
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.notes import Note
from reserving_lib._measures.ulae import Curves, HandlingCosts, reporting_curves
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.fitting import Fitted, refit
from reserving_lib._portfolio.liabilities.item import Item
from reserving_lib._portfolio.tables.results import places_of
from reserving_lib._results.result import fit_of
from reserving_lib._triangles.triangle import Triangle

log = logging.getLogger("reserving")
_BY_INCURRED = Note(
    "info",
    "reporting_by_incurred",
    "no report dates show how fast claims are reported, so the handling costs take that pace from "
    "the incurred amounts; ulae.reporting gives another",
)
_AS_PAID = Note(
    "warning",
    "reporting_as_paid",
    "nothing shows how fast claims are reported, so the handling costs are paid_to_paid times the "
    "whole reserve. That is too high by up to the registration_share; give ulae.reporting",
)


def ulae_table(fitted: Fitted) -> pa.Table:
    costs, _ = _costs(fitted)
    rows = costs.table(_of_past_accidents(fitted, costs))
    return rows.slice(0, fitted.booked.by_origin().num_rows)


def handling_items(fitted: Fitted) -> tuple[list[Item], list[Note]]:
    """One item, or none if the portfolio asks for no such costs."""
    if fitted.portfolio.ulae is None:
        return [], []
    costs, notes = _costs(fitted)
    rows = fitted.booked.by_origin()
    place = places_of(rows, fitted.paid)
    unreported = _of_past_accidents(fitted, costs)
    payments = costs.payments(unreported)[place]
    item = Item(
        name="handling_costs",
        kind="handling_costs",
        lines=rows["line"].to_pylist(),
        origins=rows["origin"].to_pylist(),
        gross=costs.reserve(unreported)[place],
        ceded=np.zeros(rows.num_rows),
        gross_payments=payments,
        ceded_payments=np.zeros(payments.shape),
        notes=["; ".join(note.message for note in notes) or None] * rows.num_rows,
    )
    return [item], notes


def _of_past_accidents(fitted: Fitted, costs: HandlingCosts) -> Array:
    """What is unreported. Of underwriting origins, much of it has not even happened."""
    if fitted.accident_lags is None or costs.reporting is None:
        return costs.unreported(costs.fit)
    happened = np.zeros(costs.fit.reserve.shape)
    is_open = np.zeros(happened.shape, dtype=bool)
    for name, part in fitted.as_written.fitted_parts.items():
        written = fit_of(part.result)
        unexpired = written.reserve - fit_of(fitted.fitted_parts[name].result).reserve
        # An event or an adjustment has no later accidents, and is known already.
        goes_on = np.abs(unexpired) > HALF_A_CENT
        paid = written.cells.nominal_latest
        unadjusted = divide(paid + developed(part.result), paid + written.reserve)
        left = costs.unreported(written) * unadjusted - unexpired
        happened += np.where(goes_on & (left * unexpired > 0), left, 0.0)
        is_open |= goes_on
    return np.where(is_open, happened, costs.unreported(costs.fit))


def _costs(fitted: Fitted) -> tuple[HandlingCosts, list[Note]]:
    assert fitted.portfolio.ulae is not None
    curves, notes = _reporting(fitted)
    return HandlingCosts(fit_of(fitted.booked), fitted.portfolio.ulae, curves), notes


def _reporting(fitted: Fitted) -> tuple[Curves | None, list[Note]]:
    """The pace of reporting, from the best source that has it."""
    portfolio = fitted.portfolio
    assert portfolio.ulae is not None
    fit = fit_of(fitted.booked)
    if portfolio.ulae.reporting is not None:
        return reporting_curves(fit, None, portfolio.ulae.reporting), []
    if portfolio.origin == "report" and fitted.by_report_date is None:
        # An origin's claims are those that are reported during it.
        return reporting_curves(fit, None, {str(portfolio.calendar.origin_months): 1.0}), []
    sources: tuple[tuple[Triangle | None, str, list[Note]], ...] = (
        (fitted.by_report_date, "poisson", []),
        (fitted.incurred, "chain_ladder", [_BY_INCURRED]),
    )
    for triangle, method, notes in sources:
        if triangle is None:
            continue
        try:
            booking = Booking(method=method, history_starts=portfolio.history_starts)
            return reporting_curves(fit, refit(Data(portfolio, triangle), booking), None), notes
        except ReservingError as error:
            log.info("%s gives no pace of reporting: %s", method, error)
    return None, [_AS_PAID]
