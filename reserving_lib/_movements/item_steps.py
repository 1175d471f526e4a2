"""The undiscounted steps of the items beside the claims. docs/liabilities.md defines them.

An item outside the triangles runs off by last month's entry. Any other follows the steps of what
it rests on, in proportion.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import HALF_A_CENT, divide
from reserving_lib._movements.item_amounts import (
    CLAIMS,
    SIDES,
    Steps,
    Stock,
    other_items,
    positions,
    sums,
    sums_by_step,
    where,
)
from reserving_lib._movements.item_terms import fixed_margin, has_other_terms, under_earlier_terms
from reserving_lib._movements.month import Month, Place
from reserving_lib._movements.other_currency import currency_of
from reserving_lib._portfolio.liabilities.run_off import due_after
from reserving_lib._terms.items import OutsideItem, items_in_force
from reserving_lib._triangles.calendar import month_number

CHANGED = "changed_assumptions"
SCOPE = ("change_of_scope", "ceded_change_of_scope")
# Each kind may rest on those before it.
KINDS = ("handling_costs", "item", "uncollected_recoveries", "reinsurer_default", "margin")
_NOT_SPLIT = (
    "today's data cannot be valued under last month's terms, so this includes whatever else has "
    "changed the item's ratio to what it rests on"
)


@dataclass(frozen=True)
class Moved:
    """Amounts by (side, place) in the two months, and the steps between them."""

    opening: np.ndarray
    closing: np.ndarray
    steps: Steps
    notes: Mapping[str, str | None] = field(default_factory=dict)

    def __add__(self, other: "Moved") -> "Moved":
        """An amount that is not known adds nothing."""
        steps = {
            step: np.nan_to_num(self.steps.get(step, 0.0))
            + np.nan_to_num(other.steps.get(step, 0.0))
            for step in self.steps | other.steps
        }
        opening = np.nan_to_num(self.opening) + np.nan_to_num(other.opening)
        return Moved(opening, np.nan_to_num(self.closing) + np.nan_to_num(other.closing), steps)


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
    before, after = (Stock.of(month, CLAIMS, CLAIMS) for month in (then, now))
    base = Moved(before.amounts(lines), after.amounts(lines), claims_steps(tables, lines))
    kept = cache(partial(under_earlier_terms, then, now))
    is_restated = np.zeros(len(lines), dtype=bool)
    found = {}
    for name, kind in sorted(kinds.items(), key=lambda pair: KINDS.index(pair[1])):
        old, new = (Stock.of(month, name, kind) for month in (then, now))
        if kind == "item":
            moved = _scheduled(old, new, lines)
            is_restated |= (np.abs(moved.steps[CHANGED]) > HALF_A_CENT).any(axis=0)
        elif kind == "handling_costs":
            moved = _handling_costs(old, new, kept, tables, lines)
        elif kind == "margin":
            moved = _margin(old, new, kept, base, lines, factor, is_restated)
        elif kind == "reinsurer_default":
            rest = np.where(is_restated, CHANGED, "ceded_ultimate")
            moved = _following(old, new, kept, lines, base, rest)
        else:
            nothing = Moved(0 * base.opening, 0 * base.closing, {})
            moved = _following(old, new, kept, lines, nothing, np.full(len(lines), "recoveries"))
        found[name] = moved
        base = base + moved
    return found


def _scheduled(old: Stock, new: Stock, lines: Sequence[Place]) -> Moved:
    """Each entry's steps are shares of its published amount, and the rest is its restatement."""
    then, now = old.month, new.month
    steps: Steps = defaultdict(lambda: np.zeros((len(SIDES), len(lines))))
    entries = _entries(then, old.name)
    for (line, origin), entry in entries.items():
        if (line, None) not in lines:
            continue
        at = lines.index((line, None))
        rows = where(old.rows, "line", line)
        amounts = np.array([sums(rows, side, [(line, origin)])[0] for side in SIDES])
        growth = _rate(now, entry.currency, now) / _rate(then, entry.currency, now)
        growth = growth if np.isfinite(growth) else 1.0
        paid, left = _run_off(entry, then)
        steps["expected_payments"][:, at] -= amounts * growth * paid
        steps["re_estimation"][:, at] += amounts * growth * (left + paid - 1)
        steps["exchange_rates"][:, at] += amounts * (growth - 1)
    opening, closing = old.amounts(lines), new.amounts(lines)
    rest = closing - opening - sum(steps.values())
    is_same = is_unchanged(old, new, lines)
    # Under the same entries, the rest is rounding or the lag of the recoveries.
    steps["expected_payments"] += rest * is_same
    steps[CHANGED] = rest * ~is_same
    return Moved(opening, closing, dict(steps))


def _entries(month: Month, name: str) -> dict[Place, OutsideItem]:
    if (portfolio := month.settings.portfolio) is None:
        return {}
    entries = items_in_force(portfolio.items, portfolio.lines, month.day)
    return {entry.key(portfolio.lines)[1:]: entry for entry in entries if entry.name == name}


