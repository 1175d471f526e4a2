"""Lines and whole portfolios that come or go between two months: the step `change_of_scope`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from reserving_lib._movements.month import Month, Place

Steps = dict[str, np.ndarray]
SCOPE_NOTE = (
    "a line goes at its published reserve, and comes as today's settings and program value it"
)


def without_lines(month: Month) -> Month:
    """Stands for the month in which a portfolio did not exist, beside one in which it did."""

    def table(name: str) -> pa.Table | None:
        rows = month.table(name)
        if name == "roll_forward" and rows is not None:
            return rows.slice(0, 0)
        return rows if name == "discount_rates" else None

    return replace(month, table=table, ledger=lambda: None)


def _lines(month: Month) -> set[str]:
    return set() if month.table("reserves") is None else set(month.settings.written["lines"])


def comes_or_goes(places: list[Place], then: Month, now: Month) -> np.ndarray:
    """The places whose line the portfolio has in only one of the two months."""
    changed = _lines(then) ^ _lines(now)
    return np.array([line in changed for line, _ in places], dtype=bool)


def with_scope(steps: Steps, places: list[Place], then: Month, now: Month) -> Steps:
    """A line that goes takes its published reserve, and one that comes brings its opening one.

    So a line that only changes its portfolio leaves the step at 0 over the company, unless the
    two portfolios value it differently.
    """
    is_changed = comes_or_goes(places, then, now)
    if not is_changed.any():
        return steps
    opening = now.opening.at(places, "reserve_at_old_rates")
    opening = np.where(np.isnan(opening), now.opening.at(places, "reserve"), opening)
    if np.isnan(opening).any():
        # Without an opening reserve, the line's month cannot be told from its arrival.
        scope = np.sum(list(steps.values()), axis=0) * is_changed
        others = {name: amounts * ~is_changed for name, amounts in steps.items()}
        return others | {"change_of_scope": scope}
    scope = (opening - then.closing.at(places, "booked")) * is_changed
    # Such a line has no history here to restate, and no hold to release.
    taken = [name for name in ("restated_history", "hold_released") if name in steps]
    moved = np.sum([steps[name] for name in taken], axis=0) * is_changed
    return (
        steps
        | {name: steps[name] * ~is_changed for name in taken}
        | {"changed_assumptions": steps["changed_assumptions"] + moved - scope}
        | {"change_of_scope": scope}
    )


def with_ceded_scope(steps: Steps, places: list[Place], then: Month, now: Month) -> Steps:
    """The reinsurers' share of such a line is no recovery, and no change in what they owe."""
    is_changed = comes_or_goes(places, then, now)
    if not is_changed.any():
        return steps
    scope = np.sum(list(steps.values()), axis=0) * is_changed
    others = {name: amounts * ~is_changed for name, amounts in steps.items()}
    return others | {"ceded_change_of_scope": scope}
