"""An earlier month's figures at later exchange rates, so that outcomes leave those out."""

from dataclasses import replace

import pandas as pd

from reserving_jobs._publishing.month import PLACE, Month
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database

_FORECASTS = ["booked", "expected_month", "expected_year"]


def at_new_rates(database: Database, then: Month, now: Month) -> Month:
    """The month `then` at the exchange rates of `now`.

    What was paid is converted exactly. A forecast moves as its origin's paid amount does
    (docs/currencies.md, "The closing rate").
    """
    converting = [
        name
        for name, run in then.runs.items()
        if name in now.runs and run.settings.converts and now.runs[name].settings.converts
    ]
    if not converting:
        return then
    old, new = (
        published.read(
            database, "paid_by_currency", valuation_date=month.day, portfolio=converting
        ).to_pandas()
        for month in (then, now)
    )
    rates = new.groupby(["portfolio", "currency"]).rate.first().rename("new_rate")
    old = old.join(rates, on=["portfolio", "currency"]).fillna({"new_rate": old.rate})
    change = old.new_rate - old.rate
    amounts = old.assign(
        added=old.latest * change,
        size=old.latest.abs() * old.rate,
        added_size=old.latest.abs() * change,
    )
    by_origin = amounts.groupby(PLACE)[["added", "size", "added_size"]].sum()
    by_line = by_origin.groupby(PLACE[:2]).transform("sum")
    # An origin that had paid nothing moves as its line does.
    growth = _share(by_origin).fillna(_share(by_line))
    closing = then.closing.copy()
    closing["latest"] += by_origin.added.reindex(closing.index).fillna(0.0)
    factor = 1 + growth.reindex(closing.index).fillna(0.0)
    closing[_FORECASTS] = closing[_FORECASTS].mul(factor, axis=0)
    return replace(then, closing=closing)


def _share(amounts: pd.DataFrame) -> pd.Series:
    return amounts.added_size / amounts["size"].where(amounts["size"] > 0)