def is_unchanged(old: Stock, new: Stock, lines: Sequence[Place]) -> np.ndarray:
    """By line, whether an item outside the triangles has the same entries in both months."""

    def stated(month: Month, line: str) -> dict[Place, object]:
        tables = month.settings.written.get("life_tables", {})
        return {
            place: (entry, entry.currency or currency_of(month), tables.get(entry.life_table))
            for place, entry in _entries(month, old.name).items()
            if place[0] == line
        }

    before = [stated(old.month, line) for line, _ in lines]
    after = [stated(new.month, line) for line, _ in lines]
    return np.array([bool(a) and a == b for a, b in zip(before, after, strict=True)], dtype=bool)


def currencies(stock: Stock) -> dict[str, str | None]:
    """By line, the currency in which an item outside the triangles is paid."""
    entries = _entries(stock.month, stock.name).items()
    return {line: entry.currency or currency_of(stock.month) for (line, _), entry in entries}


def _run_off(entry: OutsideItem, then: Month) -> tuple[float, float]:
    """As shares of its amount then: what the month pays, and what it leaves.

    The two exceed 1 where a life has survived the month. Without a date, a payout never begins.
    """
    portfolio = then.settings.portfolio
    assert portfolio is not None
    month = month_number(then.day)
    due = due_after(entry, portfolio, month)
    if due is None or (entry.payout and not entry.since) or not (whole := due.expected.sum()):
        return 0.0, 1.0
    in_month = due.months <= 1
    if not entry.life_table or in_month.all():
        paid = due.expected[in_month].sum() / whole
        return paid, 1 - paid
    later = due_after(entry, portfolio, month + 1)
    assert later is not None
    return due.expected[in_month].sum() / whole, later.expected.sum() / whole


def _rate(month: Month, currency: str | None, now: Month) -> float:
    """One unit in today's currency of the portfolio, at the month's rates. NaN if it has none."""
    own = currency_of(now)
    if currency in (None, own):
        return 1.0
    rows = month.table("exchange_rates")
    rates = {}
    for row in rows.to_pylist() if rows is not None else ():
        rates |= {row["company_currency"]: 1.0, row["currency"]: row["rate"]}
    return rates.get(currency, np.nan) / rates.get(own, np.nan)


def _following(
    old: Stock,
    new: Stock,
    kept: Callable[[], Month | None],
    places: Sequence[Place],
    base: Moved,
    rest: np.ndarray,
    run_off: np.ndarray | None = None,
    fixed: Callable[[Month], np.ndarray | float] = lambda _: 0.0,
) -> Moved:
    """The base's steps, each times the item's ratio to it under last month's terms.

    rest: by place, the step that takes any change in that ratio.
    run_off: the ratio for the expected payments, where the item's cash flows give their own.
    fixed: the part of a month's amounts that follows nothing.
    """
    opening, closing = old.amounts(places), new.amounts(places)
    start, end = opening - fixed(old.month), closing - fixed(new.month)
    notes = {}
    if has_other_terms(old.kind, old.month, new.month):
        if not (np.abs(start) > HALF_A_CENT).any():
            end = start
        elif (month := kept()) is not None:
            end = Stock.of(month, old.name, old.kind).amounts(places)
        else:
            end = np.where(np.abs(base.opening) > 0, start * divide(base.closing, base.opening), 0)
            notes[CHANGED] = _NOT_SPLIT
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
    kept: Callable[[], Month | None],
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
    if (own := where(old.flows(), "periods_ahead", 1)) is not None:
        claims = where(Stock(CLAIMS, CLAIMS, None, then).flows(by_origin=True), "periods_ahead", 1)
        first = [np.stack([sums(rows, side, places) for side in SIDES]) for rows in (own, claims)]
        run_off = divide(*first, np.nan)
    moved = _following(old, new, kept, places, base, rest, run_off)
    line = positions(pa.table({"line": [line for line, _ in places]}), lines)

    def by_line(amounts: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(line, side, len(lines)) for side in amounts]) * 1.0

    steps = {step: by_line(amounts) for step, amounts in moved.steps.items()}
    return Moved(by_line(moved.opening), by_line(moved.closing), steps, moved.notes)


def _margin(
    old: Stock,
    new: Stock,
    kept: Callable[[], Month | None],
    best_estimate: Moved,
    lines: Sequence[Place],
    factor: float,
    is_restated: np.ndarray,
) -> Moved:
    def fixed(month: Month) -> np.ndarray:
        gross = fixed_margin(month, lines) * (factor if month is old.month else 1.0)
        return np.stack([gross, 0 * gross])

    rest = np.where(is_restated, CHANGED, "re_estimation")
    return _following(old, new, kept, lines, best_estimate, rest, fixed=fixed)
