"""One month's current runs, as the tables between months need them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd

from reserving_jobs._config.stored import StoredSettings
from reserving_jobs._tables import KEYS, ROLL_FORWARD
from reserving_jobs._warehouse import published
from reserving_jobs._warehouse.database import Database

PLACE = ["portfolio", "line", "origin"]


@dataclass(frozen=True)
class Shown:
    """A portfolio's current run."""

    id: str
    method: str
    settings: StoredSettings


@dataclass(frozen=True)
class Month:
    """One month's published figures.

    runs: each portfolio's current run.
    closing, opening: the two sides of `roll_forward`, by `PLACE`.
    errors: the one-year errors, at every level.
    """

    day: date
    runs: dict[str, Shown]
    closing: pd.DataFrame
    opening: pd.DataFrame
    errors: pd.DataFrame

    @classmethod
    def read(cls, database: Database, day: date, portfolios: Sequence[str]) -> "Month":
        rows = published.read(
            database,
            "runs",
            ["portfolio", "run_id", "method", "configuration"],
            valuation_date=day,
            portfolio=portfolios,
            is_current=True,
        ).to_pylist()
        runs = {
            row["portfolio"]: Shown(
                row["run_id"], row["method"], StoredSettings.read(row["configuration"])
            )
            for row in rows
        }
        by_run = _by_run(runs, list(runs))

        def frame(table: str, *columns: str) -> pd.DataFrame:
            return published.of_runs(database, f"{table}_history", day, by_run, columns).to_pandas()

        measures = [column.name for column in ROLL_FORWARD.columns[len(KEYS) :]]
        sides = frame("roll_forward", "portfolio", *measures).set_index(PLACE)
        booked = frame("reserves", *PLACE, "reserve").set_index(PLACE).reserve.rename("booked")
        return cls(
            day,
            runs,
            sides[sides.side == "closing"].join(booked),
            sides[sides.side == "opening"],
            frame("cdr", "level", *PLACE, "cdr_se"),
        )

    def rows(
        self, database: Database, table: str, columns: Sequence[str], portfolios: Sequence[str]
    ) -> pd.DataFrame:
        """What these portfolios' runs wrote to a table that not every month needs."""
        by_run = _by_run(self.runs, portfolios)
        rows = published.of_runs(database, f"{table}_history", self.day, by_run, columns)
        return rows.to_pandas()

    def rolls(self, portfolio: str) -> bool:
        return self.runs[portfolio].settings.written["rolling_origins"]


def _by_run(runs: dict[str, Shown], portfolios: Sequence[str]) -> dict[str, list[str]]:
    by_run: dict[str, list[str]] = {}
    for name in portfolios:
        by_run.setdefault(runs[name].id, []).append(name)
    return by_run


def only(rows: pd.DataFrame, portfolios: Sequence[str]) -> pd.DataFrame:
    return rows[rows.index.get_level_values("portfolio").isin(portfolios)]


def by_line_where(rows: pd.DataFrame, portfolios: Sequence[str]) -> pd.DataFrame:
    """The rows with these portfolios' origins summed, since their two months have other origins."""
    rows = rows.reset_index()
    rows["origin"] = rows.origin.where(~rows.portfolio.isin(portfolios))
    return rows.groupby(PLACE, dropna=False, as_index=False).sum(min_count=1)
