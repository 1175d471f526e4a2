"""The undiscounted steps of the items beside the claims. docs/closing-pack.md defines them.

An item outside the triangles runs off by last month's entry. Any other follows the steps of what
it rests on, in proportion.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence, Set

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import HALF_A_CENT, divide
from reserving_lib._movements.item_amounts import (
    CHANGED,
    CLAIMS,
    SIDES,
    Moved,
    Steps,
    Stock,
    other_items,
    positions,
    sums,
    sums_by_step,
    where,
)
from reserving_lib._movements.item_schedules import scheduled_steps
from reserving_lib._movements.item_terms import fixed_margin, has_other_terms, under_earlier_terms
from reserving_lib._movements.month import Month, Place

SCOPE = ("change_of_scope", "ceded_change_of_scope")
# Each kind may rest on those before it.
KINDS = ("handling_costs", "item", "uncollected_recoveries", "reinsurer_default", "margin")
_NOT_SPLIT = (
    "today's data cannot be valued under last month's terms, so this includes whatever else has "
    "changed the item's ratio to what it rests on"
)


def claims_steps(tables: Mapping[str, pa.Table], places: Sequence[Place]) -> Steps:
    """Those of `movements`, and as ceded what `net_movements` takes off them."""
    gross = sums_by_step(tables["movements"], places)
    net = sums_by_step(tables["net_movements"], places) if "net_movements" in tables else gross
    nothing = np.zeros(len(places))
    steps = {step: np.stack([amounts, nothing]) for step, amounts in gross.items()}
    return steps | {step: np.stack([nothing, -net[step]]) for step in net if step not in gross}


def item_steps(
    then: Month, now: Month, tables: Mapping[str, pa.Table], lines: Sequence[Place], factor: float
) -> dict[str, Moved]:
    """By item, for lines that both months have.

    tables: the movements of the claims. factor: today's currency for one unit of last month's.
    """
    kinds = other_items(then, now)
    changed = {
        kind for kind in kinds.values() if kind != "item" and has_other_terms(kind, then, now)
    }
    # An item that is new is a changed assumption as a whole, and needs no further valuation.
    kept = under_earlier_terms(then, now) if changed & set(other_items(then).values()) else None
    if kept is None:
        return _steps(then, now, kinds, changed, tables, lines, factor)
    found = {}
    for name, moved in _steps(then, kept, kinds, set(), tables, lines, factor).items():
        closing = Stock.of(now, name, kinds[name]).amounts(lines)
        steps = moved.steps | {CHANGED: moved.steps[CHANGED] + closing - moved.closing}
        found[name] = Moved(moved.opening, closing, steps)
    return found


def _steps(
    then: Month,
    now: Month,
    kinds: Mapping[str, str],
    changed: Set[str],
    tables: Mapping[str, pa.Table],
    lines: Sequence[Place],
    factor: float,
) -> dict[str, Moved]:
    """changed: the kinds that the two months have under different terms."""
    before, after = (Stock.of(month, CLAIMS, CLAIMS) for month in (then, now))
    base = Moved(before.amounts(lines), after.amounts(lines), claims_steps(tables, lines))
    is_restated = np.zeros(len(lines), dtype=bool)
    found = {}
    for name, kind in sorted(kinds.items(), key=lambda pair: KINDS.index(pair[1])):
        old, new = (Stock.of(month, name, kind) for month in (then, now))
        is_changed = kind in changed
        if kind == "item":
            moved = scheduled_steps(old, new, lines)
            is_restated |= (np.abs(moved.steps[CHANGED]) > HALF_A_CENT).any(axis=0)
        elif kind == "handling_costs":
            moved = _handling_costs(old, new, is_changed, tables, lines)
        elif kind == "margin":
            moved = _margin(old, new, is_changed, base, lines, factor, is_restated)
        elif kind == "reinsurer_default":
            rest = np.where(is_restated, CHANGED, "ceded_ultimate")
            moved = _following(old, new, is_changed, lines, base, rest)
        else:
            nothing = Moved(0 * base.opening, 0 * base.closing, {})
            moved = _following(
                old, new, is_changed, lines, nothing, np.full(len(lines), "recoveries")
            )
        found[name] = moved
        base = base + moved
    return found


def _following(
    old: Stock,
    new: Stock,
    is_changed: bool,
    places: Sequence[Place],
    base: Moved,
    rest: np.ndarray,
    run_off: np.ndarray | None = None,
    fixed: Callable[[Month], np.ndarray | float] = lambda _: 0.0,
) -> Moved:
    """The base's steps, each times the item's ratio to it.

    is_changed: whether its terms are, so that only last month's ratio is known.
    rest: by place, the step that takes any change in that ratio.
    run_off: the ratio for the expected payments, where the item's cash flows give their own.
    fixed: the part of a month's amounts that follows nothing.
    """
    opening, closing = old.amounts(places), new.amounts(places)
    start, end = opening - fixed(old.month), closing - fixed(new.month)
    notes: dict[str, str | None] = {}
    if is_changed:
        end = start * np.nan_to_num(divide(base.closing, base.opening, 1.0), nan=1.0)
        notes[CHANGED] = _NOT_SPLIT if (np.abs(start) > HALF_A_CENT).any() else None
    # By least squares, so that it is the other month's where one month has nothing.
    ratio = divide(start * base.opening + end * base.closing, base.opening**2 + base.closing**2)
    ratio = np.nan_to_num(ratio)
    steps: Steps = defaultdict(lambda: np.zeros(opening.shape))
    for step, amounts in base.steps.items():
        if step not in SCOPE:
            own = run_off if step == "expected_payments" and run_off is not None else ratio
            steps[step] = np.where(np.isnan(own), ratio, own) * np.nan_to_num(amounts)
    remainder = end - start - sum(steps.values())
    for step in dict.fromkeys(rest.tolist()):
        steps[step] += remainder * (rest == step)
    steps[CHANGED] += closing - opening - (end - start)
    return Moved(opening, closing, dict(steps), notes)


def _handling_costs(
    old: Stock,
    new: Stock,
    is_changed: bool,
    tables: Mapping[str, pa.Table],
    lines: Sequence[Place],
) -> Moved:
    """By origin, since the claims that are yet to be reported cost more than the others."""
    then, now = old.month, new.month
    places = list(lines)
    if tables["movements"]["origin"].null_count == 0:
        names = {line for line, _ in lines}
        places = [place for place in dict.fromkeys(old.places + new.places) if place[0] in names]
    reserves = [sums(month.table("reserves"), "reserve", places) for month in (then, now)]
    opening, closing = (np.stack([gross, 0 * gross]) for gross in reserves)
    base = Moved(opening, closing, claims_steps(tables, places))
    is_open = np.abs(base.steps["new_accident_periods"][0]) > HALF_A_CENT
    rest = np.where(is_open, "new_accident_periods", "re_estimation")
    run_off = None
    if (own := where(old.flows, "periods_ahead", 1)) is not None:
        claims = where(where(then.table("liability_cashflows"), "item", CLAIMS), "periods_ahead", 1)
        first = [np.stack([sums(rows, side, places) for side in SIDES]) for rows in (own, claims)]
        run_off = divide(first[0], first[1], np.nan)
    moved = _following(old, new, is_changed, places, base, rest, run_off)
    line = positions(pa.table({"line": [line for line, _ in places]}), lines)

    def by_line(amounts: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(line, side, len(lines)) for side in amounts]) * 1.0

    steps = {step: by_line(amounts) for step, amounts in moved.steps.items()}
    return Moved(by_line(moved.opening), by_line(moved.closing), steps, moved.notes)


def _margin(
    old: Stock,
    new: Stock,
    is_changed: bool,
    best_estimate: Moved,
    lines: Sequence[Place],
    factor: float,
    is_restated: np.ndarray,
) -> Moved:
    def fixed(month: Month) -> np.ndarray:
        gross = fixed_margin(month, lines) * (factor if month is old.month else 1.0)
        return np.stack([gross, 0 * gross])

    rest = np.where(is_restated, CHANGED, "re_estimation")
    return _following(old, new, is_changed, lines, best_estimate, rest, fixed=fixed)
