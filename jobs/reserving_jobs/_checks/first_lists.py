"""Whether a loss run begins after its claims did, so that their early payments have no date."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pyarrow.compute as pc

from reserving_jobs._aggregation.first_lists import FIRST_LISTS
from reserving_jobs._checks.arrival import Doubt
from reserving_jobs._config import Config
from reserving_jobs._storage.run import Run
from reserving_lib._internal import money, month_number

_SHARE_THAT_MATTERS = 0.01


def late_first_lists(config: Config, run: Run, name: str, day: date) -> Iterator[Doubt]:
    if not run.folder.exists(FIRST_LISTS.name):
        return
    portfolio = config.portfolios[name]
    step = portfolio.calendar.development_months
    known = FIRST_LISTS.read(run.folder, where=pc.field("payment_date") <= day)
    for line in portfolio.payment_lines:
        rows = known.filter(pc.field("line") == line)
        first = rows.filter(pc.field("is_first"))
        if not first.num_rows or line in portfolio.pattern_from:
            continue
        listed_on = first["payment_date"][0].as_py()
        if portfolio.history_starts and portfolio.history_starts > listed_on:
            continue
        # The triangle's periods are counted back from the valuation date.
        periods_since = (month_number(day) - month_number(listed_on)) // step
        end_of_period_before = month_number(day) - (periods_since + 1) * step
        is_earlier = first["accident_month"].to_numpy() <= end_of_period_before
        undated = int(first["cents"].to_numpy()[is_earlier].sum())
        if abs(undated) > _SHARE_THAT_MATTERS * np.abs(rows["cents"].to_numpy()).sum():
            words = (
                f"the loss run begins on {listed_on} with {money(undated)} paid for accidents of "
                "earlier periods. That counts as one period's payments, and can multiply the "
                "reserve: load the earlier lists, or set history_starts = "
                f"{listed_on + timedelta(days=1)}"
            )
            yield Doubt(line, month_number(listed_on), words, config.checks.implausible == "block")
