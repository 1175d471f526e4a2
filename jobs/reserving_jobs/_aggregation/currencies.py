"""Each portfolio's currency on a date, and the rates at which its amounts are converted into it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from reserving_jobs._aggregation.exchange_rates import ExchangeRates, Rate
from reserving_jobs._config import Config
from reserving_jobs._storage.files import SUMS, Extracted
from reserving_jobs._storage.run import Run
from reserving_lib import ReservingError
from reserving_lib._internal import month_number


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

    def of(self, currencies: pa.ChunkedArray | pa.Array) -> np.ndarray | float:
        """The factor of each row."""
        if not self.factors:
            return 1.0
        named = [currency for currency in self.factors if currency is not None]
        position = pc.index_in(currencies.cast(pa.string()), pa.array(named, pa.string()))
        factors = np.array([*(self.factors[currency] for currency in named), 1.0])
        by_row = factors[position.fill_null(len(named)).to_numpy()]
        return np.where(np.asarray(currencies.is_null()), self.factors.get(None, 1.0), by_row)


class Currencies:
    def __init__(self, config: Config, run: Run) -> None:
        self._config = config
        self._run = run
        self.on = cache(self._conversion)

    @cached_property
    def _rates(self) -> ExchangeRates:
        problem = Extracted.read(self._run.folder).problems.get("exchange_rates")
        return ExchangeRates.read(self._config, self._run, problem)

    @cached_property
    def _first_months(self) -> dict[str, list[tuple[str | None, bool, int]]]:
        """By line: each currency, whether it is of payments, and the month that first shows it."""
        columns = ["line", "currency", "visible_month", "payments", "case_rows"]
        rows = SUMS.read(
            self._run.folder, columns, pc.field("fault").is_null(), ["line", "currency"]
        )
        rows = rows.filter((pc.field("payments") > 0) | (pc.field("case_rows") > 0))
        rows = rows.append_column("is_paid", pc.greater(rows["payments"], 0)).unify_dictionaries()
        firsts = rows.group_by(["line", "currency", "is_paid"]).aggregate(
            [("visible_month", "min")]
        )
        by_line: dict[str, list[tuple[str | None, bool, int]]] = {}
        for row in firsts.to_pylist():
            entry = row["currency"], row["is_paid"], row["visible_month_min"]
            by_line.setdefault(row["line"], []).append(entry)
        return by_line

    def _held(self, name: str, day: date, *, paid: bool) -> set[str | None]:
        """The currencies of the portfolio's payments up to the day, or of its case reserves."""
        return {
            currency
            for line in self._config.portfolios[name].lines
            for currency, is_paid, first in self._first_months.get(line, ())
            if is_paid == paid and first <= month_number(day)
        }

    def _conversion(self, name: str, day: date, rates_of: date | None = None) -> Conversion:
        """The conversion at the day's own rates, or at those of the later date `rates_of`.

        docs/currencies.md, "The closing rate", states the rules.
        """
        company = self._config.company.currency
        stated = self._config.portfolios[name].currency
        if company is None and stated is None:
            return Conversion()
        # Both dates of a movement are then in the same currency.
        day = rates_of or day
        of_payments = self._held(name, day, paid=True) - {None}
        held = {c for c in of_payments | self._held(name, day, paid=False) if c is not None}
        if self._config.warehouse.exchange_rates is None:
            # Case reserves in another currency then fail a check of their own.
            held = {c for c in of_payments if c is not None}
        currency = stated or (next(iter(held)) if len(held) == 1 else company)
        assert currency is not None
        needs_rates = company or held - {currency}
        needed = sorted(held | {currency}) if needs_rates else []
        rates = {}
        problems = []
        for code in needed:
            try:
                rates[code] = self._rates.closing(code, day)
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
