"""How an item outside the triangles moves: by last month's entries, and then as it is restated."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reserving_lib._measures.curve import present_values
from reserving_lib._movements.discounted import Curves
from reserving_lib._movements.item_amounts import CHANGED, SIDES, Moved, Steps, Stock, sums, where
from reserving_lib._movements.month import Month, Place
from reserving_lib._movements.other_currency import currency_of
from reserving_lib._portfolio.liabilities.run_off import Due, due_after
from reserving_lib._terms.items import OutsideItem, items_in_force
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_number


@dataclass(frozen=True)
class _Entry:
    """One entry in one month.

    line: its position among the lines.
    rates: by side, today's currency of the portfolio for one unit that the entry pays.
    """

    stated: OutsideItem
    place: Place
    line: int
    rates: np.ndarray
    portfolio: Portfolio
    month: Month

    @property
    def currency(self) -> str | None:
        return self.stated.currency or currency_of(self.month)

    def due(self, months_on: int = 0) -> Due | None:
        return due_after(self.stated, self.portfolio, month_number(self.month.day) + months_on)

    def run_off(self) -> tuple[float, float]:
        """What the next month pays, and what it adds where a life survives it."""
        due = self.due()
        # Without a date, a payout never begins.
        if due is None or (self.stated.payout and not self.stated.since):
            return 0.0, 0.0
        in_month = due.months <= 1
        paid = due.expected[in_month].sum()
        if not self.stated.life_table or in_month.all() or (later := self.due(1)) is None:
            return paid, 0.0
        paid = due.promised[in_month].sum()
        return paid, later.expected.sum() + paid - due.expected.sum()


def _entries(stock: Stock, lines: Sequence[Place]) -> Iterator[_Entry]:
    portfolio = stock.month.settings.portfolio
    rows = where(stock.month.table("items"), "item", stock.name)
    if portfolio is None or rows is None:
        return
    rates = {(row["line"], row["origin"]): row["rate"] for row in rows.to_pylist()}
    for entry in items_in_force(portfolio.items, portfolio.lines, stock.month.day):
        name, line, origin = entry.key(portfolio.lines)
        if name == stock.name and (line, None) in lines:
            by_side = rates[line, origin] * np.array([1.0, entry.ceded])
            at = lines.index((line, None))
            yield _Entry(entry, (line, origin), at, by_side, portfolio, stock.month)


def scheduled_steps(old: Stock, new: Stock, lines: Sequence[Place]) -> Moved:
    steps: Steps = defaultdict(lambda: np.zeros((len(SIDES), len(lines))))
    for entry in _entries(old, lines):
        growth = _growth(entry, new.month)
        paid, survival = entry.run_off()
        rows = where(old.rows, "line", entry.place[0])
        amounts = np.array([sums(rows, side, [entry.place])[0] for side in SIDES])
        steps["expected_payments"][:, entry.line] -= paid * entry.rates * growth
        steps["re_estimation"][:, entry.line] += survival * entry.rates * growth
        steps["exchange_rates"][:, entry.line] += amounts * (growth - 1)
    opening, closing = old.amounts(lines), new.amounts(lines)
    rest = closing - opening - sum(steps.values())
    is_same = is_unchanged(old, new, lines)
    # Only an amount with no timing has such a rest: a schedule is at its future prices already.
    steps["indexation"] = rest * is_same
    steps[CHANGED] = rest * ~is_same
    return Moved(opening, closing, dict(steps))


def is_unchanged(old: Stock, new: Stock, lines: Sequence[Place]) -> np.ndarray:
    """By line, whether the item has the same entries in both months."""

    def by_line(stock: Stock) -> list[dict[Place, object]]:
        found: list[dict[Place, object]] = [{} for _ in lines]
        for entry in _entries(stock, lines):
            table = entry.portfolio.life_tables.get(entry.stated.life_table or "")
            found[entry.line][entry.place] = entry.stated, entry.currency, table
        return found

    pairs = zip(by_line(old), by_line(new), strict=True)
    return np.array([bool(before) and before == after for before, after in pairs], dtype=bool)


def scheduled_value(
    stock: Stock, lines: Sequence[Place], curves: Curves, years_on: float = 0.0
) -> np.ndarray:
    """By (side, line): the present value of its payments, as seen so many years later."""
    values = np.zeros((len(SIDES), len(lines)))
    for entry in _entries(stock, lines):
        if (due := entry.due()) is not None:
            curve = curves.by_currency.get(entry.currency or "", curves.main)
            years = (due.months / 12 - years_on).clip(min=0)
            values[:, entry.line] += entry.rates * present_values(due.expected, years, curve).sum()
    return values


def _growth(entry: _Entry, now: Month) -> float:
    """Of its exchange rate. It is 1 if it names no currency, or today has no rate of that."""
    rows = now.table("exchange_rates")
    rates: dict[str | None, float] = {}
    for row in rows.to_pylist() if rows is not None else ():
        rates |= {row["company_currency"]: 1.0, row["currency"]: row["rate"]}
    currency, own = entry.stated.currency, currency_of(now)
    if currency is None or not {currency, own} <= rates.keys():
        return 1.0
    return rates[currency] / rates[own] / entry.rates[0]
