"""The three steps that move only an item's discount, as `discounted_movements` has them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from reserving_lib._base.types import divide
from reserving_lib._measures.curve import present_values
from reserving_lib._movements.discounted import Curves
from reserving_lib._movements.item_amounts import (
    SIDES,
    Steps,
    Stock,
    numbers,
    positions,
    sums,
    where,
)
from reserving_lib._movements.item_steps import currencies, is_unchanged
from reserving_lib._movements.month import Place
from reserving_lib._movements.scope import comes_or_goes
from reserving_lib._triangles.calendar import month_number, month_numbers

DISCOUNT_STEPS = ("unwinding", "discount_on_changes", "change_of_rates")


def discount_steps(old: Stock, new: Stock, lines: Sequence[Place], steps: Steps) -> Steps:
    """They sum to the change in the published discount. steps: the undiscounted ones."""
    before, after = Curves.of(old.month), Curves.of(new.month)
    if before is None or after is None:
        return {}
    opening = old.discount(lines)
    change = new.discount(lines) - opening
    earlier, later = _Payments(old, lines), _Payments(new, lines)
    unwinding = earlier.value(before, years_on=1 / 12) - earlier.value(before)
    rates = later.value(after) - later.value(before.extended_by(after))
    if old.kind == "item":
        # Its payments have dates, which its periods do not show. Only time moves the rest.
        growth = divide(steps.get("exchange_rates", 0 * opening), old.amounts(lines))
        by_time = change - rates - opening * growth
        stays = ~comes_or_goes(list(lines), old.month, new.month)
        unwinding = np.where(is_unchanged(old, new, lines) & stays, by_time, unwinding)
    amounts = (unwinding, change - unwinding - rates, rates)
    return dict(zip(DISCOUNT_STEPS, amounts, strict=True))


class _Payments:
    """An item's cash flows, each in the middle of its period."""

    def __init__(self, stock: Stock, lines: Sequence[Place]) -> None:
        self._lines = lines
        self._stock = stock
        self._flows = stock.flows()

    def value(self, curves: Curves, years_on: float = 0.0) -> np.ndarray:
        """By (side, line): their present value, as seen so many years later."""
        values = np.zeros((len(SIDES), len(self._lines) + 1))
        if (flows := self._flows) is None or not flows.num_rows:
            return values[:, :-1]
        months = month_numbers(flows["period_end"]) - month_number(self._stock.month.day)
        to_middle = months * (1 - 0.5 / flows["periods_ahead"].to_numpy()) / 12
        years = (to_middle - years_on).clip(min=0)
        line = positions(flows, self._lines)
        for currency, shares in self._shares().items():
            curve = curves.by_currency.get(currency, curves.main) if currency else curves.main
            factors = present_values(np.append(shares, 0.0)[line], years, curve)
            for side, column in zip(values, SIDES, strict=True):
                side += np.bincount(
                    line, np.nan_to_num(numbers(flows, column)) * factors, len(side)
                )
        return values[:, :-1]

    def _shares(self) -> Mapping[str | None, np.ndarray]:
        """By line. What follows the claims is paid in their currencies."""
        month = self._stock.month
        if self._stock.kind == "item":
            named = currencies(self._stock)
            return {
                currency: np.array([named.get(line) == currency for line, _ in self._lines]) * 1.0
                for currency in dict.fromkeys(named.values())
            }
        flows: pa.Table | None = month.table("cashflows_by_currency")
        if flows is None:
            rates = month.table("discount_rates")
            assert rates is not None
            return {rates.to_pylist()[0].get("currency"): np.ones(len(self._lines))}
        sizes = {
            name: np.abs(sums(where(flows, "currency", name), "payments", self._lines))
            for name in sorted(flows["currency"].unique().to_pylist())
        }
        whole = np.sum(list(sizes.values()), axis=0)
        return {name: divide(size, whole, 1 / len(sizes)) for name, size in sizes.items()}
