"""An earlier month's figures at later exchange rates, so that outcomes leave those out."""

import numpy as np

from reserving_lib._movements.month import ByPlace, Month
from reserving_lib._movements.other_currency import currency_of

_FORECASTS = ("booked", "expected_month", "expected_year")


def at_new_rates(then: Month, now: Month) -> ByPlace:
    """The closing figures of `then`, at the exchange rates of `now`.

    What was paid is converted exactly. A forecast moves as its origin's reserve does
    (docs/currencies.md, "The closing rate").
    """
    closing = then.closing
    old, new = (month.table("paid_by_currency") for month in (then, now))
    if old is None:
        return closing
    new_rates = {currency_of(now): 1.0}
    if new is not None:
        new_rates |= dict(zip(new["currency"].to_pylist(), new["rate"].to_pylist(), strict=True))
    paid = ByPlace.of(old)
    rates = zip(old["currency"].to_pylist(), paid["rate"], strict=True)
    change = np.array([new_rates.get(currency, rate) - rate for currency, rate in rates])
    amounts = {
        "added": paid["latest"] * change,
        "size": np.abs(paid["latest"]) * paid["rate"],
        "added_size": np.abs(paid["latest"]) * change,
        "added_reserve": paid["reserve"] * change,
    }
    by_origin = ByPlace(paid.places, amounts).summed()
    lines = [(line, None) for line, _ in closing.places]
    # Runs of formats 1 and 2 have only the payments' currencies.
    of_line = _growth(by_origin.summed(origins=True), lines, np.zeros(len(lines)))
    factor = 1 + _growth(by_origin, closing.places, of_line)
    added = by_origin.at(closing.places, "added_reserve", np.nan)
    is_known = ~np.isnan(added) & (np.abs(closing["booked"]) > 0)
    factor[is_known] = 1 + added[is_known] / closing["booked"][is_known]
    latest = closing["latest"] + np.nan_to_num(by_origin.at(closing.places, "added"))
    return closing | {"latest": latest} | {name: closing[name] * factor for name in _FORECASTS}


def _growth(amounts: ByPlace, places: list, otherwise: np.ndarray) -> np.ndarray:
    size = amounts.at(places, "size")
    return np.divide(amounts.at(places, "added_size"), size, out=otherwise, where=size > 0)
