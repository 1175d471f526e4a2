"""A yield curve, and the choice of one among dated curves."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.help_texts import with_shared_help
from reserving_lib._base.options import Vector, check_fields
from reserving_lib._base.types import Array


class Point(NamedTuple):
    """One row of a file of yield curves."""

    curve_date: date | None
    currency: str | None
    maturity: float
    rate: float


_LONGEST_YEARS = 150
_HIGHEST_RATE = 0.5
_LOWEST_USUAL_RATE = -0.02
_HIGHEST_USUAL_RATE = 0.1


@with_shared_help
@dataclass(frozen=True, kw_only=True, eq=False)
class YieldCurve:
    """Zero rates with yearly compounding, linear between maturities and flat outside them.

    Parameters
    ----------
    maturity : array_like
        In years, from 0 to 150, each only once.
    rate : array_like
        The rate at each maturity; 0.03 is 3 %. A rate of 50 % or more, of either sign, is refused.
    curve_date : date, optional
        The date of the curve. It names the curve, and does not change the discounting.

    Examples
    --------
    %(example_paid)s
    >>> curve = rl.YieldCurve(maturity=[1, 10], rate=[0.02, 0.03])
    >>> round(rl.discount(rl.chain_ladder(paid), curve)["discounted_reserve"][-1].as_py())
    1160
    """

    maturity: Vector
    rate: Vector
    curve_date: date | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        maturity = np.asarray(self.maturity)
        rate = np.asarray(self.rate)
        name = f"the yield curve of {self.curve_date}" if self.curve_date else "the yield curve"
        if not len(rate) or len(rate) != len(maturity):
            raise ReservingError(f"{name} has {len(rate)} rates for {len(maturity)} maturities")
        if len(np.unique(maturity)) < len(maturity):
            raise ReservingError(f"{name} has a maturity more than once")
        if len(wrong := maturity[(maturity < 0) | (maturity > _LONGEST_YEARS)]):
            raise ReservingError(f"{name} has the maturity {some(wrong)}; maturities are in years")
        if len(wrong := rate[np.abs(rate) >= _HIGHEST_RATE]):
            raise ReservingError(
                f"{name} has the rate {some(wrong)}; write 3 % as 0.03, or give --rates percent "
                "(in a close, warehouse.yield_curve_rates)"
            )

    @property
    def may_be_in_percent(self) -> bool:
        """Whether a rate is so high, or so far below zero, that it was more likely meant in %."""
        rate = np.asarray(self.rate)
        return bool(rate.max() >= _HIGHEST_USUAL_RATE or rate.min() <= _LOWEST_USUAL_RATE)


def present_values(
    amounts: Array, years: Array, curve: YieldCurve | None, spread: float = 0.0
) -> Array:
    """What each amount is worth now, if it is paid in so many years. The two are broadcast.

    Without a curve, nothing is discounted.
    """
    if curve is None:
        return amounts * np.ones_like(years)
    maturity = np.asarray(curve.maturity)
    rate = np.asarray(curve.rate) + spread
    order = maturity.argsort()
    return amounts * (1 + np.interp(years, maturity[order], rate[order])) ** -years


def _code(currency: str) -> str:
    """A row of "Eur." that counted as another currency would drop out of its curve unnoticed."""
    return unicodedata.normalize("NFKC", currency).upper().strip(". ")


def curve_on(points: Iterable[Point], day: date | None, currency: str | None) -> YieldCurve:
    """The currency's newest curve that is not dated after the day."""
    found = list(points)
    currencies = sorted({_code(point.currency) for point in found if point.currency})
    if currencies and not all(point.currency for point in found):
        raise ReservingError("some rows of the yield curve have no currency")
    if currency and currencies:
        found = [point for point in found if _code(str(point.currency)) == _code(currency)]
    elif len(currencies) > 1:
        raise ReservingError(
            f"there are yield curves in {some(currencies)}, and no currency is given; give "
            f"--curve-currency {currencies[0]} (in a close, the portfolio's currency)"
        )
    dates = {point.curve_date for point in found}
    if None in dates and len(dates) > 1:
        raise ReservingError("some rows of the yield curve have no curve_date")
    known = [dated for dated in dates if not (dated and day and dated > day)]
    if not known:
        in_currency = f" in {currency}" if currency and currencies else ""
        by_day = f" by {day}" if day else ""
        raise ReservingError(f"there is no yield curve{in_currency}{by_day}")
    newest = max(known, key=lambda dated: dated or date.min)
    chosen = [point for point in found if point.curve_date == newest]
    return YieldCurve(
        maturity=[point.maturity for point in chosen],
        rate=[point.rate for point in chosen],
        curve_date=newest,
    )
