"""A review of a published close, on the inputs that its run has stored."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from reserving_jobs._checks.verdicts import sound_case_reserves
from reserving_jobs._config import Config, load_config
from reserving_jobs._config.periods import Grid
from reserving_jobs._publishing.history import published_warehouse
from reserving_jobs._review.claims import cell_claims
from reserving_jobs._review.config_file import ConfigFile
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.portfolio import (
    CellClaims,
    Figures,
    Place,
    Row,
    Settings,
    TriangleCell,
    Valued,
    ValuedPart,
)
from reserving_jobs._review.reusable_run import require_passed_checks, require_same_inputs
from reserving_jobs._review.session import Session
from reserving_jobs._storage.files import SUMS, VERDICTS, Extracted
from reserving_jobs._storage.run import Run, runs_folder
from reserving_jobs._valuation.sources import Sources
from reserving_jobs._valuation.value import Inputs, apply_to_part
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import stored_version
from reserving_lib import Booking, Exposure, ReservingError, checked
from reserving_lib._internal import REST, Hold, Portfolio

Published = dict[tuple[str | None, str | None], Figures]
# The first format whose warehouse has parts.
_FORMAT_WITH_PARTS = 2


class StoredPortfolio:
    baseline = "Published"
    is_of_a_close = True

    def __init__(self, config: Config, run: Row, figures: Published) -> None:
        """run: the portfolio's row of the table `runs`."""
        self.name: str = run["portfolio"]
        self._day: date = run["valuation_date"]
        self.day: date | None = self._day
        self._config, self._portfolio = config, config.portfolios[self.name]
        self.lines: Sequence[str] = self._portfolio.lines
        self.origins_roll = self._portfolio.rolling_origins
        self.published: Mapping[tuple[str | None, str | None], Figures] = figures
        require_same_inputs(config, self.name, json.loads(run["configuration"]), self._day)
        folder = runs_folder(config) / run["run_id"]
        if not folder.exists(SUMS.name):
            raise ReservingError(f"the inputs of its run are no longer in {folder}")
        self._run = Run.open(None, folder.uri)
        self._verdicts = [
            row
            for row in VERDICTS.read(folder).to_pylist()
            if (row["valuation_date"], row["portfolio"]) == (self._day, self.name)
        ]
        self._stored: dict[tuple[tuple[str, ...], Hold | None], Inputs] = {}

    def bookings(self, settings: Settings) -> dict[str, Booking]:
        portfolio = self._checked(settings)
        return dict(zip((REST, *portfolio.parts), portfolio.bookings, strict=True))

    def compared(self, settings: Settings) -> Sequence[Booking]:
        return self._checked(settings).comparisons

    def value(self, settings: Settings) -> Valued:
        portfolio = self._checked(settings)
        require_passed_checks(portfolio, self._verdicts)
        inputs = self._inputs(portfolio)
        exposure = inputs.exposure if isinstance(inputs.exposure, Exposure) else None
        parts = {
            name: ValuedPart(
                each.settings,
                each.result,
                each.held.fresh if each.held else each.result,
                partial(apply_to_part, each.data, name=name),
                each.data.paid,
                each.data.incurred,
                each.data.claims.counts,
                exposure,
            )
            for name, each in inputs.valued_parts.items()
        }
        return Valued(inputs.booked, parts)

    def claims(self, place: Place, cell: TriangleCell) -> CellClaims:
        may_repeat = Extracted.read(self._run.folder).ids_may_repeat
        data = self._inputs(self._portfolio)
        return cell_claims(self._config, data, place, cell, ids_may_repeat=may_repeat)

    def _checked(self, settings: Settings) -> Portfolio:
        return checked(settings, Portfolio, "")

    def _inputs(self, portfolio: Portfolio) -> Inputs:
        """As the next close will make them for these settings."""
        config = self._config.changed(portfolios={**self._config.portfolios, self.name: portfolio})
        # A line with a pattern may start earlier, and a hold needs the reviewed month too.
        key = tuple(portfolio.patterned_lines), portfolio.hold_on(self._day)
        if key not in self._stored:
            sources = Sources(config, self._run, [self.name])
            sound = sound_case_reserves(self._verdicts)
            self._stored[key] = sources.on(self.name, self._day, incurred=sound)
        return replace(self._stored[key], grid=Grid(portfolio, self._day))


def stored_session(path: str, day: date | None) -> Session:
    """Of the newest published month, unless a day is given. The warehouse is closed again."""
    config = load_config(path)
    file = ConfigFile(Path(config.path))
    with published_warehouse(config) as database:
        day = day or _newest_day(database)
        runs = published.read(database, "runs", is_current=True, valuation_date=day).to_pylist()
        figures = _published_figures(database, day)
    by_name = {run["portfolio"]: run for run in runs}
    judgements, left_out = [], []
    for name, settings in file.portfolios.items():
        try:
            if name not in by_name:
                raise ReservingError(f"it is not published on {day}")
            subject = StoredPortfolio(config, by_name[name], figures[name])
            judgements.append(Judgement(subject, settings))
        except ReservingError as error:
            left_out.append(f"Portfolio {name!r} cannot be reviewed: {error}. Close it first.")
    if not judgements:
        raise ReservingError("\n".join(left_out))
    return Session(f"Review of {day}", judgements, file, left_out)


def _newest_day(database: Database) -> date:
    days = published.read(database, "runs", ["valuation_date"], is_current=True)
    if not days.num_rows:
        raise ReservingError("no month is published yet, so there is nothing to review")
    return max(days["valuation_date"].to_pylist())


def _published_figures(database: Database, day: date) -> dict[str, Published]:
    """By portfolio. A part has only its reserve."""

    def rows(table: str, *columns: str, **equal: published.Value) -> list[Row]:
        wanted = ["portfolio", "line", *columns]
        return published.read(database, table, wanted, valuation_date=day, **equal).to_pylist()

    found: dict[tuple[str, str | None, str | None], Row] = defaultdict(lambda: {"reserve": 0.0})
    for row in rows("reserves", "reserve"):
        for line in (row["line"], None):
            found[row["portfolio"], line, None]["reserve"] += row["reserve"]
    if stored_version(database) >= _FORMAT_WITH_PARTS:
        for row in rows("reserves_by_part", "part", "reserve"):
            found[row["portfolio"], row["line"], row["part"]]["reserve"] += row["reserve"]
    for table, column in (("msep", "se"), ("cdr", "cdr_se")):
        for row in rows(table, column, level=["line", "portfolio"]):
            found[row["portfolio"], row["line"], None][column] = row[column]
    by_portfolio: dict[str, Published] = defaultdict(dict)
    for (portfolio, line, part), values in found.items():
        by_portfolio[portfolio][line, part] = Figures(**values)
    return by_portfolio
