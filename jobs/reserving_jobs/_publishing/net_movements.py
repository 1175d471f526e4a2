"""The steps from the previous month's net reserve to this one's. docs/closing-pack.md has them."""

from collections.abc import Sequence

import pandas as pd

from reserving_jobs._publishing.month import PLACE, Month, by_line_where
from reserving_jobs._warehouse.database import Database

_CEDED = ["ceded_latest", "ceded_reserve"]
_UNKNOWN = "one of the two months has no net figures"
_OTHER_TERMS = "the reinsurance has changed, and this includes its effect on earlier recoveries"
_CONVERTED = "this includes the effect of exchange rates on earlier recoveries"


def net_movements(
    database: Database, gross: pd.DataFrame, then: Month, now: Month, names: Sequence[str]
) -> pd.DataFrame:
    """The rows of `gross` and two further steps, for the portfolios that cede in either month."""
    before, after = (
        month.rows(database, "net_reserves", [*PLACE, *_CEDED], names) for month in (then, now)
    )
    both = pd.concat([before, after])
    unknown = set(both.portfolio[both[_CEDED].isna().any(axis=1)])
    change = after.set_index(PLACE).sub(before.set_index(PLACE), fill_value=0.0)
    steps = pd.DataFrame(
        {
            # What the reinsurers have paid is no longer theirs to pay.
            "recoveries": change.ceded_latest,
            "ceded_ultimate": -(change.ceded_latest + change.ceded_reserve),
        }
    )
    rows = by_line_where(steps, [name for name in names if then.rolls(name) or now.rolls(name)])
    rows = rows.melt(PLACE, var_name="step", value_name="amount")
    # Adding 0.0 turns -0.0 into 0.0.
    rows["amount"] = rows.amount.where(~rows.portfolio.isin(unknown)) + 0.0
    notes = dict.fromkeys(gross.portfolio[gross.step == "exchange_rates"], _CONVERTED)
    notes |= {name: _OTHER_TERMS for name in names if _terms(then, name) != _terms(now, name)}
    notes |= dict.fromkeys(unknown, _UNKNOWN)
    rows["note"] = rows.portfolio.map(notes).astype(object)
    return pd.concat([gross[gross.portfolio.isin(both.portfolio)], rows], ignore_index=True)


def _terms(month: Month, name: str) -> object:
    return month.runs[name].settings.written.get("reinsurance", [])
