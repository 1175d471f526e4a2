"""Last month's data under this month's settings.

The movements need that only where both have changed. It then tells restated history from changed
assumptions.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from reserving_lib._base.errors import ReservingError
from reserving_lib._base.types import divide
from reserving_lib._development.counts import Counts
from reserving_lib._development.exposure import Exposure
from reserving_lib._ledger.data import Data
from reserving_lib._ledger.grid import Grid
from reserving_lib._ledger.needs import Needs
from reserving_lib._movements.month import ByPlace, Month
from reserving_lib._movements.other_currency import in_todays_currency
from reserving_lib._portfolio.fitting import Fitted, reserves
from reserving_lib._portfolio.valuation import value
from reserving_lib._terms.portfolio import Portfolio
from reserving_lib._triangles.calendar import month_numbers
from reserving_lib._triangles.triangle import Triangle, latest_amounts

log = logging.getLogger("reserving")
_CALENDAR = ("grain", "development_grain", "year_end_month", "rolling_origins", "origin")


@dataclass(frozen=True)
class Revaluation:
    """Nothing is fitted until `reserves` is asked for, which needs no database.

    data: gives last month's data, or None if it does not suit today's settings.
    is_exact: whether that comes from its ledger, and not from its published triangles.
    scale: by (line, origin), what puts right an ultimate that rests on those triangles alone.
    """

    now: Month
    data: Callable[[], Data | None]
    is_exact: bool
    scale: Callable[[], np.ndarray | float] = lambda: 1.0

    @cached_property
    def reserves(self) -> ByPlace | None:
        try:
            if (data := self.data()) is None:
                return None
            places = [(line, origin) for line in data.paid.lines for origin in data.paid.origins]
            if data.portfolio.rests_on_exposure:
                data = self._with_todays_exposure(data, places)
            reserve = reserves(Fitted.of(data).booked)
            if reserve is not None and not self.is_exact:
                reserve = reserve + (latest_amounts(data.paid) + reserve) * (self.scale() - 1)
        except ReservingError as error:
            log.info("the month before %s cannot be valued again: %s", self.now.day, error)
            return None
        return None if reserve is None else ByPlace(places, {"reserve": reserve.ravel()})

    def _with_todays_exposure(self, data: Data, places: list[tuple[str, str]]) -> Data:
        """Exposure has no booking date, so a change to it counts as a changed assumption."""
        volume, prior = (
            self.now.opening.at(places, name, np.nan).reshape(len(data.paid.lines), -1)
            for name in ("volume", "prior_ultimate")
        )
        lacks = dict(data.lacks)
        lacks.pop("exposure", None)
        return replace(data, exposure=Exposure(volume=volume, prior_ultimate=prior), lacks=lacks)


def revaluation(then: Month, now: Month) -> Revaluation | None:
    """None where the movements can do without one."""
    if now.opens_on(then) or np.isnan(now.opening["reserve"]).any() or _valued_alike(then, now):
        return None
    terms = now.settings.terms
    ledger = then.ledger()
    if terms and ledger:
        needs = ledger.sources.needs.get(terms.name)
        wanted = Needs.of(terms.portfolio)
        if needs and set(lacking := needs.lacks_for_gross(wanted)) <= {"pattern_from"}:
            # A new lender was read in the borrower's parts only if it has those parts itself.
            lenders = (ledger.sources.needs.get(name) for name in terms.lenders)
            is_exact = not lacking or all(each and each.splits_as(wanted) for each in lenders)
            return Revaluation(now, lambda: value(ledger, terms, then.day).fitted, is_exact)
    then = in_todays_currency(then, now)
    published = published_data(then, now.settings.portfolio)
    return Revaluation(now, lambda: published, False, lambda: _by_accident_months(then, now))


def _by_accident_months(then: Month, now: Month) -> np.ndarray | float:
    """The published ultimates over those that the same settings give on the published triangles.

    The triangles lack the accident months, whose effect must not pass for a change of settings.
    """
    before, today = then.settings.portfolio, now.settings.portfolio
    if before is None or today is None or before.lines != today.lines:
        return 1.0
    if before.hold_on(then.day) or before.rests_on_exposure:
        return 1.0
    try:
        data = published_data(then, before)
        if data is None or (reserve := reserves(Fitted.of(data).booked)) is None:
            return 1.0
    except ReservingError:
        return 1.0
    places = list(product(data.paid.lines, data.paid.origins))
    published = then.closing.at(places, "latest") + then.closing.at(places, "booked")
    return divide(published.reshape(reserve.shape), latest_amounts(data.paid) + reserve, 1.0)


def _valued_alike(then: Month, now: Month) -> bool:
    """Whether today's settings would only repeat what was published. Exposure can have changed."""
    settings = now.settings.portfolio
    if settings is None or settings.rests_on_exposure:
        return False
    return then.settings.same_as(now.settings)


def published_data(then: Month, settings: Portfolio | None) -> Data | None:
    """For a run whose ledger is gone, or of format 1 or 2, which kept none."""
    before = then.settings.portfolio
    origins = then.table("reserves")
    if before is None or settings is None or origins is None:
        return None
    is_split = settings.parts or settings.origin == "underwriting"
    same_calendar = all(getattr(before, key) == getattr(settings, key) for key in _CALENDAR)
    if is_split or not same_calendar or not set(settings.lines) <= set(before.lines):
        log.info("the published triangles of %s do not suit the next month's settings", then.day)
        return None
    grid = Grid(settings, then.day).since(int(month_numbers(origins["origin_start"]).min()))

    def triangle(table: str, column: str) -> Triangle | None:
        values = np.full((len(settings.lines), *grid.cell_ends.shape), np.nan)
        rows = then.table(table)
        for row in rows.to_pylist() if rows is not None else ():
            if row["line"] in settings.lines and row.get(column) is not None:
                origin = grid.origins.index(row["origin"])
                age = grid.age_of(origin, grid.starts[origin] + row["age"] - 1)
                values[settings.lines.index(row["line"]), origin, age] = row[column] - (
                    row.get("unbooked") or 0
                )
        return None if np.isnan(values).all() else grid.triangle(values)

    if (paid := triangle("triangles", "cumulative")) is None:
        return None
    incurred = triangle("triangles", "incurred") if settings.uses_incurred else None
    reported = triangle("count_triangles", "reported") if settings.takes_counts else None
    counts = Counts(reported, triangle("count_triangles", "closed")) if reported else None
    return Data(settings, paid, incurred, counts=counts, first_month=grid.first_month)
