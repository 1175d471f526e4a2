"""Whether a run's stored inputs still give what the next close would, under other settings."""

import json
from collections.abc import Sequence
from datetime import date

from reserving_jobs._checks.verdicts import findings
from reserving_jobs._config import Config
from reserving_jobs._config.stored import SETTINGS_VERSION, record
from reserving_jobs._review.portfolio import Row
from reserving_lib import ReservingError, checked
from reserving_lib._internal import Portfolio, some

# These keys may differ from the run's, since no stored input rests on them.
_OF_THE_VALUATION = (
    *("method", "options", "use_exposure", "basis", "berquist_sherman", "by_origin", "adjustments"),
    *("history_starts", "skip_first_origin", "part_correlation", "compare", "risk", "ulae", "hold"),
    *("loss_ratios", "claim_counts", "in_total", "allocate_by", "allocation_key", "largest_claims"),
    *("lock_wait_seconds", "yield_curve", "yield_curve_rates"),
)


def require_same_inputs(config: Config, name: str, stored: Row, day: date) -> None:
    """stored: the settings of the run, as the warehouse has them."""
    if stored.get("version", 1) != SETTINGS_VERSION:
        raise ReservingError("another release of the program has closed it")
    now = json.loads(record(config, name))
    before, after = _shaping_keys(stored), _shaping_keys(now)
    changed = sorted(key for key in before | after if before.get(key) != after.get(key))
    then, portfolio = checked(stored["portfolio"], Portfolio, ""), config.portfolios[name]
    if portfolio.uses_exposure and not then.uses_exposure:
        changed.append("the use of exposure")
    if portfolio.follows_claims and not then.follows_claims:
        changed.append("the use of claim counts")
    if set(portfolio.lenders) - set(then.lenders):
        changed.append("the lenders of patterns")
    if (hold := portfolio.hold_on(day)) and hold.from_ != (then.hold and then.hold.from_):
        changed.append("hold")
    if changed:
        raise ReservingError(f"the configuration differs from that of its run in {some(changed)}")


def _shaping_keys(settings: Row) -> Row:
    portfolio = dict(settings["portfolio"])
    parts = portfolio.pop("parts")
    tables = {"": portfolio, "warehouse.": settings["warehouse"]}
    tables |= {f"parts.{name}.": part for name, part in parts.items()}
    keys = {
        prefix + key: value
        for prefix, table in tables.items()
        for key, value in table.items()
        if key not in _OF_THE_VALUATION
    }
    return keys | {"the order of the parts": list(parts)}


def require_passed_checks(portfolio: Portfolio, verdicts: Sequence[Row]) -> None:
    """A fault in an input is only a warning until the reserve comes to rest on that input."""
    rests_on = {
        "exposure": portfolio.rests_on_exposure,
        "case_reserves": portfolio.rests_on_incurred,
        "claim_counts": portfolio.rests_on_counts,
    }
    doubts = [row for row in verdicts if row["status"] != "passed" and rests_on.get(row["suite"])]
    if not doubts:
        return
    # Great Expectations takes seconds to import, and is seldom needed here.
    from reserving_expectations import CASE_RESERVES, CLAIM_COUNTS, EXPOSURE

    rules = (*CASE_RESERVES.rules, *CLAIM_COUNTS.rules, *EXPOSURE.rules)
    blocking = {rule.name for rule in rules if rule.blocking}
    if failed := findings((row for row in doubts if row["check_name"] in blocking), "warning"):
        raise ReservingError(f"the next close would fail: {failed[0]}")
