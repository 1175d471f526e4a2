"""Errors for the company total, where a portfolio's booked method has none."""

import logging
from typing import Any

import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._booking.booking import Booking
from reserving_lib._measures.discounting import Discounting
from reserving_lib._measures.risk import risk_table
from reserving_lib._portfolio.fitting import Fitted, refit
from reserving_lib._results.result import Result

log = logging.getLogger("reserving")
RISK_MEASURES = ("se", "cdr_se", "reserve_risk", "risk_margin", "risk_adjustment")
# The judgement that shapes the pattern, and with it the error.
_KEPT_OPTIONS = ("tail", "selection", "inflation")


def borrowed_errors(
    fitted: Fitted, risks: pa.Table, discounting: Discounting | None
) -> pa.Table | None:
    """Each measure that the portfolio lacks, as the chain ladder's share of the reserve.

    risks: the portfolio's table `risk`. None if nothing is lacking, or nothing can be borrowed.
    """
    own = _totals(fitted.booked, risks)
    lacking = [name for name in RISK_MEASURES if own[name] is None]
    if not lacking or own["reserve"] is None:
        return None
    if (result := _chain_ladder(fitted)) is None:
        return None
    lent = _totals(result, risk_table(result, discounting, fitted.portfolio.risk))
    # A share of nothing, or of a reserve of the other sign, says nothing about this one.
    if not lent["reserve"] or lent["reserve"] * own["reserve"] < 0:
        return None
    # The chain ladder's coefficient of variation (docs/closing-pack.md, "The company total").
    scale = own["reserve"] / lent["reserve"]
    borrowed = {name: scale * lent[name] for name in lacking if lent[name] is not None}
    if not borrowed:
        return None
    reserves = {"reserve": own["reserve"], "chain_ladder_reserve": lent["reserve"]}
    return pa.Table.from_pylist([reserves | borrowed])


def _totals(result: Result, risks: pa.Table) -> dict[str, Any]:
    (margins,) = (row for row in risks.to_pylist() if row["line"] is None)
    return result.total().to_pylist()[0] | margins


def _chain_ladder(fitted: Fitted) -> Result | None:
    """The chain ladder on the portfolio's basis, and with its judgement unless that is refused."""
    portfolio = fitted.portfolio
    kept = {name: portfolio.options[name] for name in _KEPT_OPTIONS if name in portfolio.options}
    attempts = [kept, {}] if kept else [{}]
    for options in attempts:
        try:
            booking = Booking(
                options=options,
                basis=portfolio.basis,
                pattern_from=portfolio.pattern_from,
                history_starts=portfolio.history_starts,
            )
            return refit(fitted, booking)
        except ReservingError as error:
            log.info("the chain ladder lends no errors with the options %s: %s", [*options], error)
    return None
