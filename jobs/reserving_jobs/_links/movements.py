"""The steps from the previous month's reserve to this one's. docs/closing-pack.md defines them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reserving_jobs._config import Portfolio
from reserving_jobs._links.month import PLACE, Month, by_line_where, only
from reserving_jobs._periods import Grid
from reserving_jobs._stages.inputs import Inputs, triangle_on
from reserving_jobs._warehouse.database import Database
from reserving_jobs._warehouse.schema import SCHEMA
from reserving_lib import Exposure, ReservingError
from reserving_lib._calendar import month_number
from reserving_lib._options import checked

_NOT_RESTATED = (
    "last month's data cannot be valued under today's settings, so any restated history is among "
    "the changed assumptions"
)
_NOT_APART = (
    "the two months cannot be valued under the same settings, so re-estimation and changed "
    "assumptions are not told apart, and restated payments leave the ultimate as it was"
)


def movements(database: Database, then: Month, now: Month, names: Sequence[str]) -> pd.DataFrame:
    sides = [only(rows, names) for rows in (then.closing, now.opening, now.closing)]
    every = sides[0].index.union(sides[1].index).union(sides[2].index)
    old, opening, new = (
        rows.select_dtypes("number").reindex(every, fill_value=0.0) for rows in sides
    )
    portfolio = pd.Series(every.get_level_values("portfolio"), every)
    digests = [rows.digest.groupby("portfolio").first() for rows in sides[:2]]
    valued = opening.reserve.notna().groupby("portfolio").transform("all")
    apart = valued & new.reserve.notna().groupby("portfolio").transform("all")
    notes = dict.fromkeys(portfolio[~apart].unique(), _NOT_APART)

    # Last month's published data under today's settings.
    resettled = opening.reserve.where(valued, old.booked)
    for name in portfolio[valued].unique():
        if digests[0][name] != digests[1].get(name):
            if (found := _revalued(database, then, now, name)) is None:
                notes.setdefault(name, _NOT_RESTATED)
            else:
                here = portfolio == name
                resettled[here] = found.reindex(every[here], fill_value=0.0)
    start = opening.reserve.where(valued, old.latest + old.booked - opening.latest)
    expected = opening.expected_month.where(valued, old.expected_month)
    unchanged = new.reserve.fillna(new.booked)
    ultimate = new.latest + unchanged
    revision = ultimate * (1 - new.new_share) - (opening.latest + start)
    # Where they cannot be told apart, it is re-estimation only if no setting has changed.
    same = {n: then.runs[n]["settings"] == now.runs[n]["settings"] for n in names}
    estimated = apart | (portfolio.map(same) & new.reserve.notna())
    steps = pd.DataFrame(
        {
            "expected_payments": -expected,
            "actual_less_expected": expected - (new.latest - new.new_paid - opening.latest),
            "new_accident_periods": ultimate * new.new_share - new.new_paid,
            "re_estimation": revision * estimated,
            "changed_assumptions": (resettled - old.booked)
            + (new.booked - unchanged)
            + revision * ~estimated,
            "restated_history": start - resettled,
        }
    )
    rows = by_line_where(steps, [n for n in names if then.rolls(n) or now.rolls(n)])
    rows = rows.melt(PLACE, var_name="step", value_name="amount")
    rows["amount"] += 0.0  # no −0
    return rows.assign(note=rows.portfolio.map(notes).where(rows.step == "changed_assumptions"))


def _revalued(database: Database, then: Month, now: Month, name: str) -> pd.Series | None:
    """The reserves from the triangles that were published then, if today's settings fit them."""
    settings = checked(now.runs[name]["settings"], Portfolio, name)
    before = then.runs[name]["settings"]
    calendar = ("grain", "development_grain", "year_end_month", "rolling_origins")
    if any(before[key] != getattr(settings, key) for key in calendar):
        return None
    cells = database.query(
        f"SELECT line, origin_start, age, cumulative, incurred FROM {SCHEMA}.triangles "
        f"JOIN {SCHEMA}.reserves USING (valuation_date, portfolio, line, origin) "
        "WHERE valuation_date = $1 AND portfolio = $2",
        (then.day, name),
    ).to_pandas()
    cells = cells[cells.line.isin(settings.lines)]
    if set(cells.line) != set(settings.lines):
        return None
    grid, start = Grid(settings, then.day), cells.origin_start.map(month_number).to_numpy()
    starts, age = grid.starts(start.min()), (cells.age.to_numpy() - 1) // grid.development_months
    values = np.full((2, len(settings.lines), len(starts), age.max() + 1), np.nan)
    line = pd.Index(settings.lines).get_indexer(cells.line)
    origin = (start - starts[0]) // grid.origin_months
    values[:, line, origin, age] = cells[["cumulative", "incurred"]].to_numpy(float).T
    index = pd.MultiIndex.from_product(
        [[name], settings.lines, list(map(grid.label, starts))], names=PLACE
    )
    measures = now.opening.reindex(index)[["volume", "prior_ultimate"]].to_numpy(float)
    volume, prior = measures.T.reshape(2, len(settings.lines), -1)
    try:
        fit = Inputs(
            grid,
            starts,
            triangle_on(grid, starts, values[0]),
            triangle_on(grid, starts, values[1]) if settings.takes_incurred else None,
            lambda: Exposure(volume=volume, prior_ultimate=prior),
        ).booked._fit
    except ReservingError:
        return None
    return None if fit.cells.notes.failed.any() else pd.Series(fit.reserve.ravel(), index)
