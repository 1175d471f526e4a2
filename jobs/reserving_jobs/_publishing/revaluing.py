"""Last month's published triangles under this month's settings.

A fit can take long, and the write lock holds up every other close. So a transaction only asks for
these reserves. If one is missing it is rolled back, the fits are made, and it is tried again.
"""

import logging
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
import pandas as pd

from reserving_jobs._aggregation.cells import months_of
from reserving_jobs._config import Config
from reserving_jobs._config.periods import Grid
from reserving_jobs._publishing.month import PLACE, Month
from reserving_jobs._valuation.inputs import Claims, triangle_on
from reserving_jobs._valuation.value import Inputs, reserves, value
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.connect import connect
from reserving_jobs._warehouse.database import Database
from reserving_lib import Counts, Exposure, ReservingError
from reserving_lib._internal import Portfolio

log = logging.getLogger("reserving")
T = TypeVar("T")
_MEASURES = ("cumulative", "incurred", "reported", "closed")
_CALENDAR = ("grain", "development_grain", "year_end_month", "rolling_origins", "origin")


class _UnvaluedError(Exception):
    """Ends a transaction that has asked for reserves which are not known yet."""


class Revaluations:
    def __init__(self) -> None:
        self._known: dict[tuple, pd.Series | None] = {}
        self._wanted: dict[tuple, tuple[str, Inputs]] = {}

    def reserves(self, database: Database, then: Month, now: Month, name: str) -> pd.Series | None:
        """Last month's reserves by `PLACE`.

        None if today's settings do not suit that data, or if the fit is not made yet.
        """
        key = name, then.day, then.runs[name].id, now.runs[name].id
        if key not in self._known:
            if (inputs := _published_inputs(database, then, now, name)) is None:
                return None
            self._wanted[key] = name, inputs
        return self._known.get(key)

    def require_all(self) -> None:
        """To be called before a commit."""
        if self._wanted:
            raise _UnvaluedError

    def value_wanted(self) -> None:
        while self._wanted:
            key, (name, inputs) = self._wanted.popitem()
            self._known[key] = _fitted_reserves(name, inputs)


def in_transactions(
    config: Config,
    items: Iterable[T],
    write: Callable[[Database, T, Revaluations], Callable[[], None]],
) -> None:
    """Writes each item in a transaction of its own. `write` gives what to do after the commit."""
    waiting = list(items)
    revaluations = Revaluations()
    while waiting:
        try:
            with connect(config, writing=True) as database:
                while waiting:
                    with database.transaction(writing=True):
                        committed = write(database, waiting[0], revaluations)
                        revaluations.require_all()
                    committed()
                    del waiting[0]
        except _UnvaluedError:
            # The connection is closed first, since to an embedded warehouse it is the lock.
            revaluations.value_wanted()


def _published_inputs(database: Database, then: Month, now: Month, name: str) -> Inputs | None:
    before = then.runs[name].settings.portfolio
    settings = now.runs[name].settings.portfolio
    if before is None or settings is None:
        return None
    if settings.parts or settings.origin == "underwriting":
        log.info("%r of %s cannot be split again from its published triangles", name, then.day)
        return None
    cells = published.dated_cells(database, then.day, name)
    line = pd.Index(settings.lines).get_indexer(cells["line"].to_pandas())
    cells = cells.filter(line >= 0)
    line = line[line >= 0]
    if len(set(line)) < len(settings.lines) or not _same_calendar(before, settings):
        log.info("%r had other lines or another calendar on %s", name, then.day)
        return None
    grid = Grid(settings, then.day)
    start = months_of(cells["origin_start"])
    starts = grid.starts(start.min())
    age = (cells["age"].to_numpy() - 1) // grid.development_months
    values = np.full((len(_MEASURES), len(settings.lines), len(starts), age.max() + 1), np.nan)
    origin = (start - starts[0]) // grid.origin_months
    values[:, line, origin, age] = [cells[measure].to_numpy() for measure in _MEASURES]
    paid, incurred, reported, closed = (
        None if np.isnan(amounts).all() else triangle_on(grid, starts, amounts)
        for amounts in values
    )
    if paid is None:
        return None
    measures = now.opening.reindex(_places(name, grid, starts))[["volume", "prior_ultimate"]]
    volume, prior = measures.to_numpy(float).T.reshape(2, len(settings.lines), -1)
    return Inputs(
        grid,
        starts,
        paid,
        incurred if settings.uses_incurred else None,
        Exposure(volume=volume, prior_ultimate=prior),
        claims=Claims(Counts(reported, closed) if reported else None),
    )


def _same_calendar(one: Portfolio, other: Portfolio) -> bool:
    return all(getattr(one, key) == getattr(other, key) for key in _CALENDAR)


def _places(name: str, grid: Grid, starts: range) -> pd.MultiIndex:
    labels = [[name], grid.portfolio.lines, list(map(grid.label, starts))]
    return pd.MultiIndex.from_product(labels, names=PLACE)


def _fitted_reserves(name: str, inputs: Inputs) -> pd.Series | None:
    try:
        reserve = reserves(value(inputs, inputs.portfolio))
    except ReservingError as error:
        day = inputs.grid.valuation_date
        log.info("%r of %s cannot be valued under the next month's settings: %s", name, day, error)
        return None
    if reserve is None:
        return None
    return pd.Series(reserve.ravel(), _places(name, inputs.grid, inputs.starts))
