"""The table of exchange rates, and the closing rate of a currency on a date."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from math import inf
from typing import NamedTuple

import pyarrow as pa

from reserving_lib._base.errors import ReservingError
from reserving_lib._triangles.calendar import month_before

# A currency that others have outlived by more days than this is no longer quoted.
_LONGEST_GAP_DAYS = 7


class Quote(NamedTuple):
    rate_date: date
    currency: str
    rate: float | None


class Quotation(NamedTuple):
    """A rate is its currency's units for one unit of the base, or else its price in the base."""

    base: str
    is_per_base: bool


def closing_prices(quotes: Sequence[Quote], quotation: Quotation, company: str) -> list[Quote]:
    """Each month's last price of each currency, in the company's. A rate of None is a gap.

    A price goes through the base, at the two rates of one day.
    """
    by_day: dict[date, dict[str, set[float]]] = defaultdict(lambda: defaultdict(set))
    for day, currency, rate in quotes:
        if rate is None:
            continue
        if currency == quotation.base and rate != 1:
            raise ReservingError(f"{currency} is {rate} on {day}, so the rates are not against it")
        by_day[day][currency].add(rate)
    newest: dict[tuple[date, str], date] = {}
    last_days = {}
    for day in sorted(by_day):
        month = day.replace(day=1)
        last_days[month] = day
        by_day[day][quotation.base].add(1.0)
        if company in by_day[day]:
            newest.update(((month, currency), day) for currency in by_day[day])
    if not newest:
        raise ReservingError(f"there is no rate for the company's currency, {company}")
    prices = []
    for (month, currency), day in newest.items():
        if currency == company:
            continue
        if (last_days[month] - day).days > _LONGEST_GAP_DAYS:
            prices.append(Quote(last_days[month], currency, None))
            continue
        for rate, own in product(by_day[day][currency], by_day[day][company]):
            above, below = (own, rate) if quotation.is_per_base else (rate, own)
            # A price of 0 blocks the portfolios that need it, and no others.
            prices.append(Quote(day, currency, above / below if min(above, below) > 0 else 0.0))
    return prices


@dataclass(frozen=True)
class Rate:
    """The company's currency for one unit of another. The company's own rate has no `day`."""

    value: float
    day: date | None = None


@dataclass(frozen=True)
class ExchangeRates:
    """Each currency's rates by day. If there are none at all, `lack` says why."""

    by_currency: dict[str, dict[date, set[float | None]]]
    lack: str | None = None

    @classmethod
    def of(cls, rows: pa.Table) -> "ExchangeRates":
        by_currency: dict[str, dict[date, set[float | None]]] = {}
        for row in rows.to_pylist():
            by_day = by_currency.setdefault(row["currency"], defaultdict(set))
            by_day[row["rate_date"]].add(row["rate"])
        return cls(by_currency)

    def shifted(self, shifts: Mapping[str, float]) -> "ExchangeRates":
        """With each of these currencies dearer by its share, on every day."""
        moved = {
            currency: {
                day: {rate and rate * (1 + shift) for rate in rates}
                for day, rates in self.by_currency.get(currency, {}).items()
            }
            for currency, shift in shifts.items()
        }
        return ExchangeRates(self.by_currency | moved, self.lack)

    def closing(self, currency: str, company: str | None, day: date) -> Rate:
        """The newest rate up to the day. It must be of the day's own month."""
        if currency == company:
            return Rate(1.0)
        missing = f"there is no exchange rate for {currency!r} on {day}"
        if self.lack:
            raise ReservingError(f"{missing}: {self.lack}")
        newest = max((d for d in self.by_currency.get(currency, ()) if d <= day), default=None)
        if newest is None:
            raise ReservingError(missing)
        if newest <= month_before(day):
            raise ReservingError(
                f"the exchange rate for {currency!r} is stale on {day}: the newest is of {newest}"
            )
        value, *others = self.by_currency[currency][newest]
        if others:
            raise ReservingError(f"{currency!r} has several exchange rates on {newest}")
        if value is None:
            raise ReservingError(f"the exchange rate for {currency!r} on {newest} is missing")
        if not 0 < value < inf:
            raise ReservingError(f"the exchange rate for {currency!r} on {newest} is {value}")
        return Rate(value, newest)

    def highest(
        self, target: str | None, company: str | None, days: Sequence[date]
    ) -> dict[str, float]:
        """For each currency, the most of the target that one unit buys on any of these days.

        Without a target a portfolio is in its own one currency, or else in the company's.
        """
        if not self.by_currency or company is None:
            return {}
        highest: dict[str, float] = defaultdict(lambda: 0.0 if target else 1.0)
        for currency in (*self.by_currency, company):
            for day in days:
                try:
                    base = self.closing(target or company, company, day)
                    rate = self.closing(currency, company, day).value / base.value
                except ReservingError:
                    # A portfolio that needs this rate fails its check.
                    continue
                highest[currency] = max(highest[currency], rate)
        return {currency: rate for currency, rate in highest.items() if rate != 1}
