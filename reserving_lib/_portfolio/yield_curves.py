"""The curve that each of a portfolio's currencies is discounted on, and the doubts about them."""

from typing import NamedTuple

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import HALF_A_CENT, Array, divide
from reserving_lib._ledger.ledger import Ledger
from reserving_lib._measures.curve import YieldCurve
from reserving_lib._measures.discounting import Discounting, Mix, Rates
from reserving_lib._portfolio.fitting import Fitted
from reserving_lib._portfolio.liabilities.outside import valued_items
from reserving_lib._portfolio.tables.currencies import reserves_by_currency
from reserving_lib._triangles.calendar import month_before

# Where an origin's amounts in several currencies cancel to less than this share of their sizes,
# their signed shares are too large to apply to any other cash flow.
_LEAST_LEFT = 0.25


class Choice(NamedTuple):
    """`discounting` is None if nothing can be discounted. The reserve does not rest on it."""

    discounting: Discounting | None
    doubts: list[str]


def choose_curves(ledger: Ledger, fitted: Fitted, own: str | None, company: str | None) -> Choice:
    """own, company: the portfolio's currency, and the company's."""
    day = fitted.grid.valuation_date
    reserves = _held(fitted, own)
    at_issue = {currency: float(reserve.sum()) for currency, reserve in reserves.items()}
    for item in valued_items(fitted):
        if item.due is not None:
            currency = item.entry.currency or own
            at_issue[currency] = at_issue.get(currency, 0.0) + item.outstanding
    curves: dict[str | None, YieldCurve] = {}
    missing: dict[str | None, str] = {}
    for currency in dict.fromkeys([own, *at_issue]):
        try:
            curves[currency] = ledger.yield_curve(day, currency)
        except ReservingError as error:
            missing[currency] = str(error)

    def at_stake(currency: str | None) -> str:
        amount = f"{at_issue[currency]:,.0f}"
        if currency is None:
            return f"the reserve of {amount}"
        return f"the reserve in {currency} ({amount} {own})"

    lacking = [currency for currency in at_issue if currency in missing]
    if lacking and own in missing:
        causes = (f"{missing[currency]}, for {at_stake(currency)}" for currency in lacking)
        return Choice(None, [f"nothing is discounted: {'; '.join(causes)}"])
    spread = fitted.portfolio.discount_spread
    # A curve that names no currency can be right for only one.
    unnamed = None if ledger.curves_name_currencies else company or own
    rates = {name: Rates(curve, unnamed or name, spread) for name, curve in curves.items()}
    doubts = [
        f"{missing[currency]}, so {at_stake(currency)} is discounted on the curve of {own}"
        for currency in lacking
    ]
    doubts += [
        f"there is no yield curve in {currency}, so {at_stake(currency)} is discounted on the one "
        f"without a currency, which counts as {unnamed}; give the curves a column currency"
        for currency in at_issue
        if currency and unnamed and currency != unnamed
    ]
    for name, each in rates.items():
        in_currency = f" in {name}" if len(rates) > 1 and not unnamed else ""
        if each.curve.curve_date and each.curve.curve_date <= month_before(day):
            doubts.append(f"the newest yield curve{in_currency} is that of {each.curve.curve_date}")
        if each.curve.may_be_in_percent and not ledger.sources.curve_unit_is_stated:
            doubts.append(
                f"the rates{in_currency} may be in per cent; say which in "
                "warehouse.yield_curve_rates"
            )
    rates |= {currency: rates[own] for currency in lacking}
    mix = None
    if [*reserves] != [own]:
        reserve = np.sum([*reserves.values()], axis=0)
        mix = Mix(fitted.paid.lines, fitted.paid.origins, reserve, _shares(reserves))
    return Choice(Discounting(own, rates, mix), [*dict.fromkeys(doubts)])


def _held(fitted: Fitted, own: str | None) -> dict[str | None, Array]:
    """By (line, origin), the reserve in each currency that has any. Others need no curve."""
    held: dict[str | None, Array] = {
        currency: reserve
        for currency, reserve in reserves_by_currency(fitted).items()
        if np.abs(reserve).sum() >= HALF_A_CENT
    }
    return held or {own: np.nan_to_num(fitted.booked.payments.sum(axis=2))}


def _shares(reserves: dict[str | None, Array]) -> dict[str | None, Array]:
    amounts = np.array([*reserves.values()])
    sizes = np.abs(amounts)
    # An origin without a reserve takes the whole portfolio's mix.
    overall = sizes.sum(axis=(1, 2), keepdims=True) / sizes.sum()
    by_size = np.where(sizes.sum(axis=0) > 0, divide(sizes, sizes.sum(axis=0)), overall)
    total = amounts.sum(axis=0)
    is_signed = np.abs(total) > _LEAST_LEFT * sizes.sum(axis=0)
    return dict(zip(reserves, np.where(is_signed, divide(amounts, total), by_size), strict=True))
