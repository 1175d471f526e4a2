"""Spot rates with yearly compounding, from the other ways to quote a yield curve."""

from typing import Literal

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import Array

Yields = Literal["spot", "continuous", "par", "par-yearly"]
_YEARS_BETWEEN_COUPONS = {"par": 0.5, "par-yearly": 1.0}
# Maturities that agree to so many decimals are one, however their months were divided by 12.
_DECIMALS = 9


def spot_rates(maturity: Array, rate: Array, yields: Yields) -> tuple[Array, Array]:
    """One curve's maturities and rates. Par yields give a rate for every coupon date."""
    if yields == "spot":
        return maturity, rate
    if yields == "continuous":
        return maturity, np.expm1(rate)
    if maturity.min() <= 0:
        raise ReservingError("a par yield needs a maturity above 0")
    order = maturity.argsort()
    factors = _discount_factors(maturity[order], rate[order], _YEARS_BETWEEN_COUPONS[yields])
    years = np.array(sorted(factors))
    discount = np.array([factors[year] for year in years])
    if discount.min() <= 0:
        raise ReservingError("no spot rates give these par yields")
    return years, discount ** (-1 / years) - 1


def _discount_factors(maturity: Array, par_yield: Array, step: float) -> dict[float, float]:
    """The bootstrap: each bond is worth 1, which settles the factor of its last payment.

    Par yields are linear between maturities. Coupons are counted back from a bond's maturity, so
    the first may be short, and a bill pays simple interest.
    """
    coupons = np.ceil(np.round(maturity / step, _DECIMALS))
    first_dates = np.round(maturity - (coupons - 1) * step, _DECIMALS)
    factors = {}
    for first in np.unique(first_dates).tolist():
        dates = first + step * np.arange(coupons[first_dates == first].max())
        rates = np.interp(dates, maturity, par_yield)
        annuity = 0.0
        for years, coupon in zip(dates.tolist(), rates.tolist(), strict=True):
            accrued = min(years, step)
            factors[years] = (1 - coupon * annuity) / (1 + coupon * accrued)
            annuity += accrued * factors[years]
    return factors
