"""The steps from the previous month's net reserve to this one's. docs/closing-pack.md has them."""

import numpy as np
import pyarrow as pa

from reserving_lib._movements.month import ByPlace, Month, all_places
from reserving_lib._movements.scope import with_ceded_scope
from reserving_lib._terms.treaties import covers

_UNKNOWN = "one of the two months has no net figures"
_OTHER_TERMS = "the reinsurance has changed, and this includes its effect on earlier recoveries"
_CONVERTED = "this includes the effect of exchange rates on earlier recoveries"


def net_movements(then: Month, now: Month, gross: pa.Table) -> pa.Table | None:
    """The rows of `gross` and two further steps; None unless either month cedes anything."""
    before, after = (ByPlace.of(month.table("net_reserves")) for month in (then, now))
    if not (places := all_places(before, after)):
        return None
    paid, reserve = (
        after.at(places, name) - before.at(places, name)
        for name in ("ceded_latest", "ceded_reserve")
    )
    note = None
    if np.isnan(paid + reserve).any():
        note = _UNKNOWN
    elif _treaties(then) != _treaties(now):
        note = _OTHER_TERMS
    elif "exchange_rates" in gross["step"].to_pylist():
        note = _CONVERTED
    # What the reinsurers have paid is no longer theirs to pay.
    steps = {"recoveries": paid, "ceded_ultimate": -(paid + reserve)}
    steps = with_ceded_scope(steps, places, then, now)
    if note == _UNKNOWN:
        steps = dict.fromkeys(steps, np.full(len(places), np.nan))
    by_place = ByPlace(places, steps).summed(origins=then.rolls or now.rolls)
    return pa.concat_tables([gross, by_place.steps(dict.fromkeys(steps, note))])


def _treaties(month: Month) -> object:
    """As read, and not as written: an earlier release wrote fewer keys."""
    if (portfolio := month.settings.portfolio) is None:
        return month.settings.written.get("reinsurance", [])
    return covers(portfolio.reinsurance)
