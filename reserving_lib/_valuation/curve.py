"""A yield curve, and the choice of one among dated curves."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np

from reserving_lib._base.errors import ReservingError, some
from reserving_lib._base.options import Vector, check_fields
from reserving_lib._base.types import Array

# (curve_date, currency, maturity, rate)
Point = tuple[date | None, str | None, float, float]
_LONGEST_YEARS = 150
_HIGHEST_RATE = 0.5
_USUAL_RATES = -0.02, 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class YieldCurve:
    """Zero rates with yearly compounding, linear between maturities and flat outside them.

    maturity: in years. rate: 0.03 is 3 %.
    """

    maturity: Vector
    rate: Vector
    curve_date: date | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        maturity, rate = np.asarray(self.maturity), np.asarray(self.rate)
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
        return bool(rate.max() >= _USUAL_RATES[1] or rate.min() <= _USUAL_RATES[0])


def present_value(curve: YieldCurve | None, years: Array) -> Array:
    """Of 1 that is paid so many years from now."""
    if curve is None:
        return np.ones_like(years)
    maturity, rate = np.asarray(curve.maturity), np.asarray(curve.rate)
    order = maturity.argsort()
    return (1 + np.interp(years, maturity[order], rate[order])) ** -years


def _code(currency: str) -> str:
    """A row of "Eur." that counted as another currency would drop out of its curve unnoticed."""
    return unicodedata.normalize("NFKC", currency).upper().strip(". ")


def curve_on(points: Iterable[Point], day: date | None, currency: str | None) -> YieldCurve:
    """The currency's newest curve that is not dated after the day."""
    found = list(points)
    currencies = sorted({_code(point[1]) for point in found if point[1]})
    if currencies and not all(point[1] for point in found):
        raise ReservingError("some rows of the yield curve have no currency")
    if currency and currencies:
        found = [point for point in found if _code(str(point[1])) == _code(currency)]
    elif len(currencies) > 1:
        raise ReservingError(
            f"there are yield curves in {some(currencies)}, and no currency is given; keep one"
        )
    dates = {point[0] for point in found}
    if None in dates and len(dates) > 1:
        raise ReservingError("some rows of the yield curve have no curve_date")
    known = [dated for dated in dates if not (dated and day and dated > day)]
    if not known:
        wanted = (f" in {currency}" if currency and currencies else "") + (
            f" by {day}" if day else ""
        )
        raise ReservingError(f"there is no yield curve{wanted}")
    newest = max(known, key=lambda dated: dated or date.min)
    maturity, rate = zip(*(point[2:] for point in found if point[0] == newest), strict=True)
    return YieldCurve(maturity=maturity, rate=rate, curve_date=newest)
