"""A back-test on a warehouse. Each earlier year end is rebuilt from what was booked by then."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

from reserving_jobs._close import prepare
from reserving_jobs._config import Comparison, Config
from reserving_jobs._run import Run
from reserving_jobs._stages.exposure import ExposureRows
from reserving_jobs._stages.inputs import Inputs, Sources
from reserving_jobs._stages.verdicts import findings, sound_case_reserves
from reserving_lib import Backtest, ReservingError, Result, Triangle
from reserving_lib._backtest.backtest import cases, scores
from reserving_lib._backtest.history import MOST_YEARS, within
from reserving_lib._booking.booking import Booking
from reserving_lib._calendar import month_end, month_number


def _before(day: date, years: int) -> date:
    return month_end(month_number(day) - 12 * years)


@dataclass
class _Bookings:
    """One portfolio's history. A date on which a check fails gives no figures."""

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
        return self.sources.on(day, incurred=sound_case_reserves(verdicts))

    def paid(self, years_back: int) -> Triangle:
        return self._on(years_back).paid

    def fit(self, booking: Booking, years_back: int, shape: Triangle) -> Result:
        inputs = self._on(years_back)
        paid, incurred = (
            within(inputs.paid, shape),
            inputs.incurred and within(inputs.incurred, shape),
        )
        return replace(inputs, paid=paid, incurred=incurred).apply(booking)


def backtest(
    config: Config,
    day: date,
    portfolios: Sequence[str] | None,
    bookings: Mapping[str, Booking],
    years_back: Sequence[int] | None,
) -> Backtest:
    """Of these bookings, or else of each portfolio's own and its comparisons. Publishes nothing."""
    cuts = years_back or range(1, MOST_YEARS + 1)
    dates = sorted({day, *(_before(day, years - back) for years in cuts for back in (0, 1))})
    if bookings:
        # As comparisons, they get their exposure extracted and checked.
        compare = [Comparison(**vars(b), name=f"back-test {n}") for n, b in bookings.items()]
        changed = {name: replace(p, compare=compare) for name, p in config.portfolios.items()}
        config = config.with_portfolios(changed)
    run = Run.start(config, dates, portfolios, None)
    try:
        prepare(config, run)
        verdicts, rows = run.folder.read_table("checks.parquet").to_pylist(), []
        exposure = ExposureRows.read(run)
        for name in run.portfolios:
            portfolio = config.portfolios[name]
            own = {portfolio.method: portfolio, **{c.label: c for c in portfolio.comparisons}}
            if bookings:
                own = dict(zip(bookings, portfolio.comparisons, strict=True))
            history = _Bookings(
                day,
                Sources(config, run, name, exposure),
                [verdict for verdict in verdicts if verdict["portfolio"] == name],
            )
            rows += [row | {"portfolio": name} for row in cases(history, own, years_back)]
    finally:
        run.folder.remove()
    found = scores(rows)
    return replace(
        found, outcomes=found.outcomes.add_column(3, "portfolio", [[r["portfolio"] for r in rows]])
    )
