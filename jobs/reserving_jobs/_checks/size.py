"""Fails the portfolios whose triangles are too large. The query has made no cell of those."""

from typing import Any

import pyarrow.compute as pc

from reserving_jobs._config import Config
from reserving_jobs._storage.files import SUMS
from reserving_jobs._storage.run import Run
from reserving_lib._internal import Grid, oldest_allowed, too_large, verdict


def size_verdicts(config: Config, run: Run) -> list[dict[str, Any]]:
    """One for each portfolio and date that is refused."""
    grids = {
        (name, day): Grid(config.portfolios[name], day)
        for name in run.portfolios
        for day in run.dates
    }
    columns = ["line", "origin_month", "visible_month", "fault"]
    sums = SUMS.read(run.folder, columns, coded=["line", "fault"])
    is_old = pc.field("origin_month") < max(map(oldest_allowed, grids.values()))
    sums = sums.filter(is_old & pc.field("fault").is_null())
    verdicts = []
    for (name, day), grid in grids.items() if sums.num_rows else ():
        is_own = pc.field("line").isin(grid.portfolio.payment_lines)
        own = sums.filter(is_own & (pc.field("visible_month") <= grid.now))
        if own.num_rows and (reason := too_large(grid, pc.min(own["origin_month"]).as_py())):
            row = verdict("triangles", "triangle_size", "origin_start", reason, "failed")
            verdicts.append({**row, "valuation_date": day, "portfolio": name})
    return verdicts
