"""One month's current runs, as the tables between months need them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from reserving_jobs._warehouse.database import Database, listed
from reserving_jobs._warehouse.schema import RUN_KEY, SCHEMA

PLACE = ["portfolio", "line", "origin"]


@dataclass(frozen=True)
class Month:
    """runs: by portfolio. closing, opening: by `PLACE`, the two sides of `roll_forward`."""

    day: date
    runs: dict[str, dict[str, Any]]
    closing: pd.DataFrame
    opening: pd.DataFrame
    errors: pd.DataFrame

    @classmethod
    def read(cls, database: Database, day: date, portfolios: Sequence[str]) -> "Month":
        where = f"WHERE valuation_date = DATE '{day}' AND portfolio IN {listed(portfolios)}"

        def frame(columns: str, source: str) -> pd.DataFrame:
            return database.query(f"SELECT {columns} FROM {SCHEMA}.{source} {where}").to_pandas()

        runs = database.rows(
            f"SELECT portfolio, run_id, method, configuration FROM {SCHEMA}.runs {where} "
            "AND is_current"
        )
        for run in runs:
            run["settings"] = json.loads(run["configuration"])["portfolio"]
        current = f"roll_forward_history h JOIN {SCHEMA}.current_runs USING ({RUN_KEY})"
        sides = frame("h.*", current).set_index(PLACE)
        booked = frame("portfolio, line, origin, reserve AS booked", "reserves").set_index(PLACE)
        return cls(
            day,
            {run["portfolio"]: run for run in runs},
            sides[sides.side == "closing"].join(booked),
            sides[sides.side == "opening"],
            frame("portfolio, level, line, origin, cdr_se", "cdr"),
        )

    def rolls(self, portfolio: str) -> bool:
        return self.runs[portfolio]["settings"]["rolling_origins"]


def only(rows: pd.DataFrame, portfolios: Sequence[str]) -> pd.DataFrame:
    return rows[rows.index.get_level_values("portfolio").isin(portfolios)]


def by_line_where(rows: pd.DataFrame, portfolios: Sequence[str]) -> pd.DataFrame:
    """With these portfolios' origins summed, since the two months' origins are not the same."""
    rows = rows.reset_index()
    rows["origin"] = rows.origin.where(~rows.portfolio.isin(portfolios))
    return rows.groupby(PLACE, dropna=False, as_index=False).sum(min_count=1)
