"""A back-test on a warehouse. Each earlier year end is rebuilt from what was booked by then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import pyarrow as pa

from reserving_jobs._commands.close import prepare
from reserving_jobs._config import Config
from reserving_jobs._judgement.runs import current_config
from reserving_jobs._storage.ledger import read_ledger
from reserving_jobs._storage.run import Run
from reserving_lib import Backtest, Booking, ReservingError, Result, Triangle, backtest_outcomes
from reserving_lib._internal import (
    Comparison,
    Fitted,
    Ledger,
    Terms,
    month_end,
    month_number,
    refit,
    value,
)


def _before(day: date, years: int) -> date:
    return month_end(month_number(day) - 12 * years)


@dataclass
class _History:
    """One portfolio's history. A date on which a check fails gives no figures."""

    ledger: Ledger
    terms: Terms
    day: date

    def __post_init__(self) -> None:
        self._on = cache(self._fitted)
        # Payments that are assumed would bear out the method that assumed them.
        while self.terms.portfolio.triangle_lines and self._on(0).months_behind.any():
            behind = int(self._on(0).months_behind.max())
            self.day = month_end(month_number(self.day) - behind)
            self._on = cache(self._fitted)

    def _fitted(self, years_back: int) -> Fitted:
        day = _before(self.day, years_back)
        try:
            # At today's exchange rates, so that they are no part of any outcome.
            return value(self.ledger, self.terms, day, rates_of=self.day).fitted
        except ReservingError as error:
            raise ReservingError(f"on {day}, {error}") from error

    def paid(self, years_back: int) -> Triangle:
        return self._on(years_back).paid

    def fit(self, booking: Booking, years_back: int, shape: Triangle) -> Result:
        # An underwriting origin's outcome is of all its accidents.
        return refit(self._on(years_back).as_written.within(shape), booking)


def backtest(
    config: Config,
    day: date,
    portfolios: Sequence[str] | None,
    bookings: Mapping[str, Booking],
    years_back: Sequence[int] | None,
) -> Backtest:
    """Back-tests these bookings, or else each portfolio's own and its comparisons.

    Nothing is published.
    """
    config = current_config(config, day)
    cuts = years_back or Backtest.YEARS_BACK
    dates = sorted({day, *(_before(day, years - back) for years in cuts for back in (0, 1))})
    if bookings:
        # As comparisons, they get their exposure and counts extracted and checked.
        compare = [
            Comparison(**vars(booking), name=f"back-test {name}")
            for name, booking in bookings.items()
        ]
        changed = {
            name: replace(portfolio, compare=compare)
            for name, portfolio in config.portfolios.items()
        }
        config = config.changed(portfolios=changed)
    run = Run.start(config, dates, portfolios, None)
    try:
        prepare(config, run)
        parts = []
        ledger = read_ledger(run.folder)
        for name in run.portfolios:
            portfolio = config.portfolios[name]
            tested = {
                portfolio.method: portfolio,
                **{choice.label: choice for choice in portfolio.comparisons},
            }
            if bookings:
                tested = dict(zip(bookings, portfolio.comparisons, strict=True))
            rows = backtest_outcomes(_History(ledger, config.terms(name), day), tested, years_back)
            parts.append(rows.add_column(3, "portfolio", pa.repeat(name, rows.num_rows)))
    finally:
        run.folder.remove()
    return Backtest.from_outcomes(pa.concat_tables(parts))
