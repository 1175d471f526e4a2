"""The three steps that move only an item's discount, as `discounted_movements` has them."""

from collections.abc import Mapping, Sequence

import numpy as np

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
from reserving_lib._movements.item_schedules import is_unchanged, scheduled_value
from reserving_lib._movements.month import Month, Place
from reserving_lib._triangles.calendar import month_number, month_numbers

DISCOUNT_STEPS = ("unwinding", "discount_on_changes", "change_of_rates")


def discount_steps(old: Stock, new: Stock, lines: Sequence[Place], steps: Steps) -> Steps:
    """They sum to the change in the published discount. steps: the undiscounted ones."""
    before, after = Curves.of(old.month), Curves.of(new.month)
    if before is None or after is None:
        return {}
    opening = old.discount(lines)
    change = new.discount(lines) - opening
    value = scheduled_value if old.kind == "item" else _value
    unwinding = value(old, lines, before, 1 / 12) - value(old, lines, before)
    rates = value(new, lines, after) - value(new, lines, before.extended_by(after))
    if old.kind == "item":
        # Its published value takes each period's payments together, which is no change to it.
        moves_by_time = is_unchanged(old, new, lines)
        by_others = sum(
            steps.get(step, 0 * opening) for step in ("exchange_rates", "re_estimation")
        )
        on_changes = opening * divide(by_others, old.amounts(lines))
        unwinding = np.where(moves_by_time, change - rates - on_changes, unwinding)
    amounts = (unwinding, change - unwinding - rates, rates)
    return dict(zip(DISCOUNT_STEPS, amounts, strict=True))


def _value(
    stock: Stock, lines: Sequence[Place], curves: Curves, years_on: float = 0.0
) -> np.ndarray:
    """By (side, line): the present value of its cash flows, as seen so many years later."""
    values = np.zeros((len(SIDES), len(lines) + 1))
    if (flows := stock.flows) is None or not flows.num_rows:
        return values[:, :-1]
    months = month_numbers(flows["period_end"]) - month_number(stock.month.day)
    to_middle = months * (1 - 0.5 / flows["periods_ahead"].to_numpy()) / 12
    years = (to_middle - years_on).clip(min=0)
    line = positions(flows, lines)
    for currency, shares in _currencies(stock.month, lines).items():
        curve = curves.by_currency.get(currency or "", curves.main)
        factors = present_values(np.append(shares, 0.0)[line], years, curve)
        for side, column in zip(values, SIDES, strict=True):
            payments = np.nan_to_num(numbers(flows, column))
            side += np.bincount(line, payments * factors, len(side))
    return values[:, :-1]


def _currencies(month: Month, lines: Sequence[Place]) -> Mapping[str | None, np.ndarray]:
    """Their shares of each line's claims, and so of all that follows the claims."""
    if (flows := month.table("cashflows_by_currency")) is None:
        rates = month.table("discount_rates")
        assert rates is not None
        return {rates.to_pylist()[0].get("currency"): np.ones(len(lines))}
    sizes = {
        name: np.abs(sums(where(flows, "currency", name), "payments", lines))
        for name in sorted(flows["currency"].unique().to_pylist())
    }
    whole = np.sum(list(sizes.values()), axis=0)
    return {name: divide(size, whole, 1 / len(sizes)) for name, size in sizes.items()}
