"""The experience that a hold keeps out of the reserve, and that its release brings in."""

import logging
from collections.abc import Mapping

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.data import Data
from reserving_lib._portfolio.accident_months import developed
from reserving_lib._portfolio.fitting import FittedPart, fit_parts
from reserving_lib._terms.parts import REST

log = logging.getLogger("reserving")


def put_off(data: Data, parts: Mapping[str, FittedPart]) -> np.ndarray:
    """By (line, origin): a fresh fit under the review's judgement, less these parts' reserve.

    Judgement that has changed since the review also waits for the release. It is left out here,
    since it is a change of mind and not experience. Parts that are not held put nothing off.
    """
    gap = np.zeros(data.paid.cumulative.shape[:2])
    if (held := parts[REST].held) is None:
        return gap
    reviewed_on = held.hold.from_
    today = data.grid.valuation_date
    fresh = parts
    if any(repr(each.on(reviewed_on)) != repr(each.on(today)) for each in data.portfolio.bookings):
        try:
            fresh = fit_parts(data, data.portfolio, reviewed_on)
        except ReservingError as error:
            log.info("%s cannot be valued under the judgement of %s: %s", today, reviewed_on, error)
    for name, part in fresh.items():
        if part.held is not None and parts[name].held is not None:
            gap += developed(part.held.fresh) - developed(parts[name].result)
    return gap
