"""The table of exchange rates, and the closing rate of a currency on a date."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from math import inf

from reserving_jobs._config import Config
from reserving_jobs._storage.files import EXCHANGE_RATES
from reserving_jobs._storage.run import Run
from reserving_lib import ReservingError
from reserving_lib._internal import month_before


@dataclass(frozen=True)
class Rate:
    """The company's currency for one unit of another. The company's own rate has no `day`."""

    value: float
    day: date | None = None


@dataclass(frozen=True)
class ExchangeRates:
    """Each currency's rates by day. If there are none at all, `lack` says why."""

    company_currency: str | None
    by_currency: dict[str, dict[date, set[float | None]]]
    lack: str | None

    @classmethod
    def read(cls, config: Config, run: Run, problem: str | None = None) -> "ExchangeRates":
        """The rates in the run's folder. `problem` says why the extract could not read them."""
        by_currency: dict[str, dict[date, set[float | None]]] = defaultdict(
            lambda: defaultdict(set)
        )
        if config.warehouse.exchange_rates is None:
            return cls(config.company.currency, {}, "warehouse.exchange_rates is not given")
        if not run.folder.exists(EXCHANGE_RATES.name):
            return cls(config.company.currency, {}, f"warehouse.exchange_rates: {problem}")
        for row in EXCHANGE_RATES.read(run.folder).to_pylist():
            by_currency[row["currency"]][row["rate_date"]].add(row["rate"])
        return cls(config.company.currency, dict(by_currency), None)

    def closing(self, currency: str, day: date) -> Rate:
        """The newest rate up to the day. It must be of the day's own month."""
        if currency == self.company_currency:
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
        if value is None or not 0 < value < inf:
            raise ReservingError(f"the exchange rate for {currency!r} on {newest} is {value}")
        return Rate(value, newest)

    def highest(self, target: str | None, days: Sequence[date]) -> dict[str, float]:
        """For each currency, the most of the target that one unit buys on any of these days.

        Without a target a portfolio is in its own one currency, or else in the company's.
        """
        if self.lack or self.company_currency is None:
            return {}
        highest: dict[str, float] = defaultdict(lambda: 0.0 if target else 1.0)
        for currency in (*self.by_currency, self.company_currency):
            for day in days:
                try:
                    base = self.closing(target or self.company_currency, day)
                    rate = self.closing(currency, day).value / base.value
                except ReservingError:
                    # A portfolio that needs this rate fails its check.
                    continue
                highest[currency] = max(highest[currency], rate)
        return {currency: rate for currency, rate in highest.items() if rate != 1}
