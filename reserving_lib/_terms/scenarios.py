"""A scenario: a named change on top of the booked terms. docs/scenarios.md explains the keys."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Annotated, Any

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.options import Range, checked
from reserving_lib._terms.currency_codes import ISO_CURRENCIES
from reserving_lib._terms.portfolio import Portfolio

_FIXED = {
    "lines": "its changes are those of the booked lines",
    "currency": "its changes are in the booked currency; see currency_shifts",
    "in_total": "the company's change is that of the booked total",
    **dict.fromkeys(("source", "payments_from"), "it is valued on the booked data"),
    "margin": "a margin is no part of the best estimate, and stays as it is booked",
}
# A claim is followed if so many years of the inflation could take it to a threshold.
_YEARS_OF_GROWTH = 10
_MOST_GROWTH = 4.0


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Its shocks apply together.

    excess_inflation: a year, on all future payments.
    curve_shift: added to every rate of every yield curve.
    currency_shifts: by currency, the share by which it gains against the company's.
    failed_reinsurers: those that default on the valuation date.
    set: by portfolio, the keys that change.
    """

    excess_inflation: Annotated[float, Range(-0.5, 0.5)] = 0.0
    curve_shift: Annotated[float, Range(-0.2, 0.2)] = 0.0
    currency_shifts: Mapping[str, Annotated[float, Range(-1, 3, above=True)]] = field(
        default_factory=dict
    )
    failed_reinsurers: Sequence[str] = ()
    set: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    comment: str | None = None

    def __post_init__(self) -> None:
        for name, changes in self.set.items():
            for key in changes.keys() & _FIXED:
                raise ReservingError(f"set.{name}: a scenario cannot change {key}: {_FIXED[key]}")

    def seen_by(self, portfolios: Collection[str]) -> "Scenario":
        """Without the changes to other portfolios than these."""
        return replace(self, set={name: self.set[name] for name in self.set if name in portfolios})

    def changed(self, name: str, portfolio: Portfolio) -> Portfolio:
        """The portfolio of this name under the scenario's terms."""
        if not (changes := self.set.get(name)):
            return portfolio
        return checked(_merged(portfolio, changes), Portfolio, f"set.{name}")

    def lowest_claim(self, portfolio: Portfolio) -> float | None:
        """The least amount of a claim that its shocks could take to one of these thresholds."""
        if (threshold := portfolio.lowest_threshold) is None:
            return None
        rates = [1.0, *(1 + shift for shift in self.currency_shifts.values())]
        growth = max(rates) / min(rates)
        if portfolio.reinsurance:
            growth *= min(max(1 + self.excess_inflation, 1.0) ** _YEARS_OF_GROWTH, _MOST_GROWTH)
        return threshold / growth


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    """What a scenario can name, and shock."""

    portfolios: Mapping[str, Portfolio]
    reinsurers: Collection[str]
    company_currency: str | None
    has_exchange_rates: bool
    has_yield_curve: bool

    def check(self, scenario: Scenario) -> None:
        for name in scenario.set:
            if name not in self.portfolios:
                error = ReservingError.unknown("portfolio", name, self.portfolios)
                raise ReservingError(f"set: {error}")
            scenario.changed(name, self.portfolios[name])
        for name in scenario.failed_reinsurers:
            if name not in self.reinsurers:
                error = ReservingError.unknown("reinsurer", name, self.reinsurers)
                raise ReservingError(f"failed_reinsurers: {error}")
        if scenario.curve_shift and not self.has_yield_curve:
            raise ReservingError("curve_shift needs warehouse.yield_curve")
        for currency in scenario.currency_shifts:
            self._check_currency(currency)

    def _check_currency(self, currency: str) -> None:
        stated = (portfolio.currency for portfolio in self.portfolios.values())
        if currency == self.company_currency:
            raise ReservingError(
                f"currency_shifts: {currency!r} is the company's own; shift the others against it"
            )
        if currency not in {*ISO_CURRENCIES, *stated}:
            raise ReservingError(f"currency_shifts: {currency!r} is no currency's ISO code")
        if not self.has_exchange_rates:
            raise ReservingError(f"currency_shifts: {currency!r} needs warehouse.exchange_rates")


def _merged(booked: Any, change: Any) -> Any:
    """A table changes the keys that it names. A list, a value or an empty table replaces."""
    if not change or not isinstance(change, Mapping):
        return change
    if is_dataclass(booked):
        given = (each.name for each in fields(booked) if each.init)
        booked = {name.removesuffix("_"): getattr(booked, name) for name in given}
    if not isinstance(booked, Mapping):
        return change
    # TOML's keys are text, where Python's may be numbers.
    keys = {str(key): value for key, value in booked.items()}
    return keys | {str(key): _merged(keys.get(str(key)), value) for key, value in change.items()}
