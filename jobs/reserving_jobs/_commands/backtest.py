"""A back-test on a warehouse. Each earlier year end is rebuilt from what was booked by then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import pyarrow as pa

from reserving_jobs._checks.verdicts import findings, sound_case_reserves
from reserving_jobs._commands.close import prepare
from reserving_jobs._config import Config
from reserving_jobs._storage.files import VERDICTS
from reserving_jobs._storage.run import Run
from reserving_jobs._valuation.sources import Sources
from reserving_jobs._valuation.value import Inputs, value
from reserving_lib import Backtest, Booking, ReservingError, Result, Triangle, backtest_outcomes
from reserving_lib._internal import Comparison, month_end, month_number


def _before(day: date, years: int) -> date:
    return month_end(month_number(day) - 12 * years)


@dataclass
class _History:
    """One portfolio's history. A date on which a check fails gives no figures."""

    name: str
    day: date
    sources: Sources
    verdicts: Sequence[dict]

    def __post_init__(self) -> None:
        self._on = cache(self._inputs)

    def _inputs(self, years_back: int) -> Inputs:
        day = _before(self.day, years_back)
        verdicts = [verdict for verdict in self.verdicts if verdict["valuation_date"] == day]
        if failures := findings(verdicts, "failed"):
            raise ReservingError(f"on {day}, {failures[0]}")
        # At today's exchange rates, so that they are no part of any outcome.
        sound = sound_case_reserves(verdicts)
        return self.sources.on(self.name, day, incurred=sound, rates_of=self.day)

    def paid(self, years_back: int) -> Triangle:
        return self._on(years_back).paid

    def fit(self, booking: Booking, years_back: int, shape: Triangle) -> Result:
        # An underwriting origin's outcome is of all its accidents.
        return value(self._on(years_back).as_written.within(shape), booking)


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
        verdicts = VERDICTS.read(run.folder).to_pylist()
        parts = []
        sources = Sources(config, run, run.portfolios)
        for name in run.portfolios:
            portfolio = config.portfolios[name]
            tested = {
                portfolio.method: portfolio,
                **{choice.label: choice for choice in portfolio.comparisons},
            }
            if bookings:
                tested = dict(zip(bookings, portfolio.comparisons, strict=True))
            checks = [verdict for verdict in verdicts if verdict["portfolio"] == name]
            rows = backtest_outcomes(_History(name, day, sources, checks), tested, years_back)
            parts.append(rows.add_column(3, "portfolio", pa.repeat(name, rows.num_rows)))
    finally:
        run.folder.remove()
    return Backtest.from_outcomes(pa.concat_tables(parts))
