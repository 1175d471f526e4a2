"""A portfolio's currency on a date, and the rates at which its amounts are converted into it."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from datetime import date

from reserving_lib._base.errors import ReservingError
from reserving_lib._ledger.exchange_rates import ExchangeRates, Rate


@dataclass(frozen=True)
class Conversion:
    """How a portfolio's amounts are converted into its currency on one date.

    currency: the portfolio's. None where the source and the configuration name none.
    factors: the portfolio's currency for one unit of each other one that it holds. The key None
        is for rows without a currency.
    rates: those into the company's currency, if there is one.
    problems: what blocks the close.
    """

    currency: str | None = None
    factors: Mapping[str | None, float] = field(default_factory=dict)
    rates: Mapping[str, Rate] = field(default_factory=dict)
    problems: tuple[str, ...] = ()

    def factor(self, currency: str | None) -> float:
        return self.factors.get(currency, 1.0)

    def required(self) -> "Conversion":
        if self.problems:
            raise ReservingError("; ".join(self.problems))
        return self


def conversion_of(
    stated: str | None,
    company: str | None,
    of_payments: Set[str],
    of_cases: Set[str],
    exchange_rates: ExchangeRates,
    day: date,
    of_items: Set[str] = frozenset(),
) -> Conversion:
    """From the currencies that the settings state, and those that the portfolio holds.

    docs/currencies.md, "The closing rate", states the rules. `of_items` only need their rates.
    """
    held = {*of_payments, *of_cases}
    currency = stated or (next(iter(held)) if len(held) == 1 else company)
    assert currency is not None
    needs_rates = company or (held | of_items) - {currency}
    rates = {}
    problems = []
    for code in sorted(held | of_items | {currency}) if needs_rates else []:
        try:
            rates[code] = exchange_rates.closing(code, company, day)
        except ReservingError as error:
            problems.append(str(error))
    if problems:
        return Conversion(currency, problems=tuple(problems))
    factors: dict[str | None, float] = {
        code: rates[code].value / rates[currency].value for code in held - {currency}
    }
    # Rows without a currency are in that of the payments, if those have only one.
    if len(of_payments) == 1 and (only := next(iter(of_payments))) in factors:
        factors[None] = factors[only]
    return Conversion(currency, factors, rates)
